import dataclasses
import itertools
import json

import jax
import numpy as np
import pytest
from jaxperm.problems._shared._labels import Labels
from jaxperm.problems.evacuation import Evacuation, _covers, _iteration
from jaxperm.problems.evacuation._instance import Instance
from jaxperm.problems.evacuation._models import Reduced
from jaxperm.problems.evacuation._rounding import Rounding
from routing_support import on_rows
from support import both_paths, sample, slow

from jaxperm import InputError, Stop, solve
from jaxperm._model._proof import Proof
from jaxperm.cli import main
from jaxperm.operators._selection import rank_roulette
from jaxperm.repair._solver import Solver

COAST = sample("evacuation", "coast.json")


def region(seed, vehicles=(2, 3, 2), towns=3):
    rng, fleets = np.random.default_rng(seed), len(vehicles)
    travel = rng.integers(0, 40, (fleets, towns))
    travel[0, 0] = -1
    people, refuge_times = rng.integers(20, 400, towns), rng.integers(3, 20, towns)
    sizes = np.array(vehicles), rng.integers(10, 60, fleets)
    return Evacuation(
        Instance(Labels(range(towns)), people, refuge_times, Labels(range(fleets)), *sizes, travel)
    )


def plain_time(problem, sequence):
    """Lists the deliveries one by one."""
    it, ends = problem._instance, []
    for town, people in enumerate(it.people):
        deliveries = sorted(
            (it.travel[fleet, town] + (2 * trip + 1) * it.refuge_times[town], it.capacities[fleet])
            for fleet, goal in zip(problem._tables.fleets, sequence, strict=True)
            if goal == town and it.travel[fleet, town] >= 0
            for trip in range(people // it.capacities[fleet] + 1)
        )
        safe = itertools.accumulate(seats for _, seats in deliveries)
        ends.append(
            next(
                (time for (time, _), so_far in zip(deliveries, safe, strict=True) if so_far >= people), np.inf
            )
        )
    return max(ends)


def optimum(problem):
    fleets = [itertools.combinations_with_replacement(range(3), size) for size in problem._sizes]
    return min(plain_time(problem, sum(choice, ())) for choice in itertools.product(*fleets))


def outcome(method, problem):
    found = list(method(problem, problem._first, Solver("HIGHS", 300)))
    plans = [problem._first, *(one for one in found if not isinstance(one, Proof))]
    bounds = [problem.prior_proof(), *(one for one in found if isinstance(one, Proof))]
    return plain_time(problem, plans[-1]), bounds[-1].lower_bound


@both_paths
def test_the_kernel_and_the_checker_equal_a_list_of_deliveries(path):
    problem = region(0)
    rows = np.vstack([np.random.default_rng(0).integers(0, 3, (200, 7)), problem._first]).astype(np.int32)
    for row, time, waiting in zip(rows, *on_rows(Evacuation.evaluate, path)(problem, rows), strict=True):
        expected, verdict = plain_time(problem, row), problem.check(problem.decode(row))
        assert (verdict.objectives["time"], verdict.feasible) == (expected, expected < np.inf)
        assert (time, waiting > 0) == (
            min(expected, problem._tables.horizon),
            expected > problem._tables.horizon,
        )


@pytest.mark.parametrize("method", ["by_milp", "by_columns", "by_rounding", slow("by_evolved_rounding")])
def test_every_method_finds_and_proves_the_brute_force_optimum(method):
    problems = [region(seed) for seed in range(8)]
    assert any(problem._tables.horizon > optimum(problem) for problem in problems)
    for problem in problems:
        assert outcome(getattr(_iteration, method), problem) == (optimum(problem),) * 2


def test_columns_agree_with_the_milp_where_they_have_to_dive():
    for seed in range(3):
        problem = region(seed, (9, 14, 8, 11), 14)
        assert outcome(_iteration.by_columns, problem) == outcome(_iteration.by_milp, problem)


@pytest.mark.parametrize("most_people", [4096, 25])
def test_covers_clear_their_municipalities_at_the_least_price(most_people, monkeypatch):
    monkeypatch.setattr(_covers, "_MOST_PEOPLE", most_people)
    rng = np.random.default_rng(0)
    people, prices, loads = rng.integers(1, 60, 30), rng.random(3) + 0.1, rng.integers(5, 30, (3, 30))
    loads[0, ::3] = 0
    counts, bounds = _covers.cheapest_covers(loads, people, prices)
    every = np.array(list(itertools.product(range(13), repeat=3)))
    least = np.where(every @ loads >= people[None], (every @ prices)[:, None], np.inf).min(axis=0)
    assert ((counts * loads).sum(axis=0) >= people).all()
    assert (bounds <= least + 1e-9).all()
    for found in (bounds, prices @ counts):
        np.testing.assert_allclose(found[people <= most_people], least[people <= most_people])


def plain_rounding(instance, loads, fractional, fleets, towns):
    counts = np.where(abs(fractional - np.rint(fractional)) < 1e-6, np.rint(fractional), fractional)
    for fleet, town in itertools.product(fleets, towns):
        part = counts[fleet, town] % 1
        is_needed = (
            part
            and loads[:, town] @ counts[:, town] - part * loads[fleet, town] < instance.people[town] - 1e-6
        )
        counts[fleet, town] = counts[fleet, town] // 1 + (
            is_needed and counts[fleet].sum() + 1 - part <= instance.vehicles[fleet] + 1e-6
        )
    for town in sorted(range(len(towns)), key=lambda town: np.count_nonzero(loads[:, town])):
        while (waiting := instance.people[town] - loads[:, town] @ counts[:, town]) > 0:
            able = [one for one in fleets if loads[one, town] and counts[one].sum() < instance.vehicles[one]]
            if not able:
                break
            counts[
                max(able, key=lambda one, town=town, waiting=waiting: min(loads[one, town], waiting)), town
            ] += 1
    return np.maximum(instance.people - (loads * counts).sum(axis=0), 0).sum()


