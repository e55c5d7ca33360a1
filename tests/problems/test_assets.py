import dataclasses
import functools
import itertools
import json
import shutil

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jaxperm.problems.assets import Assets, _repairs, normalised_hypervolumes
from jaxperm.problems.assets._epsilon import epsilon_constraint
from jaxperm.problems.assets._plans import sequence_of
from jaxperm.problems.assets._tuning import Tuning
from routing_support import on_rows
from support import both_paths, sample

from jaxperm import InputError, Stop, solve
from jaxperm._model._space import defect
from jaxperm.cli import main
from jaxperm.kernels import random
from jaxperm.repair._solver import Solver

RIDGE = sample("assets", "ridge.json")


@functools.cache
def ridge():
    return Assets.read(RIDGE)


def edited(tmp_path, change):
    stored = json.loads(RIDGE.read_text())
    change(stored)
    (tmp_path / "f.json").write_text(json.dumps(stored))
    return Assets.read(tmp_path / "f.json")


def scores(problem, sequence):
    verdict = problem.check(problem.decode(np.asarray(sequence)))
    assert verdict.feasible, verdict.faults
    return verdict.objectives["value"], verdict.objectives["deviation"]


def front_of(points):
    return sorted({p for p in points if not any(q != p and q[0] >= p[0] and q[1] <= p[1] for q in points)})[
        ::-1
    ]


@functools.cache
def exhaustive_front():
    """Every order of assets with every team, in hours."""
    it, points = ridge()._instance, set()
    crew = np.flatnonzero(it.is_available)
    teams = [list(team) for size in range(1, 5) for team in itertools.combinations(crew, size)]

    def covers(asset, team):
        return (it.capabilities[team].sum(axis=0) >= it.requirements[asset]).all()

    # A new visitor who is not needed only costs.
    options = [
        (asset, team)
        for asset, team in itertools.product(range(7), teams)
        if covers(asset, team)
        and not any(covers(asset, list({*team} - {v})) and asset not in it.old_routes[v] for v in team)
    ]

    def extend(left, places, free, value, deviation):
        points.add((value, deviation))
        for asset, team in (option for option in options if option[0] in left):
            start = max(it.opens[asset], *(free[team] + it.hours[it.paces[team], places[team], asset]))
            if start <= it.closes[asset]:
                goes = np.isin(range(5), team)
                changes = sum(goes[vehicle] != (asset in it.old_routes[vehicle]) for vehicle in crew)
                state = np.where(goes, asset, places), np.where(goes, start + it.services[asset], free)
                later = {other for other in left - {asset} if it.closes[other] >= start}
                extend(later, *state, value + it.values[asset], deviation + changes)

    extend(set(range(7)), it.depots, np.zeros(5), 0, 0)
    return front_of(points)


def random_rows(count):
    problem, rng = ridge(), np.random.default_rng(0)
    routes = (
        [sorted(rng.choice(7, rng.integers(5)), key=lambda a: a + 3 * rng.random()) for _ in range(4)]
        for _ in range(count)
    )
    return np.array([sequence_of(problem._tables, problem._width, one) for one in routes], np.int32)


@both_paths
def test_any_routes_are_repaired_into_a_plan_that_scores_as_the_checker_says(path):
    rows = random_rows(150)
    values, deviations = on_rows(Assets.evaluate, path)(ridge(), rows)
    assert values.max() > 15
    for row, value, deviation in zip(rows, values, deviations, strict=True):
        # Calling at an asset after all else may still protect it.
        assert scores(ridge(), row) >= (value, deviation)
        assert scores(ridge(), row)[1] == deviation


def test_a_deadlock_goes_to_the_asset_that_closes_first():
    problem = ridge()
    plan = problem.decode(sequence_of(problem._tables, problem._width, [[0, 4], [4, 0], [], [0]]))
    assert plan["routes"]["Pumper"][0] == plan["routes"]["Tanker 1"][0] == "School"
    assert problem.check(plan).objectives["value"] >= 8 + 6


def annealed(problem, x):
    return problem.improve(random.derive(jax.random.key(0), x.sum()), x, 60, 0.0)


def test_annealing_agrees_on_both_paths_and_leaves_nothing_to_repair():
    native, vectorised = (on_rows(annealed, path)(ridge(), random_rows(12)) for path in ("native", "vmap"))
    assert native.tolist() == vectorised.tolist()
    for row in np.asarray(native):
        for route, planned in zip(row.reshape(4, -1), ridge().decode(row)["routes"].values(), strict=True):
            own = [ridge()._instance.assets.ids[asset] for asset in route if asset < 7]
            assert planned[: len(own)] == own


def test_the_default_finds_the_exhaustive_front():
    problem = ridge()
    algorithm = dataclasses.replace(problem.presets()["default"].algorithm, improve_steps=100)
    result = solve(problem, Stop(generations=20), algorithm=algorithm, repair=False)
    assert len(exhaustive_front()) > 3
    assert list(map(tuple, result.front)) == exhaustive_front()


