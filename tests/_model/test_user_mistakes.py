import jax.numpy as jnp
import numpy as np
import pytest
from jaxperm.problems.maintenance import Maintenance
from support import SMALL, Assignment, tables

from jaxperm import ASCHEA, NSGA2, AskTell, InputError, Problem, ProblemError, Space, Stop, hypervolume, solve

GLOBAL_COSTS = np.arange(5.0)


def problem_with(**attributes):
    defaults = {
        "space": Space.permutation(5),
        "objectives": {"cost": "min"},
        "evaluate": lambda self, x: x[0],
    }
    return type("Mine", (Problem,), defaults | attributes)()


@pytest.mark.parametrize(
    ("evaluate", "advice"),
    [
        (lambda self, x: x * 2, r"one number for each of \['cost'\].*\(5,\).*\.sum\(\)"),
        (lambda self, x: (x[0], x[1]), "list every value in `objectives`"),
        (lambda self, x: {"price": x[0]}, "price"),
        (lambda self, x: None, "must return one number"),
        (lambda self, x: 1 if x[0] > 2 else 0, "jnp.where"),
        (lambda self, x: GLOBAL_COSTS[x].sum(), "attributes of the problem"),
        (lambda self, x: [3, 1, 4, 1, 5][x[0]], "Keep data in arrays"),
        (lambda self, x: float(x[0]), "float.*AskTell"),
        (lambda self, x: x[x > 2].sum(), r"jnp.where\(mask"),
        (lambda self, x: self.missing, "AttributeError.*missing"),
        (Problem.evaluate, "needs a method `evaluate"),
    ],
)
def test_a_faulty_evaluate_gets_advice(evaluate, advice):
    with pytest.raises(ProblemError, match=advice):
        solve(problem_with(evaluate=evaluate), Stop(generations=1))


@pytest.mark.parametrize(
    ("attributes", "advice"),
    [
        ({"space": 5}, "Space.permutation"),
        ({"objectives": ["cost"]}, '"min"'),
        ({"objectives": {"cost": "minimise"}}, '"min"'),
        ({"constraints": "load"}, "list of names"),
        ({"constraints": ["cost"]}, "distinct"),
        ({"construct": lambda self, key: jnp.zeros(4, int)}, r"shape \(5,\)"),
        ({"construct": lambda self, key: jnp.zeros(5, int)}, "node 0 occurs 5 times"),
    ],
)
def test_a_faulty_problem_gets_advice(attributes, advice):
    with pytest.raises(ProblemError, match=advice):
        solve(problem_with(**attributes), Stop(generations=0), algorithm=SMALL)


def test_data_that_jax_cannot_hold_is_named():
    problem = problem_with()
    problem.data = {1, 2}
    with pytest.raises(ProblemError, match=r"Mine\.data.*host_only"):
        solve(problem)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda _: Stop(), "at least one limit"),
        (lambda _: Stop(seconds=float("nan")), "seconds must be"),
        (lambda _: Stop(generations=1.5), "whole number"),
        (lambda _: NSGA2(population=1), "population must be"),
        (lambda _: NSGA2(mutation_rate=5), "from 0 to 1"),
        (lambda problem: solve(problem, algorithm=NSGA2(mutation_floor=0.3)), "at most 1/4"),
        (lambda _: NSGA2(adaptation="success_rate"), "Did you mean 'success-rate'"),
        (lambda _: Space.bounded([2], [1]), "above its upper bound"),
        (lambda problem: solve(problem, 10), r"Stop\(seconds=10\)"),
        (lambda problem: solve(problem, algorithm="paper"), "unknown preset"),
        (lambda problem: solve(problem, algorithm=NSGA2(crossovers=["OX"])), "Did you mean 'ox'"),
        (lambda problem: solve(problem, algorithm=NSGA2(mutations=["insert"])), "this problem's is fixed"),
        (
            lambda problem: solve(problem, algorithm=NSGA2(mutations=["exchange(2)"])),
            r"like 'exchange\(2,2\)'",
        ),
        (lambda problem: solve(problem, algorithm=NSGA2(mutations=["relocate(9)"])), "from 1 to 7, not 9"),
        (
            lambda problem: solve(problem, algorithm=NSGA2(improve_steps=5, local_search="anealing")),
            "'annealing'",
        ),
        (lambda _: ASCHEA(alignment="greedy"), "unknown alignment"),
        (lambda _: ASCHEA(penalty_factor=0.9), "from 1 to 100"),
        (lambda _: NSGA2(temperature=3), "must be a schedule"),
        (lambda _: Stop(feasible=False), "at least one limit"),
        (
            lambda _: solve(Assignment(tables(2), {"a": "min", "b": "min"}), algorithm=ASCHEA()),
            "one objective",
        ),
        (
            lambda problem: AskTell(problem.space, {"a": "min"}, algorithm=NSGA2(crossovers=["spx"])),
            "`evaluate`",
        ),
        (
            lambda _: solve(
                problem_with(space=Space.permutation(900)), algorithm=NSGA2(construction="greedy")
            ),
            "minutes",
        ),
        (lambda problem: solve(problem, initial=[[0, 1, 2]]), r"initial\[0\].*node 3 occurs 0 times"),
        (lambda problem: solve(problem, initial=range(7)), "flat list"),
        (lambda problem: solve(problem, Stop(target={"costs": 1})), "Did you mean 'cost'"),
        (lambda problem: solve(problem, batching="gpu"), "auto, native, vmap"),
        (lambda problem: problem.optimising("time"), "unknown objective"),
        (lambda problem: solve(problem, initial=None), "a result's `solutions`"),
        (lambda problem: solve(problem, callback=True), "callback must be a function"),
        (lambda problem: AskTell(problem.space, {"a": "min"}, algorithm="paper"), r"NSGA2\(\)"),
        (lambda _: Space.bounded(0, 3), "a number for each node"),
        (lambda _: hypervolume([[1, 2], [3]], [4, 4]), "the front must be numbers"),
        (lambda _: hypervolume([[1, 2]], []), "reference point is empty"),
        (lambda _: Maintenance("grid.json"), r"Maintenance.read\(path\)"),
    ],
)
def test_bad_arguments_are_named(call, message):
    with pytest.raises(InputError, match=message):
        call(Assignment(tables()))