@both_paths
def test_batched_rounding_equals_the_two_steps_in_plain_code(path):
    problem, rng = region(1, (9, 14, 8, 11), 14), np.random.default_rng(0)
    it, solver = problem._instance, Solver("HIGHS", 300)
    relaxed = (
        (limit, Reduced(it.loads(limit), it.people, it.vehicles).relaxed(solver).counts)
        for limit in itertools.count()
    )
    limit, fractional = next(pair for pair in itertools.islice(relaxed, 30, None, 1) if pair[1] is not None)
    orders = np.array([[*rng.permutation(4), *4 + rng.permutation(14)] for _ in range(40)], np.int32)
    with jax.enable_x64(True):
        counts, stranded = jax.device_get(
            on_rows(Rounding.rounded, path)(Rounding(it, limit, fractional), orders)
        )
    assert stranded.tolist() == [
        plain_rounding(it, it.loads(limit), fractional, x[:4], x[4:] - 4) for x in orders
    ]
    assert len(set(stranded)) > 1
    assert (counts.sum(axis=2) <= it.vehicles[None]).all()


def test_rank_roulette_draws_in_proportion_to_rank():
    shares = np.bincount(rank_roulette(jax.random.key(0), 4, 20_000)) / 20_000
    np.testing.assert_allclose(shares, [0.4, 0.3, 0.2, 0.1], atol=0.01)


def test_annealing_alone_reaches_the_optimum():
    problem = region(2, (9, 14, 8, 11), 14)
    algorithm = dataclasses.replace(problem.presets()["default"].algorithm, improve_steps=40_000)
    result = solve(problem, Stop(generations=60), algorithm=algorithm, repair=False)
    assert result.front[0, 0] == outcome(_iteration.by_milp, problem)[0] < result.history[0].best["time"]
    assert result.optimal == (result.lower_bound == result.front[0, 0])


def test_the_command_proves_a_generated_instance_and_check_accepts_that(tmp_path, capsys):
    path, out = tmp_path / "g.json", tmp_path / "r.json"
    assert main(f"generate evacuation --fleets 3 --municipalities 8 --out {path}".split()) == 0
    assert main(f"solve evacuation {path} --preset exact --seconds 300 --out {out}".split()) == 0
    stored = json.loads(out.read_text())
    assert (stored["optimal"], stored["stop_reason"]) == (True, "optimal")
    assert stored["lower_bound"] == stored["solutions"][0]["objectives"]["time"]
    assert "proven optimal" in capsys.readouterr().out
    assert main(["check", "evacuation", str(path), str(out)]) == 0


