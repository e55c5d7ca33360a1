"""Matrices, lists and workbooks as routing projects have them, and roads that are closed."""

import itertools
import json
import re
import sys
import zipfile

import numpy as np
import openpyxl
import pytest
from jaxperm.problems.carp import CARP
from jaxperm.problems.cvrp import CVRP
from jaxperm.problems.evrp import EVRP
from support import briefly, said, written

from jaxperm import InputError, Stop, score, solve

ROADS = [[0, 5, 9, 4], [5, 0, 3, 8], [9, 3, 0, 6], [4, 8, 6, 0]]
LIST = "depot,a,5\ndepot,b,9\ndepot,c,4\na,b,3\na,c,8\nb,c,6\n"
FULL = ",depot,a,b,c\ndepot,0,5,9,4\na,5,0,3,8\nb,9,3,0,6\nc,4,8,6,0\n"


def read(tmp_path, text, places="id\ndepot\na\nb\nc\n"):
    roads = written(tmp_path / ("roads.json" if text[0] in "[{" else "roads.csv"), text)
    return said(CVRP.read, written(tmp_path / "places.csv", places), distances=roads)[0]


@pytest.mark.parametrize(
    "text",
    [
        "inf,5,9,4\n5,inf,3,8\n9,3,inf,6\n4,8,6,inf\n",
        "-,5,9,4\n5,-,3,8\n9,3,-,6\n4,8,6,-\n",
        ",0,1,2,3\n0,0,5,9,4\n1,5,0,3,8\n2,9,3,0,6\n3,4,8,6,0\n",
        "1,2,3,4\n0,5,9,4\n5,0,3,8\n9,3,0,6\n4,8,6,0\n",
        ",depot,a,b,c\ndepot,0,5,9,4\na,,0,3,8\nb,,,0,6\nc,,,,0\n",
        json.dumps({"code": "Ok", "distances": ROADS, "durations": [[1] * 4] * 4}),
        json.dumps(ROADS),
        f"from_node,to_node,distance_m\n{LIST}",
        f"Origin ID,Destination ID,km\n{LIST}",
    ],
)
def test_each_form_gives_the_same_distances(text, tmp_path):
    assert read(tmp_path, text)._instance.geometry.tolist() == ROADS


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (FULL.replace("a,5,0", "a,,0"), "no distance from 'a' to 'depot', although other pairs have both"),
        (f"from,to,km\n{LIST}a,depot,5\nb,depot,9\nc,depot,4\nb,a,3\nc,a,8\n", "no distance from 'c' to 'b'"),
        (f"here,there,km\n{LIST}", "neither the ids of places, as in a matrix, nor `from` and `to`"),
        ("0,5,9\n5,0,3\n9,3,0\n", "a row and a column for each of the 4 places"),
        (FULL.replace("c", "d"), "no distance for 'c'. It has 'd'"),
        (json.dumps({"distances": ROADS[:3]}), "4 places need 4 rows"),
        (FULL.replace("4,8,6,0", "inf,closed,inf,0"), "closed roads leave no way to customer 'c' and back"),
    ],
)
def test_a_refusal_names_the_true_cause(text, cause, tmp_path):
    with pytest.raises(InputError, match=cause):
        read(tmp_path, text)


def test_numbers_that_could_be_ids_are_not_taken_for_row_numbers(tmp_path):
    numbered = ",0,1,2,3\n0,0,5,9,4\n1,5,0,3,8\n2,9,3,0,6\n3,4,8,6,0\n"
    with pytest.raises(InputError, match=r"no distance for 4\. It has '0'"):
        read(tmp_path, numbered, "id,type\n1,\n2,\n3,\n4,depot\n")


def test_ids_may_have_another_heading(tmp_path):
    rows = "1,Garage,0,0,depot\n2,Hall,300,0,stop\n3,Lab,300,400,stop\n"
    problem, _ = said(CVRP.read, written(tmp_path / "a.csv", f"node_id,facility_name,x,y,role\n{rows}"))
    assert problem.check({"routes": [[1, 2, 3, 1]]}).objectives == {"distance": 1200}
    with pytest.raises(InputError, match="could be those of 'node_id' or 'zone_id'"):
        CVRP.read(written(tmp_path / "b.csv", f"node_id,zone_id,x,y,role\n{rows}"))


