import dataclasses

import pytest
from jaxperm.problems.carp import CARP, distance_to_front
from jaxperm.problems.carp._readers import read_instance
from routing_support import Town
from support import quick_only, slow

from jaxperm import InputError, Stop, solve

SPANISH = """NOMBRE : tiny
VERTICES : 4
ARISTAS_REQ : 3
ARISTAS_NOREQ : 1
CAPACIDAD : 5
COSTE_TOTAL_REQ : 999
LISTA_ARISTAS_REQ :
( 2, 3) coste 4 demanda 3
( 3, 2) coste 6 demanda 3
( 3, 3) coste 1 demanda 2
LISTA_ARISTAS_NOREQ :
( 1, 2) coste 10
DEPOSITO : 1
"""
ENGLISH = (
    "NAME : tiny\nNODES : 4\nEDGES_REQ : 3\nEDGES_NOREQ : 1\nCAPACITY : 5\n----\nEDGE_REQ_LIST :\n"
    "( 2, 3) cost 4 demand 3\n( 3, 2) cost 6 demand 3\n( 3, 3) cost 1 demand 2\n"
    "EDGE_NOREQ_LIST :\n( 1, 2) cost 10\nDEPOT : 1"
)
TABULAR = (
    "NAME : tiny\nVERTICES : 4\nDEPOT : 1\nREQUIRED EDGES : 3\nNON-REQUIRED EDGES : 1\nCAPACITY : 5\n"
    "NODES COST DEMAND\n2 3 4 3\n1 2 10 0\n3 2 6 3\n3 3 1 2\nEND"
)
STREETS = "from,to,cost,demand,one-way\n2,3,4,3,\n1,2,10,0,no\n3,2,6,3,yes\n3,3,1,2,0\n"
TRIPS = [[[2, 3, 0], [3, 3, 2]], [[3, 2, 1]]]


def read(folder, text):
    is_table = ":" not in text
    path = folder / ("g.csv" if is_table else "g.dat")
    path.write_text(text)
    return CARP.read(path, capacity=5, depot="1") if is_table else CARP.read(path)


def quickly(problem, generations, **options):
    algorithm = dataclasses.replace(problem.presets()["default"].algorithm, improve_steps=200)
    return solve(problem, Stop(generations=generations), algorithm=algorithm, **options)


@pytest.mark.parametrize("seed", quick_only(range(5), 0))
def test_the_default_finds_the_exhaustive_front(seed):
    town = Town(seed, tasks=6)
    assert quickly(town.problem, 60).front.tolist() == town.exact_front()


@pytest.mark.slow
def test_each_objective_can_be_searched_alone():
    town = Town(7, tasks=6)
    front = town.exact_front()
    assert quickly(town.problem.optimising("cost"), 10).best.objectives["cost"] == front[0][0]
    assert quickly(town.problem.optimising("makespan"), 0).best.objectives["makespan"] == front[-1][1]


@pytest.mark.parametrize("unit", [10**12 + 1, slow(0.001)])
def test_huge_and_decimal_costs_stay_exact(unit):
    cost = Town(3, tasks=6).exact_front()[0][0] * unit
    result = quickly(Town(3, tasks=6, unit=unit).problem.optimising("cost"), 10)
    assert result.best.objectives["cost"] == result.history[-1].best["cost"] == round(cost, 3)


def test_decimal_demands_fill_a_vehicle_exactly():
    problem = CARP([("a", "b", 1, 0.1), ("b", "a", 1, 0.2)], "a", 0.3)
    verdict = problem.check(problem.decode(problem._savings))
    assert (verdict.feasible, verdict.objectives["cost"]) == (True, 2)


@pytest.mark.slow
def test_a_single_loop_can_be_solved():
    assert quickly(CARP([(0, 0, 3, 1)], 0, 1).optimising("cost"), 2).best.plan == {"trips": [[[0, 0, 0]]]}


def test_an_initial_sequence_that_skips_a_task_is_never_the_answer():
    problem = Town(7, tasks=6).problem.optimising("cost")
    assert quickly(problem, 10, initial=[[0, 1, 2, 3, 4, 5], [1]]).feasible


