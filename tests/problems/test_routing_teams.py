"""Plans that are divided, bred and recombined by set partitioning."""

import dataclasses
import itertools
from unittest import mock

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, strategies as st
from jaxperm.problems.cvrp import CVRP
from jaxperm.problems.routing import _parts
from jaxperm.problems.routing._breeding import distance, exchanged_trips
from jaxperm.problems.routing._draft import genes_from, outline
from jaxperm.problems.routing._parts import division
from jaxperm.problems.routing._plans import genes_of, trips_of
from jaxperm.problems.routing._recreate import Excess
from routing_support import Town, on_rows, scattered
from support import both_paths

from jaxperm import Annealing, Checkpoint, ListPool, Memetic, Repair, Solver, Stop, solve
from jaxperm._hardware._batching import Batching
from jaxperm.algorithms._bred_population import BredPopulation
from jaxperm.algorithms._division import DividedSequence
from jaxperm.algorithms._plan import planned
from jaxperm.kernels import Terms, iota, loop, random

seeds = st.integers(0, 2**32)
MEMBERS = 7


def key_of(number):
    return random.derive(jax.random.key(0), number)


def one_round(problem, genes, number):
    team = division(problem._move())
    parts = team.divide(key_of(number), genes, MEMBERS)
    outcomes = jax.lax.map(
        lambda member: team.improve(key_of(member), parts, member, 8, (jnp.float32(0), jnp.float32(1))),
        iota(MEMBERS),
    )
    with mock.patch.object(_parts, "_SWEEPS", 0):
        return parts.owners, outcomes.standing[-1], team.merge(parts, outcomes)


