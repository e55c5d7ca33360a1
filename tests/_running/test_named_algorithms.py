"""The algorithm that runs is the one that was named, and every report says what ran."""

from dataclasses import replace

import jax.numpy as jnp
import numpy as np
import pytest
from support import read_sample

from jaxperm import Problem, Space, Stop, solve
from jaxperm._model._result import settings_in_use
from jaxperm._running._configuration import Configuration
from jaxperm._study._keys import digest, run_key
from jaxperm._study._search_space import usual_space
from jaxperm.algorithms._parameters import ALGORITHMS
from jaxperm.algorithms._toolkit import suited


class Tour(Problem):
    space, objectives = Space.permutation(16), {"length": "min"}

    def __init__(self):
        self.km = np.random.default_rng(0).integers(1, 99, (16, 16))

    def evaluate(self, tour):
        return self.km[tour, jnp.roll(tour, 1)].sum()


@pytest.mark.parametrize("name", ["nsga2", "annealing", "aschea", "stochastic-ranking"])
def test_another_algorithm_has_its_own_defaults(name):
    for problem in (Tour(), read_sample("cvrp")):
        preset = Configuration(algorithm={"name": name, "population": 100}).applied_to(problem)[1]
        assert preset.algorithm == suited(problem, ALGORITHMS[name](population=100))


def test_the_presets_own_algorithm_keeps_the_presets_parameters():
    problem = read_sample("carp")
    preset = Configuration(preset="mo6", algorithm={"name": "nsga2"}).applied_to(problem)[1]
    assert preset.algorithm == problem.presets()["mo6"].algorithm


def test_a_study_does_again_only_the_runs_that_were_misread():
    def is_kept(usual, **algorithm):
        settings = {"algorithm": algorithm}
        return run_key("town", settings, 1, 1, usual) == digest("town", settings, 1, 1)

    assert is_kept("nsga2", name="nsga2", crossover_rate=0.1) and is_kept("memetic", population=8)
    assert not is_kept("memetic", name="nsga2") and not is_kept("memetic", crossover_rate=0.1)


def test_the_default_keeps_its_search_at_another_rate_and_reports_what_it_reads():
    default, stop = Tour().presets()["default"].algorithm, Stop(generations=4)
    usual, rare = (
        solve(Tour(), stop, algorithm=one) for one in (default, replace(default, crossover_rate=0.06))
    )
    assert (
        rare.structure["used"] == usual.structure["used"]
        and "directed edge assembly" in rare.structure["used"]
    )
    assert [one.configuration["algorithm"]["crossover_rate"] for one in (usual, rare)] == [1, 0.06]
    assert rare.evaluations < usual.evaluations
    tuned = usual_space(settings_in_use(usual), Stop(seconds=1), "")
    assert [name for _, name in tuned] == ["crossover_rate", "population"]
    assert usual.configuration["algorithm"]["population"] in tuned["algorithm", "population"].values