def shortest_tour(km):
    return min(km[(0, *order), (*order, 0)].sum() for order in itertools.permutations(range(1, len(km))))


@pytest.mark.parametrize("barrier", [np.inf, 1e15, sys.maxsize])
def test_barred_roads_are_avoided_and_cost_no_decimals(barrier):
    rng = np.random.default_rng(3)
    km = (1 + rng.random((7, 7)) / 2).round(3)
    km[0, 1:], km[1:, 0] = km[0, 1:] + 9, km[1:, 0] + 9
    km[rng.random((7, 7)) < 0.3] = barrier
    problem, algorithm = briefly(CVRP(km, np.zeros(7), 0))
    best = solve(problem, Stop(generations=64), algorithm=algorithm).best
    assert (best.feasible, best.objectives["distance"]) == (True, pytest.approx(shortest_tour(km), abs=1e-9))


def test_a_plan_that_takes_a_closed_road_is_infeasible(tmp_path):
    problem = read(tmp_path, json.dumps([ROADS[0], [5, 0, None, 8], *ROADS[2:]]))
    there, back = ({"routes": [["depot", *stops, "depot"]]} for stops in ("abc", "cba"))
    assert problem.check(there).faults == ["route 1 takes the closed road from a to b"]
    assert (score(problem, there)["defects"], score(problem, back)["defects"]) == (1, 0)


@pytest.mark.parametrize("barrier", ["closed", "1e15"])
def test_no_battery_lasts_for_a_closed_road(barrier, tmp_path):
    places = written(tmp_path / "places.csv", "id,type\ndepot,\na,\nb,\nc,charger\n")
    problem = EVRP.read(
        places, distances=written(tmp_path / "km.csv", FULL.replace("0,3", f"0,{barrier}")), battery=30
    )
    there, back = ({"routes": [["depot", *stops, "depot"]]} for stops in ("ab", "ba"))
    assert not problem.check(there).feasible
    assert problem._instance.span < 100 and score(problem, back)["distance"] == 17


def workbook(path, rows, *merges):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    for cells in merges:
        book.active.merge_cells(cells)
    book.save(path)
    return path


def test_a_merged_cell_counts_for_each_of_its_rows(tmp_path):
    header = [["Streets of the town"], ["from", "to", "cost", "demand", "one_way"], []]
    rows = [["A", "B", 1, None, "yes"], ["B", "C", 2, 1], ["C", "A", 3, 1], ["C", "D", 4, 1]]
    path = workbook(tmp_path / "s.xlsx", header + rows, "A1:E1", "A2:A3", "C4:D4", "E4:E6")
    instance = CARP.read(path, capacity=9, depot="A")._instance
    assert (instance.one_way.tolist(), instance.demands.tolist()) == ([True, True, True, False], [1] * 4)


def test_a_formula_with_a_stand_in_of_0_is_refused(tmp_path):
    path = workbook(
        tmp_path / "plain.xlsx", [["id", "x", "y", "demand"], ["depot", 0, 0, 0], ["a", 3, 4, "=2*3"]]
    )

    def saved(value, is_computed):
        with zipfile.ZipFile(path) as old, zipfile.ZipFile(changed := tmp_path / "changed.xlsx", "w") as new:
            for name in old.namelist():
                text = re.sub(r"</f><v ?/>|</f><v></v>", f"</f><v>{value}</v>", old.read(name).decode())
                new.writestr(name, text.replace(' fullCalcOnLoad="1"', "") if is_computed else text)
        return CVRP.read(changed, capacity=9)._instance.demands.tolist()

    assert (saved(6, False), saved(0, True)) == ([0, 6], [0, 0])
    with pytest.raises(InputError, match="cell D3: this formula has never been computed"):
        saved(0, False)
