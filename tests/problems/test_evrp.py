import dataclasses
import heapq
import itertools
import json
import math

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jaxperm.problems.evrp import EVRP
from jaxperm.problems.evrp._reader import read_instance
from jaxperm.problems.evrp._stops import with_stops
from jaxperm.problems.routing import _customers
from jaxperm.problems.routing._draft import Draft, genes_from, outline
from jaxperm.problems.routing._recreate import Rules, recreate
from jaxperm.problems.routing._ruin import ruin
from routing_support import on_rows, region
from support import both_paths, briefly, quick_only, sample, slow

from jaxperm import NSGA2, InputError, Stop, solve
from jaxperm.cli import main
from jaxperm.kernels import iota, loop, random

LINE = """NAME: line
VEHICLES: 1
DIMENSION: 3
CAPACITY: 5
ENERGY_CAPACITY: 11
ENERGY_CONSUMPTION: 1.1
EDGE_WEIGHT_FORMAT: EUC_2D
NODE_COORD_SECTION
1 0 0
2 25 0
3 0 1.5
4 10 0
5 20 0
DEMAND_SECTION
1 0
2 3
3 3
STATIONS_COORD_SECTION
4
5
DEPOT_SECTION
1
-1
EOF"""


def read(folder, text):
    (folder / "p.evrp").write_text(text)
    return EVRP.read(folder / "p.evrp")


def length(instance, walk):
    return sum(math.dist(*instance.points[[a, b]]) for a, b in itertools.pairwise(walk))


def plain_shortest(instance, customers):
    """Dijkstra over (customers served, the charger just left)."""
    chargers, queue, done = [instance.depot, *instance.stations], [(0.0, 0, instance.depot)], set()
    while True:
        so_far, served, here = heapq.heappop(queue)
        if (served, here) == (len(customers), instance.depot):
            return so_far
        if (served, here) not in done:
            done.add((served, here))
            for until, there in itertools.product(range(served, len(customers) + 1), chargers):
                if (leg := length(instance, [here, *customers[served:until], there])) <= instance.reach:
                    heapq.heappush(queue, (so_far + leg, until, there))


@pytest.mark.parametrize("seed", range(12))
def test_the_stops_of_a_route_are_the_cheapest(seed):
    problem = region(seed, 6)
    instance, customers = problem._instance, list(range(1, 7))
    walk = with_stops(instance, customers)
    assert [node for node in walk if node in customers] == customers
    assert length(instance, walk) == pytest.approx(plain_shortest(instance, customers))
    assert not [fault for fault in problem.check({"routes": [walk]}).faults if "charge" in fault]