def test_the_shared_example_has_its_published_optimum(shared_data):
    problem = Evacuation.read(shared_data / "evacuation" / "region-6x15.json")
    assert outcome(_iteration.by_columns, problem) == (122, 122)


def test_the_checker_names_each_fault():
    problem = Evacuation.read(COAST)
    sound = problem.decode(problem._first)["assignments"]
    for more, fault in [
        (("Buses", "Marsh", 1), "cannot reach"),
        (("Vans", "Marsh", 9), "but has 9"),
        (("Boats", "Marsh", 1), "no fleet 'Boats'"),
        (("Vans", "Marsh", 0.5), "not a count"),
    ]:
        entry = dict(zip(("fleet", "municipality", "vehicles"), more, strict=True))
        assert fault in problem.check({"assignments": [*sound, entry]}).faults[0]


def test_a_matrix_either_way_round_and_a_list_give_the_same_instance_as_json(tmp_path):
    header, *rows = (line.split(",") for line in (COAST.parent / "travel.csv").read_text().splitlines())
    pairs = [(town, row[0], time) for row in rows for town, time in zip(header[1:], row[1:], strict=True)]
    for table in (
        [header, *rows],
        zip(header, *rows, strict=True),
        [("Municipality", "Fleet", "min"), *pairs],
    ):
        (tmp_path / "t.csv").write_text("\n".join(map(";".join, table)))
        tables = Evacuation.read(COAST.parent, travel=tmp_path / "t.csv")._tables
        assert jax.tree.all(jax.tree.map(np.array_equal, tables, Evacuation.read(COAST)._tables))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (
            [{}, {"vehicles": 0}, {"vehicles": 0}],
            "too few vehicles: no fleet .* can reach the municipality 'Marsh'",
        ),
        (
            [{"vehicles": 1}] * 3,
            r"too few vehicles: .* municipalities \(.*\) are within reach of only \d vehicle",
        ),
        ([{"travel": {"Harbor": 5}}], r"fleets\[0\] \(Buses\): unknown municipality 'Harbor'. Did you mean"),
        ([{"capacity": 2.5}], "`capacity` must be a whole number"),
    ],
)
def test_bad_input_is_named(tmp_path, changes, message):
    stored = json.loads(COAST.read_text())
    for fleet, change in zip(stored["fleets"], changes, strict=False):
        fleet.update(change)
    (tmp_path / "e.json").write_text(json.dumps(stored))
    with pytest.raises(InputError, match=f"e.json.*{message}"):
        Evacuation.read(tmp_path / "e.json")


def test_a_row_of_sums_is_not_taken_for_a_fleet(tmp_path):
    (tmp_path / "f.csv").write_text((COAST.parent / "fleets.csv").read_text() + "Total,20,140\n")
    with pytest.raises(InputError, match=r"f.csv, line 5: 'Total' would count as one more fleet"):
        Evacuation.read(COAST.parent, fleets=tmp_path / "f.csv")


@pytest.mark.parametrize("seed", range(3))
def test_fractional_minutes_are_solved_and_proven_exactly(seed, tmp_path):
    in_tenths = region(seed)
    instance = in_tenths._instance
    towns = zip(instance.people.tolist(), instance.refuge_times / 10, strict=True)
    fleets = zip(instance.vehicles.tolist(), instance.capacities.tolist(), instance.travel / 10, strict=True)
    document = {
        "municipalities": [
            {"id": at, "people": n, "refuge_time": time} for at, (n, time) in enumerate(towns)
        ],
        "fleets": [
            {
                "id": at,
                "vehicles": n,
                "capacity": seats,
                "travel": {to: t for to, t in enumerate(times) if t >= 0},
            }
            for at, (n, seats, times) in enumerate(fleets)
        ],
    }
    (path := tmp_path / "t.json").write_text(json.dumps(document))
    problem, best = Evacuation.read(path), optimum(in_tenths)
    assert outcome(_iteration.by_columns, problem) == (best, best / 10)
    with jax.enable_x64(True):
        time, _ = jax.jit(Evacuation.evaluate)(problem, problem._first)
    assert float(time) == problem.check(problem.decode(problem._first)).objectives["time"]