@pytest.mark.slow
def test_the_paper_preset_improves_on_its_heuristics():
    result = solve(Town(2, tasks=20, directed=False).problem, Stop(generations=20), algorithm="paper")
    assert result.feasible
    assert result.configuration["algorithm"]["heuristics"] == ["path-scanning", "augment-merge", "ulusoy"]
    assert sum(result.history[-1].best.values()) < sum(result.history[0].best.values())


@pytest.mark.parametrize(
    "text", [SPANISH, ENGLISH, TABULAR, STREETS, STREETS.partition("\n")[2].replace(",\n", ",n\n")]
)
def test_every_dialect_with_parallel_edges_and_a_loop(text, tmp_path):
    verdict = read(tmp_path, text).check({"trips": TRIPS})
    assert (verdict.feasible, verdict.objectives) == (True, {"cost": 59, "makespan": 30})


@pytest.mark.parametrize(
    ("trips", "fault"),
    [
        (TRIPS[:1], "edge 1 (3, 2) is served 0 times"),
        ([*TRIPS, [[3, 3, 2]]], "edge 2 (3, 3) is served 2 times"),
        ([TRIPS[0] + TRIPS[1]], "trip 1 carries 8, above the capacity of 5"),
        ([TRIPS[0], [[2, 3, 1]]], "trip 2 serves edge 1 from 2 to 3, against its one way"),
        ([TRIPS[0], [[1, 2, 1]]], "trip 2 serves edge 1 from 1 to 2, which are not its ends"),
        ([*TRIPS, [[1, 2, 3]]], "trip 3 serves edge 3, but required edges run from 0 to 2"),
    ],
)
def test_the_checker_applies_the_rules(trips, fault, tmp_path):
    assert read(tmp_path, STREETS).check({"trips": trips}).faults[0] == fault


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (SPANISH.replace("( 3, 3)", "( 4, 4)"), r"lies on no round trip.*'4 to 4' \(line 10\)"),
        (SPANISH.replace("demanda 2", "demanda 6"), r"line 10: the edge \(3, 3\) has a demand of 6, above"),
        (SPANISH.replace("coste 10", "coste -1"), r"line 12: the edge \(1, 2\) has a cost of -1"),
        (SPANISH[: SPANISH.index("( 3, 3)")], "line 3: 3 required edges are announced, but 2 follow"),
        (SPANISH[: SPANISH.index(" 1 demanda")], "line 10: expected an edge like"),
        (SPANISH[: SPANISH.index("DEPOSITO")], "line 12: the file ends here, and has not given its depot"),
        (SPANISH.replace("( 3, 3)", "( 3, 9)"), "line 10: there is no vertex 9"),
        (SPANISH.replace("DEPOSITO : 1", "DEPOSITO : 4"), "the depot, 4, is at the end of no edge"),
        (SPANISH.replace(": 5", ": five"), "line 5: capacity .* must be one number"),
        (STREETS.replace("0,no", "0,yes"), r"lie on no round trip.*'2 to 3' \(line 2\)"),
        (STREETS.replace("yes", "2"), "line 4: one_way must be"),
        (STREETS.replace("10", "-10"), "line 3: the cost must be a number from 0"),
        (STREETS.replace("demand", "waste"), "line 1: there is no column 'demand'"),
        ("from,to,cost,demand\n1,2,3,0\n", "no edge needs service"),
    ],
)
def test_errors_name_the_edge_or_the_line(text, message, tmp_path):
    with pytest.raises(InputError, match=message):
        read(tmp_path, text)


def test_distance_to_a_front_is_signed():
    reference = [[0, 4], [4, 0]]
    assert distance_to_front([[3, 3]], reference) == pytest.approx(2**0.5)
    assert distance_to_front([[1, 1], [9, -2], [-1, 7]], reference) == pytest.approx(-(2**0.5) - 2 - 1)
    assert distance_to_front([[6, 5], [3, 9]], [[2, 2]], normalised=True) == pytest.approx(2)


def test_every_benchmark_file_is_read(shared_data):
    paths = list((shared_data / "carp").glob("*/*"))
    assert paths
    assert all(len(read_instance(path, None, None).required) for path in paths)


@pytest.mark.slow
def test_gdb1_reaches_both_bounds(shared_data):
    problem = CARP.read(shared_data / "carp" / "gdb" / "gdb1.dat")
    result = quickly(problem, 200, callback=lambda now: now.best == {"cost": 316, "makespan": 63})
    assert result.front.min(axis=0).tolist() == [316, 63]