def random_walk(problem, key, moves):
    network, tuning, charging_cost = problem._network, problem._moves, problem._charging_cost()

    def attempt(move, before):
        words = random.bits(key, 3 * move + iota(3))
        seed = (words[1] % jnp.uint32(network.tasks)).astype(jnp.int32)
        after = recreate(
            network,
            tuning.orders,
            ruin(network, tuning.reach, None, before, seed, words[0]),
            Rules(),
            words[1],
        )
        ceiling = before.cost + (words[2] >> 8).astype(jnp.int32) % (before.cost // 4)
        after = charging_cost.renewed(after, ceiling)
        return after.settled(after.cost <= ceiling, before)

    draft = loop(0, moves, attempt, charging_cost.priced(network, Draft.of(network, problem.sample(key))))
    genes = genes_from(network, outline(draft.table))
    return genes, draft.cost * problem._unit, problem.evaluate(genes)[0]


@pytest.mark.parametrize("path", ["native", slow("vmap")])
def test_incremental_detours_equal_a_recomputation_and_the_exact_stops_are_rarely_shorter(path):
    exact = []
    for seed in range(15):
        problem, keys = region(seed), jax.random.split(jax.random.key(seed), 4)
        rows = jax.device_get(on_rows(random_walk, path)(problem, keys, np.array([0, 1, 40, 200], np.int32)))
        for genes, believed, recomputed in zip(*rows, strict=True):
            verdict = problem.check(problem.decode(genes))
            assert verdict.feasible
            assert verdict.objectives["distance"] - 0.01 <= believed == recomputed
            exact.append(believed < verdict.objectives["distance"] + 0.01)
    assert np.mean(exact) > 0.7


@pytest.mark.parametrize("seed", quick_only(range(3), 0))
def test_the_default_preset_reaches_the_brute_force_optimum(seed):
    problem = region(seed, 5, battery=90)
    instance = problem._instance
    trips = {
        group: min(
            plain_shortest(instance, list(order))
            for order in itertools.permutations(group)
            if order[0] <= order[-1]
        )
        for size in range(1, 6)
        for group in itertools.combinations(range(1, 6), size)
        if instance.demands[list(group)].sum() <= instance.capacity
    }

    def best(left):
        options = (
            cost + best(left - set(group))
            for group, cost in trips.items()
            if group[0] == min(left) and left >= set(group)
        )
        return min(options) if left else 0

    algorithm = dataclasses.replace(problem.presets()["default"].algorithm, improve_steps=500)
    result = solve(problem, Stop(generations=20), algorithm=algorithm)
    assert result.feasible
    assert result.best.objectives["distance"] == pytest.approx(best(set(range(1, 6))))


@both_paths
def test_the_thesis_s_penalties_equal_a_plain_drive(path):
    walks = region(1, battery=80).presets()["paper"].encoding()
    instance, rng = walks._instance, np.random.default_rng(0)
    nodes = [
        rng.permutation([*np.repeat(range(22), walks.space.lower), *rng.integers(13, 22, extra)])
        for extra in range(12)
    ]
    rows = np.array([[*walk, *[-1] * (walks.space.max_length - len(walk))] for walk in nodes], np.int32)
    for walk, *scores in zip(nodes, *on_rows(type(walks).evaluate, path)(walks, rows), strict=True):
        left, load, unserved, uncharged = instance.reach, instance.demands[walk[0]], 0, 0
        for here, there in itertools.pairwise(walk):
            left, leg = (
                left if here in instance.customers else instance.reach,
                length(instance, [here, there]),
            )
            uncharged, left = uncharged + max(leg - left, 0), max(left - leg, 0)
            load = (load if there else 0) + instance.demands[there]
            unserved += instance.demands[there] * (load > instance.capacity)
        assert scores == pytest.approx(
            [length(instance, walk), sum(walk[[0, -1]] != 0), unserved, uncharged], abs=1e-3
        )


def test_a_chain_of_stations_serves_a_customer_at_exactly_half_a_battery(tmp_path):
    problem = read(tmp_path, LINE)
    best = solve(problem, Stop(generations=0)).best
    assert sorted(best.plan["routes"]) == [[1, 3, 1], [1, 4, 5, 2, 5, 4, 1]]
    assert (best.feasible, best.objectives) == (True, {"distance": 53})
    with pytest.raises(InputError, match="'insert' cannot serve the encoding of EVRP"):
        solve(problem, algorithm=NSGA2(mutations=["insert"]))


@pytest.mark.parametrize(
    ("routes", "fault"),
    [
        ([[1, 4, 5, 2, 5, 4, 1, 3, 1]], None),
        ([[1, 4, 5, 2, 4, 1], [1, 3, 1]], "runs out of charge on the way from 2 to 4: it needs 22 of 11"),
        ([[1, 3, 4, 5, 2, 5, 4, 1]], "carries 6"),
        ([[1, 3, 1]], "customer 2 is visited 0 times"),
        ([[4, 5, 2, 5, 4, 1], [1, 3, 1]], "at both ends"),
    ],
)
def test_the_checker_names_each_fault(tmp_path, routes, fault):
    faults = read(tmp_path, LINE).check({"routes": routes}).faults
    assert fault in faults[0] if fault else not faults


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("2 25 0", "2 25.01 0", "line 10: no battery can reach customer 2"),
        ("4 10 0", "4 9 0", "line 10: no battery can reach customer 2"),
        ("2 3\n", "2 6\n", "line 16: node 2 has a demand of 6"),
        ("3 3\n", "", "line 11: node 3 has no demand, and is not a station"),
        ("4\n5\n", "4\n5\n6\n", "line 21: station 6 has no coordinates"),
        ("4\n5\n", "3\n4\n5\n", "line 19: node 3 is a station, but line 17"),
        ("ENERGY_CAPACITY: 11\n", "", "has not given its ENERGY_CAPACITY"),
        ("CONSUMPTION: 1.1", "CONSUMPTION: 0", "line 6: ENERGY_CONSUMPTION must be"),
        ("EUC_2D", "GEO", "line 7: unknown EDGE_WEIGHT_FORMAT"),
        ("DEPOT_SECTION\n1\n-1\nEOF", "", "has not given its DEPOT_SECTION"),
    ],
)
def test_a_bad_file_is_named_with_its_line(tmp_path, old, new, message):
    with pytest.raises(InputError, match=rf"p\.evrp.*{message}"):
        read(tmp_path, LINE.replace(old, new))


