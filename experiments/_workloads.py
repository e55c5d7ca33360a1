"""Generated problems of any size, each with the algorithm that it is measured under."""

import dataclasses
import tempfile
import time
from pathlib import Path

import jax.numpy as jnp
import numpy as np
from jaxperm.problems.firefighter import Firefighter
from jaxtyping import Array, Int

from jaxperm import ASCHEA, Problem, Repair, Space
from jaxperm._compiling._identity import data_hash
from jaxperm._compiling._program import Program
from jaxperm._hardware._batching import Batching
from jaxperm._model._stop import Stop
from jaxperm._model._validation import precision_for
from jaxperm._running._findings import examined
from jaxperm._running._history import History
from jaxperm._running._plugins import load_plugin
from jaxperm._running._run import Run
from jaxperm.algorithms._parameters import Algorithm
from jaxperm.algorithms._plan import planned
from jaxperm.algorithms._search import Search
from jaxperm.algorithms._toolkit import suited

# The problem, its generator's size and the preset. 148 junctions give 190 tasks, as egl-s4-C has.
GENETIC_ALGORITHMS = {
    "Michalak": ("firefighter", 1000, "paper"),
    "Lacomme": ("carp", 148, "mo1"),
    "Pažout": ("evrp", 100, "paper"),
    "Peña": ("assets", 60, "paper"),
}


class Placement(Problem):
    """Every node has two costs in every position. The costs are large, so that few sequences tie."""

    objectives = {"first": "min", "second": "min"}

    def __init__(self, size: int, seed: int = 0) -> None:
        self.space = Space.permutation(size)
        self.costs = np.random.default_rng(seed).integers(0, 2**30 // size, (2, size * size), np.int32)

    @classmethod
    def random(cls, size: int, seed: int) -> "Placement":
        return cls(size, seed)

    def evaluate(self, sequence: Int[Array, "n"]) -> Int[Array, "2"]:
        cells = jnp.arange(len(sequence)) * len(sequence) + sequence
        return jnp.stack([costs[cells].sum() for costs in self.costs])


class Cities(Problem):
    objectives = {"length": "min"}

    def __init__(self, size: int) -> None:
        points = np.random.default_rng(0).random((size, 1, 2)) * 10_000
        self.space = Space.permutation(size)
        self.distances = np.linalg.norm(points - points.swapaxes(0, 1), axis=2).astype(np.int32)

    def evaluate(self, sequence: Int[Array, "n"]) -> Int[Array, ""]:
        return jnp.asarray(self.distances)[sequence, jnp.roll(sequence, 1)].sum()


class Assignment(Problem):
    objectives = {"cost": "min"}

    def __init__(self, size: int) -> None:
        self.space, tables = (
            Space.permutation(size),
            np.random.default_rng(0).integers(10, size=(2, size, size)),
        )
        self.flows, self.distances = (tables + tables.swapaxes(1, 2)).astype(np.int32)

    def evaluate(self, sequence: Int[Array, "n"]) -> Int[Array, ""]:
        return (self.flows * jnp.asarray(self.distances)[sequence][:, sequence]).sum()


def generated(name: str, size: int) -> Problem:
    """The size is the generator's first option."""
    if name == "firefighter":
        return Firefighter.random(size, values=0)
    plugin = load_plugin(name)
    assert plugin.generate
    options = {option.name: option.default for option in plugin.generate_options}
    with tempfile.TemporaryDirectory() as scratch:
        written = plugin.generate(
            Path(scratch) / f"instance{plugin.ending}", 0, **options | {next(iter(options)): size}
        )
        return plugin.read(written[0])


def genetic_algorithm(author: str, population: int) -> tuple[Problem, Algorithm]:
    """A paper's algorithm with this population, on a generated instance of the size that it studies."""
    name, size, preset_name = GENETIC_ALGORITHMS[author]
    problem = Firefighter.random(size) if name == "firefighter" else generated(name, size)
    preset = problem.presets()[preset_name]
    algorithm = dataclasses.replace(preset.algorithm, population=population)
    if isinstance(algorithm, ASCHEA):
        # Its race of ever larger populations would not come to this size in days.
        algorithm = dataclasses.replace(algorithm, doubling=False)
    return preset.encoding() if preset.encoding else problem, algorithm


def run_of(search: Search, stop: Stop, repair: Repair | None = None) -> Run:
    """Not yet begun. The search must be run at its problem's precision."""
    program = Program.of(search.problem, search.algorithm)
    history = History(program, search._replace(problem=program.problem), "")
    return Run(history, stop, 0, time.perf_counter, repair)


def shaped_for(problem: Problem, algorithm: Algorithm, batching: Batching) -> Search:
    """With the form and the sizes that `solve` would give it on those devices."""
    request, stop = suited(problem, algorithm), Stop(generations=1)
    program = Program.of(problem, request)
    with precision_for(program.problem):
        examination = examined(program, data_hash(problem), request, batching, stop)
        search = planned(
            program.problem, request, batching, stop, examination.evaluator if examination else None
        )
    return search._replace(problem=problem)
