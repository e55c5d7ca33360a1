"""`initial`, `score` and `--initial` take the plans that results and files hold."""

import csv
import json
from dataclasses import replace

import numpy as np
import pytest
from jaxperm.problems.cvrp import CVRP
from support import SAMPLE_FILES, read_sample, sample, written

from jaxperm import InputError, Problem, Solution, Space, Stop, score, solve
from jaxperm._model._validation import given_sequence
from jaxperm.cli import main

FOUR = CVRP([[0, 4, 5, 6], [4, 0, 2, 7], [5, 2, 0, 3], [6, 7, 3, 0]], [0, 1, 1, 1], 2)
MACHINES = """
import jaxperm
import numpy as np


class Machines(jaxperm.Problem):
    space = jaxperm.Space.permutation([1, 2, 3, "=4"]).with_modes(2).in_lists(2)
    objectives, durations = {"makespan": "min"}, np.array([[7, 8], [6, 5], [9, 10], [5, 4], [0, 0]])

    def __init__(self, path):
        pass

    def evaluate(self, sequence):
        return self.durations[self.space.split_modes(self.space.split(sequence))].sum(axis=1).max()
"""


def first_plan(problem):
    sequence = next(iter(problem.heuristics.values()))(problem)
    return json.loads(json.dumps(problem.decode(sequence[sequence >= 0])))


@pytest.mark.parametrize("name", SAMPLE_FILES)
def test_a_plan_becomes_a_sequence_that_stands_for_it_under_every_preset(name):
    problem = read_sample(name)
    plan = first_plan(problem)
    for own in [problem, *(one.encoding() for one in problem.presets().values() if one.encoding)]:
        assert json.loads(json.dumps(own.decode(given_sequence("it", own, plan)))) == plan
    assert problem.check(plan).objectives.items() <= score(problem, plan).items()


@pytest.mark.parametrize(
    ("routes", "cause"),
    [
        ([[0, 1, 2, 0]], "customer 3 is visited 0 times"),
        ([[0, 1, 2, 0], [0, 3, 9, 0]], "9, which is no node"),
    ],
)
def test_a_plan_that_no_sequence_stands_for_is_refused_with_its_fault(routes, cause):
    with pytest.raises(InputError, match=cause):
        score(FOUR, {"routes": routes})


def test_a_plan_beyond_a_limit_is_scored_but_one_that_runs_out_of_charge_is_not():
    assert score(FOUR, {"routes": [[0, 1, 2, 3, 0]]}) == {"distance": 15, "overload": 1, "defects": 0}
    problem = read_sample("evrp")
    stations = {problem._instance.ids[node] for node in problem._instance.stations}
    routes = [[stop for stop in route if stop not in stations] for route in first_plan(problem)["routes"]]
    with pytest.raises(InputError, match="runs out of charge"):
        score(problem, {"routes": routes})


def test_a_search_is_no_worse_than_the_plan_that_it_starts_from():
    problem = read_sample("carp").optimising("cost")
    algorithm = replace(problem.presets()["mo5"].algorithm, population=4)
    plan = first_plan(problem)
    alone, started = (
        solve(problem, Stop(generations=0), algorithm=algorithm, initial=own) for own in ([], plan)
    )
    assert (
        started.best.objectives["cost"]
        == problem.check(plan).objectives["cost"]
        < alone.best.objectives["cost"]
    )


def test_a_solution_counts_by_its_plan_when_the_nodes_have_other_numbers():
    class Named(Problem):
        space = Space.permutation(["b", "c", "a"])

    yesterday = Solution(True, {}, {"sequence": ["a", "b", "c"]}, (), (0, 1, 2))
    np.testing.assert_array_equal(given_sequence("it", Named(), yesterday), [2, 0, 1])


def test_the_command_names_the_file_and_the_fault_of_a_plan_to_start_from(tmp_path, capsys):
    instance, problem = str(sample("cvrp", "square.vrp")), read_sample("cvrp")
    routes = first_plan(problem)["routes"]
    problem.save_plan({"routes": [*routes, routes[0]]}, twice := tmp_path / "twice.csv")
    assert main(["solve", "cvrp", instance, "--initial", str(twice)]) == 2
    assert (
        f"twice.csv, solution 1 is not a sequence of this problem: node {routes[0][1]} occurs 2"
        in capsys.readouterr().err
    )


def test_a_users_table_has_ids_lists_and_modes_and_starts_another_search(tmp_path):
    model, first, second = written(tmp_path / "machines.py", MACHINES), tmp_path / "a.csv", tmp_path / "b.csv"
    written(first, "list,position,node,mode\n1,1,2,1\n0,0,3,0\n1,0,1,0\n0,1,'=4,1\n")
    config = written(tmp_path / "c.toml", "[algorithm]\nname = 'nsga2'\npopulation = 2\ncrossovers = []")
    options = "--config", config, "--generations", 0, "--initial", first, "--out", second
    assert main(list(map(str, ["solve", f"{model}:Machines", model, *options]))) == 0
    before, after = (sorted(csv.reader(path.read_text().splitlines())) for path in (first, second))
    assert before == after