def test_the_exact_method_finds_and_proves_the_exhaustive_front():
    *answers, proof = epsilon_constraint(ridge(), None, Solver("HIGHS", 300))
    assert proof.is_complete
    assert front_of({scores(ridge(), answer) for answer in answers}) == exhaustive_front()


def test_the_repairs_are_ordered_by_their_freedom_and_the_searches_dominate():
    problem, solver, gains = ridge(), Solver("HIGHS", 300), np.zeros(3, int)
    evaluate = functools.partial(jax.jit(Assets.evaluate), problem)
    crossed = sequence_of(problem._tables, problem._width, [[0, 4], [0, 4], [], [4, 0]]).astype(np.int32)
    for row in [crossed, *random_rows(25)]:
        greedy, limit = evaluate(row)
        whole, single, better = (
            method(problem, row, solver)
            for method in (_repairs.drop_assets, _repairs.drop_visits, _repairs.stretch_search)
        )
        if single is not None:
            assert evaluate(single)[0] >= max(evaluate(whole)[0], greedy)
            gains += [evaluate(single)[0] > greedy, evaluate(single)[0] > evaluate(whole)[0], 0]
        best = max(value for value, deviation in exhaustive_front() if deviation <= limit)
        assert (greedy if better is None else evaluate(better)[0]) == best
        gains[2] += better is not None
    assert gains.all()


@pytest.mark.parametrize("piece", [3, 7])
def test_the_piecewise_search_gains_within_the_deviation_of_the_bare_routes(monkeypatch, piece):
    monkeypatch.setattr(_repairs, "_PIECE_BY_TIME", piece)
    monkeypatch.setattr(_repairs, "_PIECE_BY_LOT", piece)
    problem, gains = ridge(), 0
    evaluate = functools.partial(jax.jit(Assets.evaluate), problem)
    for row in random_rows(6):
        before, (visits, _) = evaluate(row), _repairs._visits(problem, row)
        limit = (visits != problem._tables.is_old[:-1]).sum()
        better = _repairs.piecewise_search(problem, row, Solver("HIGHS", 300))
        value, deviation = before if better is None else evaluate(better)
        assert better is None or (value, -deviation) > (before[0], -before[1])
        assert deviation <= limit
        if piece == 7:
            assert value == max(own for own, changes in exhaustive_front() if changes <= limit)
        gains += value > before[0]
    assert gains


def bred(problem, x, y):
    key = random.derive(jax.random.key(0), (x * jnp.arange(len(x))).sum())
    children = [cross(key, problem, x, y) for cross in problem.crossovers.values()]
    return jnp.stack(children + [mutate(key, problem, x) for mutate in problem.mutations.values()])


def test_the_paper_s_operators_keep_routes_well_formed_and_arcs_valid():
    problem, tables = ridge(), ridge()._tables
    parents = np.asarray(on_rows(annealed, "native")(problem, random_rows(12)))
    firsts, seconds = np.repeat(parents, 12, axis=0), np.tile(parents, (12, 1))
    children = np.asarray(on_rows(bred, "native")(problem, firsts, seconds))
    assert (children != firsts[:, None]).any(axis=(0, 2)).all()
    for child in children.reshape(-1, children.shape[-1]):
        assert defect(problem.space, child) is None
        for offset, route in zip(tables.offsets, child.reshape(4, -1).tolist(), strict=True):
            stops = [asset for asset in route if asset < 7]
            assert route[: len(stops)] == stops == list(dict.fromkeys(stops))
            for here, there in itertools.pairwise([7, *stops]):
                assert tables.opens[here] + tables.gaps[offset + 8 * here + there] <= tables.closes[there]
    for x, y, (by_time, by_vehicle, *_, single) in zip(firsts, seconds, children, strict=True):
        for child, one, other in zip(*(row.reshape(4, -1) for row in (by_time, x, y)), strict=True):
            assert set(child) <= {*one, *other, 7}
        assert (by_vehicle != x).reshape(4, -1).any(axis=1).sum() <= 1
        assert len((set(single) ^ set(x)) - {7}) <= 1


def test_the_weights_move_to_the_best_of_four_trials_and_removals_grow_while_nothing_gains():
    tuning, trials = Tuning(), []
    for turn, wins in enumerate([1, 2, 9, 3]):
        trials.append(tuning.trial)
        tuning = tuning.after(jax.random.key(turn), jnp.int32(wins), jnp.int32(10), jnp.bool_(False), 6)
    assert tuning.centre.tolist() == trials[2].tolist() != trials[0].tolist()
    assert tuning.most_removed == 6
    assert tuning.after(jax.random.key(0), jnp.int32(0), jnp.int32(0), jnp.bool_(True), 6).most_removed == 3


@pytest.mark.slow
def test_the_paper_preset_repairs_every_child_and_check_accepts_its_result(tmp_path):
    out = tmp_path / "r.json"
    assert (
        main(f"solve assets {RIDGE} --preset paper --population 12 --generations 4 --out {out}".split()) == 0
    )
    stored = json.loads(out.read_text())
    assert stored["repair"]["calls"] > 12
    assert stored["solutions"][-1]["objectives"]["deviation"] == 0
    assert main(["check", "assets", str(RIDGE.parent), str(out)]) == 0


