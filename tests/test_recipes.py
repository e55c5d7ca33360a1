"""Each recipe of the manual runs as a script, and finds what brute force finds."""

import itertools
import re
import runpy

import numpy as np
import pytest
from scipy.optimize import linear_sum_assignment
from support import ROOT

import jaxperm

RECIPES = dict(
    re.findall(r"(?ms)^## (.*?)\n.*?```python\n(.*?)```", (ROOT / "docs" / "recipes.md").read_text())
)


def found(names):
    assert names["result"].feasible
    return next(iter(names["result"].best.objectives.values()))


def tour(names):
    def km(trip):
        return np.linalg.norm(np.diff(names["towns"].loc[list(trip)].to_numpy(), axis=0), axis=1).sum()

    trips = (("Ash", *rest, "Birch") for rest in itertools.permutations(["Cedar", "Elm", "Fir", "Oak"]))
    return names["result"].best.plan["sequence"], list(min(trips, key=km))


def depots(names):
    choices = itertools.combinations(names["distances"], 3)
    return found(names), min(np.min(rows, axis=0).sum() for rows in choices)


def machines(names):
    durations, choices = list(names["jobs"].values()), itertools.product(range(3), repeat=7)
    return found(names), min(np.bincount(choice, durations).max() for choice in choices)


def fleet(names):
    def minutes(route):
        time = total = 0
        for here, there in itertools.pairwise([6, *route, 6]):
            total += names["minutes"][here, there]
            time = max(time + names["minutes"][here, there], names["windows"][there, 0])
            total += np.inf if time > names["windows"][there, 1] else 0
        return total if names["demands"][list(route)].sum() <= 10 else np.inf

    orders = itertools.permutations(range(6))
    return found(names), min(minutes(x[:cut]) + minutes(x[cut:]) for x in orders for cut in range(7))


def precedences(names):
    orders = itertools.permutations(range(6))
    allowed = (x for x in orders if all(x.index(a) < x.index(b) for a, b in [(0, 1), (2, 4), (5, 4)]))
    return found(names), min(np.take([9, 2, 7, 4, 3, 8], x).cumsum().sum() for x in allowed)


def modes(names):
    durations, energies = (np.array(names[name]) for name in ("durations", "energies"))
    allowed = (
        choice for choice in itertools.product((0, 1), repeat=5) if energies[range(5), choice].sum() <= 13
    )
    return found(names), min(np.sort(durations[range(5), choice]).cumsum().sum() for choice in allowed)


ANSWERS = {
    "A tour with fixed ends and names": tour,
    "Exactly k of n": depots,
    "Parallel machines": machines,
    "A fleet with time windows": fleet,
    "Precedences": precedences,
    "An order with modes": modes,
    "A noisy objective": lambda names: (names["best"], (1, 4, 3, 2, 0, 5)),
    "A plain Python objective on a process pool": lambda names: (found(names), 5),
    "Many small instances": lambda names: (
        [result.best.objectives["cost"] for result in names["results"]],
        [costs[linear_sum_assignment(costs)].sum() for costs in names["tables"]],
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("title", RECIPES)
def test_a_recipe_finds_the_optimum(title, tmp_path):
    (script := tmp_path / "recipe.py").write_text(RECIPES[title])
    answer, right = ANSWERS[title](runpy.run_path(str(script), run_name="__main__"))
    assert answer == right


@pytest.mark.slow
def test_the_fleet_recipe_is_examined_at_a_real_size_and_matches_a_planted_plan():
    """Four vans each serve a ray of ten stops, whose windows close soon after they come."""
    names = {}
    exec(RECIPES["A fleet with time windows"].partition("points = ")[0], names)
    rays = np.array([[1, 0], [0, 1], [-1, 0], [0, -1]])[:, None] * np.arange(10, 110, 10)[:, None]
    points = np.append(np.random.default_rng(0).permutation(rays.reshape(-1, 2)), [[0, 0]], axis=0)
    minutes = abs(points[:, None] - points[None]).sum(axis=-1)
    windows = np.stack([minutes[-1] - 5, minutes[-1] + 25], axis=1)
    windows[-1] = 0, 300
    problem = names["Fleet"](minutes, windows, np.hstack([np.ones(40, int), 0]), vehicles=4, capacity=12)
    result = jaxperm.solve(problem, jaxperm.Stop(generations=60, target=800))
    assert (result.feasible, result.best.objectives["minutes"]) == (True, 800)
    assert {"route exchange", "ruin and recreate"} <= set(result.structure["used"])
