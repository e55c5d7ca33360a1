"""Objectives in order of rank, against brute force."""

import itertools

import jax.numpy as jnp
import numpy as np
import pytest
from lists import fleet_models as models
from support import slow

from jaxperm import NSGA2, Annealing, ListProblem, Problem, Space, Stop, solve


class Jobs(Problem):
    """The second objective is so large that no constant of 32 bits would put the first above it."""

    objectives = {"on_time": "max", "waiting": "min", "first": "min"}
    space = Space.permutation(7)

    def __init__(self):
        self.hours, self.due = np.array([9, 2, 7, 4, 3, 8, 2]), np.array([9, 30, 17, 20, 35, 28, 35])

    def evaluate(self, order):
        ends = jnp.cumsum(self.hours[order])
        return (ends <= self.due[order]).sum(), 10**6 * ends.sum(), order[-1]

    def plain(self, order):
        ends = np.cumsum(self.hours[list(order)])
        return -(ends <= self.due[list(order)]).sum(), 10**6 * ends.sum(), order[-1]


@pytest.mark.parametrize(
    "algorithm",
    [NSGA2(population=1000), "default", slow(Annealing(population=4, improve_steps=200, islands=2))],
)
def test_each_objective_only_breaks_the_ties_of_those_before_it(algorithm):
    jobs = Jobs().optimising("on_time", "waiting", "first", ranked=True)
    result = solve(jobs, Stop(generations=60), algorithm=algorithm)
    assert len(result.solutions) == 1
    assert jobs.plain(result.best.sequence) == min(map(jobs.plain, itertools.permutations(range(7))))
    assert result.history[-1].best == result.best.objectives


class Vans(ListProblem):
    """Two full vans must each serve both sides of the depot. Three would drive much less."""

    objectives, constraints = {"vans": "min", "km": "min"}, ["overload"]

    def __init__(self):
        self.space = Space.permutation(14).in_lists(5).with_precedences([(0, 1)])
        self.places, self.demands = np.array([*[100] * 7, *[-100] * 7, 0]), np.array([*[3] * 7, *[1] * 7, 0])

    def start(self, van):
        return models.DEPOT, 0

    def visit(self, van, state, stop):
        return (stop, state[1] + self.demands[stop]), {"km": abs(self.places[stop] - self.places[state[0]])}

    def finish(self, van, state):
        return self.visit(van, state, models.DEPOT)[1] | {"vans": 1, "overload": state[1] - 14}


def test_the_fewest_vans_come_before_the_distance():
    result = solve(Vans().optimising("vans", "km", ranked=True), Stop(generations=4))
    assert result.best.objectives == {"vans": 2, "km": 800}
    assert "ruin and recreate" in result.structure["used"]