@pytest.mark.slow
def test_the_shared_example_gives_its_published_front(shared_data):
    result = solve(Assets.read(shared_data / "assets" / "fire-12.json"), Stop(generations=40))
    values, deviations = [22, 23, 26, 29, 31, 32, 33, 35, 36, 37], [0, 1, 2, 4, 6, 8, 9, 10, 11, 16]
    assert result.front[::-1].T.tolist() == [values, deviations]


@pytest.mark.slow
def test_a_generated_instance_has_routes_and_its_disruptions(tmp_path):
    path = tmp_path / "g.json"
    assert (
        main(f"generate assets --assets 6 --breakdowns 2 --shift 1 --closed-roads 1 --out {path}".split())
        == 0
    )
    stored = json.loads(path.read_text())
    assert [one.get("available", True) for one in stored["vehicles"]].count(False) == 2
    assert any(one["route"] for one in stored["vehicles"])
    assert [hours for row in stored["travel"].values() for hours in row.values()] == [None]


def test_without_old_routes_only_the_value_is_searched(tmp_path):
    problem = edited(tmp_path, lambda stored: [one.pop("route") for one in stored["vehicles"]])
    *answers, _ = epsilon_constraint(problem, None, Solver("HIGHS", 300))
    assert list(problem.searched) == ["value"]
    assert scores(problem, answers[-1])[0] == exhaustive_front()[0][0]


def test_the_checker_follows_the_rules():
    starts = {"School": 0.5, "Bridge": 9}
    routes = {"Tanker 1": ["School", "Bridge"], "Crew 1": ["School"]}
    assert vars(ridge().check({"routes": routes, "starts": starts})) == {
        "objectives": {"value": 8, "deviation": 1 + 3 + 1},
        "faults": [],
    }
    for more_routes, more_starts, fault in [
        ({}, {"School": 0.3}, "'Tanker 1' gets to 'School' at 0.34, after"),
        ({"Tanker 2": ["School"]}, {}, "not available"),
        ({"Pumper": ["Mill"]}, {}, "has no start"),
        ({"Pumper": ["Bridge", "Bridge"]}, {}, "twice"),
        ({"Pumper": ["Pier"]}, {}, "not an asset"),
        ({}, {"Bridge": "soon"}, "a number of hours"),
    ]:
        assert (
            fault in ridge().check({"routes": routes | more_routes, "starts": starts | more_starts}).faults[0]
        )


def test_tables_give_the_same_instance_as_json_and_a_closed_road_forces_a_detour(tmp_path):
    folder = shutil.copytree(RIDGE.parent, tmp_path / "tables")
    text = (folder / "vehicles.csv").read_text().replace(",", ";").replace(" > ", ", ")
    (folder / "vehicles.csv").rename(other := tmp_path / "fleet.csv").write_text(text, "utf-16")
    problem = Assets.read(folder / "assets.csv", vehicles=other)
    assert jax.tree.all(jax.tree.map(np.array_equal, problem._tables, ridge()._tables))
    hours = problem._instance.hours[0]
    assert hours[1, 3] == hours[3, 1] == min(hours[1, at] + hours[at, 3] for at in (0, 2, 4, 5, 6, 7, 8))


@pytest.mark.parametrize(
    ("kind", "field", "value", "message"),
    [
        (
            "vehicles",
            "route",
            ["Scool"],
            r"vehicles\[0\] \(Tanker 1\): unknown asset 'Scool'. Did you mean 'School'",
        ),
        ("vehicles", "depot", "East", "unknown depot 'East'"),
        ("vehicles", "capability", [1], "it has the resources 1, but"),
        ("vehicles", "speed", 0, "`speed` must be"),
        ("assets", "close", 0.1, r"f.json, assets\[0\] \(School\): its window closes at 0.1"),
        ("assets", "id", "Mill", "the id 'Mill' is also that of"),
        ("assets", "value", None, "`value` is missing"),
    ],
)
def test_bad_input_is_named(tmp_path, kind, field, value, message):
    with pytest.raises(InputError, match=message):
        edited(tmp_path, lambda stored: stored[kind][0].update({field: value}))


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"requirement": [9, 1]}, "it needs 9 of resource 1, and those that are available have 3"),
        ({"y": 900}, "get there in time"),
    ],
)
def test_an_asset_that_cannot_be_protected_is_only_a_warning(tmp_path, change, cause):
    with pytest.warns(UserWarning, match=f"can protect the asset 'School': .*{cause}"):
        problem = edited(tmp_path, lambda stored: stored["assets"][0].update(change))
    assert scores(problem, problem.heuristics["no-routes"](problem))[1] == 0


def test_hypervolumes_are_shares_of_the_common_box():
    assert normalised_hypervolumes([[[10, 4], [8, 1], [6, 0]], [[7, 2]]]) == [6 / 16, 2 / 16]
    assert normalised_hypervolumes([[[3, 0]]]) == [1]
