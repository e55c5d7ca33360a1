"""Limits on a trip, streets that cannot be reached, and the driver's sheet."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from jaxperm.problems.carp import CARP
from support import said, slow

from jaxperm import InputError, Stop, explain, score, solve


def town(side=5):
    rng, rows = np.random.default_rng(0), []
    for (x, y), (u, v) in nx.grid_2d_graph(side, side).edges:
        name, length = f"Row {y}" if y == v else f"Column {x}", rng.integers(10**5, 10**6) / 1000
        rows.append(
            [
                f"{x}-{y}",
                f"{u}-{v}",
                length,
                rng.integers(3),
                name,
                500 + len(rows),
                rng.choice([10, 50]),
                y == v == 1,
            ]
        )
    return pd.DataFrame(
        rows, columns=["from", "to", "length (m)", "demand", "name", "usrn", "speed (km/h)", "one_way"]
    )


def read(streets=None, **options):
    return said(CARP.read, town() if streets is None else streets, capacity=15, depot="0-0", **options)[0]


@pytest.mark.parametrize(
    ("options", "objectives"),
    [
        ({"max_cost": 8000}, ["cost"]),
        slow({"max_cost": 8000}, ["cost", "makespan"]),
        slow({"max_minutes": 30, "dumping_cost": 5}, ["cost"]),
        slow({"max_minutes": 30, "vehicles": 9}, ["cost", "makespan"]),
    ],
)
def test_no_trip_on_the_drivers_sheet_exceeds_its_limit(options, objectives):
    problem, streets = read(**options).optimising(*objectives), town().set_index("usrn")
    for solution in solve(problem, Stop(generations=2)).solutions:
        sheet = problem.drivers_sheet(solution.plan)
        own = streets.loc[sheet.street_id].set_index(sheet.index)
        assert solution.feasible
        assert sorted(sheet.street_id[sheet.action == "serve"]) == streets.index[streets.demand > 0].tolist()
        assert sheet.street.tolist() == own.name.tolist()
        assert (sheet["from"] == sheet.to.shift(fill_value="0-0")).all()
        assert ((sheet["from"] == own["from"]) | ((sheet["from"] == own.to) & ~own.one_way)).all()
        costs = own["length (m)"].groupby(sheet.trip).sum() + options.get("dumping_cost", 0)
        minutes = (own["length (m)"] / own["speed (km/h)"] * 0.06).groupby(sheet.trip).sum()
        assert costs.sum() == pytest.approx(solution.objectives["cost"])
        assert costs.max() <= options.get("max_cost", np.inf)
        assert minutes.max() <= options.get("max_minutes", np.inf) + 0.02


def test_the_checker_and_the_scores_know_both_limits():
    plan = (free := read()).decode(free._savings)
    problem = read(max_cost=8000, max_minutes=30)
    trips = problem.drivers_sheet(plan).groupby("trip").last()
    faults, scores = problem.check(plan).faults, score(problem, plan)
    assert [fault for fault in faults if "minutes" in fault] == [
        f"trip {number} takes {minutes:g} minutes, above the limit of 30"
        for number, minutes in trips.minutes.items()
        if minutes > 30
    ]
    assert sum("costs" in fault for fault in faults) == (trips.cost > 8000).sum() > 0
    assert scores["overlong"] == pytest.approx(1000 * (trips.minutes - 30).clip(0).sum())
    assert explain(problem, plan).lists.overlong.tolist() == pytest.approx(
        (trips.minutes - 30).clip(0).tolist()
    )


def test_all_streets_that_cannot_be_reached_are_named_at_once_or_left_out(tmp_path):
    strays = [
        ["a", "b", 5, 1, "Island Way", 1, 10, False],
        ["b", "c", 5, 1, "Island Way", 2, 10, False],
        ["0-0", "d", 5, 1, "Dead End", 3, 10, True],
        ["0-0", "e", 9e4, 1, "Long Lane", 4, 10, False],
    ]
    streets = pd.concat([town(), pd.DataFrame(strays, columns=town().columns)], ignore_index=True)
    words = r"3 streets lie on no round trip.*'Island Way' \(row 40, id 1; row 41, id 2\), 'Dead End'"
    words += ".*1 street lies too far.*'Long Lane'"
    with pytest.raises(InputError, match=f"{words}.*--unreachable skip"):
        read(streets, max_cost=9000)
    problem, remarks = said(CARP.read, streets, capacity=15, depot="0-0", max_cost=9000, unreachable="skip")
    assert pd.Series(remarks).str.contains(words).any()
    plan = problem.decode(problem._savings)
    assert problem.check(plan).feasible
    problem.save_plan(plan, tmp_path / "plan.xlsx")
    assert pd.read_excel(tmp_path / "plan.xlsx", "unreachable").street_id.tolist() == [1, 2, 3, 4]


@pytest.mark.parametrize(
    ("columns", "words"),
    [
        ({"speed (km/h)": "speed"}, "'speed' needs a unit"),
        ({"length (m)": "cost"}, "lengths with a unit"),
        ({"speed (km/h)": "lanes"}, "needs streets with"),
    ],
)
def test_a_duration_that_is_in_doubt_is_refused(columns, words):
    with pytest.raises(InputError, match=words):
        read(town().rename(columns=columns), max_minutes=30)


def test_a_duration_may_be_given_in_any_unit_or_be_the_cost():
    minutes = read(max_minutes=30)._instance.minutes
    for columns in (
        town().assign(**{"time (s)": 60 * minutes}),
        town().assign(**{"cost (h)": minutes / 60}).drop(columns=["length (m)", "speed (km/h)"]),
    ):
        assert read(columns, max_minutes=30)._instance.minutes == pytest.approx(minutes)