@given(seed=seeds)
def test_parts_hold_whole_trips_and_the_merged_plan_has_the_best_gain_of_each(seed):
    town = Town(seed, tasks=60)
    trips = town.random_trips()
    found = on_rows(one_round, "native")(town.problem, genes_of(trips)[None], np.int32([seed % 1000]))
    owners, costs, genes = (np.asarray(column[0]) for column in found)
    merged, before, parts = trips_of(genes), town.scores(trips)[0], min(max(len(trips) // 5, 1), MEMBERS)
    assert town.is_plan(merged)
    assert all(len({owners[arc >> 1] for arc in trip}) == 1 for trip in (*trips, *merged))
    assert np.bincount(owners, minlength=parts).max() <= 60 / parts + 2 * max(map(len, trips))
    assert town.scores(merged)[0] == before + sum(min(costs[part::parts]) - before for part in range(parts))


def overloading(problem, genes, number):
    move = dataclasses.replace(problem._move(), may_overload=True)

    def attempt(turn, draft):
        terms = Terms(turn, jnp.float32(0), jnp.float32(0), Excess(jnp.float32(0.5)))
        return move.settle(
            draft, move.propose(draft, random.bits(key_of(number), turn), terms)[0], turn % 3 > 0
        )

    draft = loop(0, 20, attempt, move.draft_of(genes))
    return genes_from(problem._network, outline(draft.table)), draft.cost, draft.overload


def test_moves_that_overload_keep_exact_accounts():
    overloads = []
    for seed in range(20):
        town = Town(seed, tasks=20)
        found = on_rows(overloading, "native")(
            town.problem, genes_of(town.random_trips())[None], np.int32([seed])
        )
        genes, cost, overload = (np.asarray(column[0]) for column in found)
        loads = [sum(town.required[arc >> 1][3] for arc in trip) for trip in trips_of(genes)]
        overloads.append(sum(max(load - town.capacity, 0) for load in loads))
        assert (cost, overload) == (town.scores(trips_of(genes))[0], overloads[-1])
    assert any(overloads)


def crossed(network, x, y, number):
    return exchanged_trips(key_of(number), network, x, y), distance(network, x, y)


@both_paths
@given(seed=seeds)
def test_a_child_has_whole_trips_of_one_parent_and_the_rest_of_the_other(path, seed):
    town = Town(seed, tasks=20)
    x, y = town.random_trips(), town.random_trips()
    genes, broken = on_rows(crossed, path)(
        town.network, genes_of(x)[None], genes_of(y)[None], np.int32([seed % 1000])
    )
    child = trips_of(np.asarray(genes[0]))

    def rest(given):
        gone = {arc >> 1 for trip in given for arc in trip}
        return list(filter(None, ([arc for arc in trip if arc >> 1 not in gone] for trip in x)))

    def links(trips):
        return [{a >> 1, b >> 1} for trip in trips for a, b in itertools.pairwise([-2, *trip, -2])]

    assert town.is_plan(child)
    starts = (child[:size] for size in range(1, max(len(y) // 2, 1) + 1))
    assert any(all(trip in y for trip in given) and child == given + rest(given) for given in starts)
    assert broken[0] == sum(link not in links(y) for link in links(x))


@pytest.mark.parametrize("seed", range(4))
def test_set_partitioning_picks_the_cheapest_plan_from_the_trips_seen(seed, monkeypatch):
    monkeypatch.setattr("jaxperm._list_search._pool._FEWEST_NEW", 1)
    town = Town(seed)
    plans, once = [town.random_trips() for _ in range(25)], np.ones(9, int)
    pool = ListPool((once, once), [9], lambda kind, trip: town.length(trip), lambda arc: arc >> 1)
    cheapest = [0] + [np.inf] * 511
    for served, trip in itertools.product(range(512), [trip for plan in plans for trip in plan]):
        if not served & (tasks := sum(1 << (arc >> 1) for arc in trip)):
            cheapest[served | tasks] = min(cheapest[served | tasks], cheapest[served] + town.length(trip))
    for plan in plans:
        pool.add([(0, list(trip)) for trip in plan])
    best = min(plans, key=town.scores)
    found = [trip for _, trip in pool.better_plan(Solver("HIGHS", 60)) or ()] or best
    assert town.is_plan(found)
    assert (town.scores(found)[0], found is best) == (cheapest[-1], town.scores(best)[0] == cheapest[-1])
    assert pool.better_plan(Solver("HIGHS", 60)) is None


def test_a_subclass_with_its_own_scores_keeps_competing_chains():
    class Tolled(CVRP):
        def evaluate(self, sequence):
            distance, *excesses = super().evaluate(sequence)
            return distance + 500 * (sequence & 1).sum(), *excesses

    assert [type(scattered(9, kind).presets()["default"].algorithm) for kind in (CVRP, Tolled)] == [
        Memetic,
        Annealing,
    ]


@pytest.mark.parametrize(
    ("customers", "stop", "method"),
    [
        (200, Stop(seconds=5), BredPopulation),
        (300, Stop(seconds=5), DividedSequence),
        (300, Stop(seconds=60, generations=300), DividedSequence),
        (300, Stop(stagnation=50), DividedSequence),
        (300, Stop(seconds=60), BredPopulation),
        (400, Stop(seconds=60), DividedSequence),
    ],
)
def test_a_plan_of_middling_size_is_bred_only_in_a_long_search(customers, stop, method):
    search = planned(scattered(customers), Memetic(), Batching.named("native"), stop, None)
    assert type(search.method) is method
    assert search.algorithm.population == search.algorithm.improve_limit * (
        6 if method is BredPopulation else 1
    )


@pytest.mark.slow
def test_a_divided_search_is_resumed_by_breeding(tmp_path):
    problem, brief, path = scattered(230), Memetic(improve_steps=64), tmp_path / "saved"
    first = solve(problem, Stop(generations=2), algorithm=brief, checkpoint=Checkpoint(path))
    longer, resuming = Stop(seconds=600), Checkpoint(path, resume=True)
    second = solve(
        problem, longer, algorithm=brief, checkpoint=resuming, callback=lambda now: now.generation > 3
    )
    populations = [one.configuration["algorithm"]["population"] for one in (first, second)]
    assert (second.generations > 3, populations[1]) == (True, 6 * populations[0])
    assert second.front[0, 0] <= first.front[0, 0]


@pytest.mark.slow
@pytest.mark.parametrize("customers", [40, 400], ids=["bred", "divided"])
def test_either_path_and_a_resumed_run_give_the_same_plan(customers, tmp_path):
    def solved(generations, **options):
        brief = Memetic(population=8, improve_steps=64, construction="sample", sweeps=False)
        return solve(scattered(customers), Stop(generations=generations), algorithm=brief, **options)

    native, vectorised = solved(8), solved(8, batching="vmap")
    solved(3, checkpoint=Checkpoint(tmp_path / "saved"))
    resumed = solved(8, checkpoint=Checkpoint(tmp_path / "saved", resume=True))
    assert native.solutions == vectorised.solutions == resumed.solutions
    assert native.best.objectives["distance"] < native.history[0].best["distance"]


@pytest.mark.slow
def test_the_milp_betters_a_search_with_few_moves():
    policy, brief = (
        Repair(share=1, synchronous=True),
        Memetic(population=8, improve_steps=64, construction="sample"),
    )
    result = solve(scattered(60), Stop(generations=40), algorithm=brief, repair=policy)
    assert result.feasible
    assert (result.repair["improvements"] > 0, result.repair["failures"], result.repair["rejected"]) == (
        True,
        0,
        0,
    )