@pytest.mark.parametrize("battery", [50, 333, 5000])
def test_the_generator_leaves_no_customer_out_of_reach(tmp_path, battery):
    assert main(f"generate evrp --customers 300 --battery {battery} --out {tmp_path}/r.evrp".split()) == 0
    assert len(read_instance(tmp_path / "r.evrp").customers) == 300


def test_a_walk_scores_the_same_node_by_node_as_whole():
    walks = region(1, battery=80).presets()["paper"].encoding()
    walk = np.random.default_rng(0).permutation([*np.repeat(range(22), walks.space.lower), 14, 20])
    rows = np.where(np.tri(len(walk), dtype=bool), walk, -1).astype(np.int32)

    @jax.jit
    def in_turn(walks):
        prefixes = walks.prefix_scorer()
        states = jax.lax.scan(lambda now, node: (prefixes.longer(now, node),) * 2, prefixes.empty, rows[-1])
        return jax.vmap(prefixes.score)(states[1])

    expected = np.stack(on_rows(type(walks).evaluate, "vmap")(walks, rows), axis=1)
    np.testing.assert_allclose(np.stack(in_turn(walks), axis=1), expected, rtol=1e-6)


@pytest.mark.slow
def test_the_paper_preset_solves_the_sample_and_check_accepts_that(tmp_path):
    path, out = sample("evrp", "valley.evrp"), tmp_path / "r.json"
    assert (
        main(f"solve evrp {path} --preset paper --population 64 --generations 800 --out {out}".split()) == 0
    )
    stored = json.loads(out.read_text())
    assert stored["configuration"]["algorithm"]["name"] == "aschea"
    assert stored["history"][-1]["best"] == pytest.approx(stored["solutions"][0]["objectives"], rel=1e-5)
    assert main(["check", "evrp", str(path), str(out)]) == 0


def test_both_public_sets_are_read(shared_data):
    for path in (shared_data / "evrp").rglob("*.evrp"):
        instance, size = read_instance(path), int(path.stem.split("-")[1][1:])
        assert size == (len(instance.ids) if path.parent.name == "cec2020" else len(instance.customers) + 1)


@pytest.mark.slow
def test_a_search_without_a_table_of_distances_agrees_with_the_checker(monkeypatch):
    monkeypatch.setattr(_customers, "FEW_PLACES", 0)
    problem, algorithm = briefly(EVRP.read(sample("evrp", "valley.evrp")))
    result = solve(
        problem, Stop(generations=8), algorithm=dataclasses.replace(algorithm, construction="sample")
    )
    assert (problem.wide, result.feasible) == (True, True)
    assert result.front[0, 0] == pytest.approx(result.history[-1].best["distance"], rel=1e-3)
    assert result.history[-1].best["distance"] < result.history[0].best["distance"]
