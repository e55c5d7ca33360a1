"""Problems and helpers that several test files use."""

import dataclasses
import functools
import itertools
import warnings
from importlib.resources import files
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxperm
from jaxperm._compiling._identity import _pieces
from jaxperm._hardware._batching import Batching
from jaxperm._model._space import defect
from jaxperm._running._plugins import load_plugin

ROOT = Path(__file__).parents[1]
SAMPLES = Path(str(files("jaxperm.problems.firefighter") / "samples"))
SMALL = jaxperm.NSGA2(population=24, crossovers=["ox"], mutations=["inversion", "insertion"])
both_paths = pytest.mark.parametrize("path", ["native", "vmap"])


@jax.tree_util.register_static
class AsOnAccelerator(Batching):
    """Runs on the CPU what a GPU would be given."""

    is_on_cpu = False


def slow(*values):
    """A case that only `make test-slow` runs."""
    return pytest.param(*values, marks=pytest.mark.slow)


def quick_only(cases, *quick):
    return [case if case in quick else slow(case) for case in cases]


def slow_only(cases, *chosen):
    return [slow(case) if case in chosen else case for case in cases]


@functools.cache
def mapped(function, path):
    """The function over rows, as that batching path runs it."""
    return jax.jit(lambda *batch: Batching.named(path).map(function, *batch))


@functools.cache
def whole(function, path):
    return jax.jit(lambda *args: Batching.named(path).once(function, *args))


def permutations(rng, count, size):
    return np.array([rng.permutation(size) for _ in range(count)], np.int32)


class Assignment(jaxperm.Problem):
    """Sums `tables[k, position, node]`. Changing the tables makes many problems from one compiled step."""

    def __init__(self, tables, objectives=None, constraints=()):
        self.tables = np.asarray(tables)
        self.space = jaxperm.Space.permutation(self.tables.shape[1])
        self.objectives, self.constraints = objectives or {"cost": "min"}, constraints

    def evaluate(self, sequence):
        return self.tables[:, jnp.arange(len(sequence)), sequence].sum(axis=1)

    def plain(self, sequence):
        return self.tables[:, np.arange(len(sequence)), list(sequence)].sum(axis=1)

    def all_values(self):
        return np.array([self.plain(order) for order in itertools.permutations(range(self.space.nodes))])


def briefly(problem):
    return problem, dataclasses.replace(problem.presets()["default"].algorithm, improve_steps=20)


def sample(problem, name):
    return Path(str(files(f"jaxperm.problems.{problem}") / "samples" / name))


def written(path, text):
    path.write_text(text, encoding="utf-8")
    return path


def said(function, *args, **options):
    """What it returns, and its warnings and notes."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        outcome = function(*args, **options)
    return outcome, [f"{one.category.__name__}: {one.message}" for one in caught]


def pieces_of(instance):
    """All that its hash covers."""
    return [piece if isinstance(piece, str) else bytes(piece) for piece in _pieces(instance)]


SAMPLE_FILES = {
    "assets": "ridge.json",
    "carp": "town.dat",
    "cvrp": "square.vrp",
    "evacuation": "coast.json",
    "evrp": "valley.evrp",
    "firefighter": "woods.in",
    "maintenance": "grid.json",
}


def read_sample(problem):
    options = {"firefighters": 2} if problem == "firefighter" else {}
    return load_plugin(problem).read(sample(problem, SAMPLE_FILES[problem]), **options)


class Packing(jaxperm.Problem):
    """Items in a row, worth more in some places, under a weight limit and with a rule on the first."""

    space = jaxperm.Space.bounded([1, 0, 0, 0], [2, 3, 1, 2], max_length=6)
    objectives, constraints = {"worth": "max"}, ["weight", "first"]

    def __init__(self, seed=0, limit=13):
        self.worths = np.random.default_rng(seed).integers(1, 30, (6, 5)) * [[1, 1, 1, 1, 0]]
        self.weights, self.limit = np.array([2, 3, 5, 4, 0]), np.int32(limit)

    def evaluate(self, sequence):
        worth = self.worths[np.arange(6), sequence].sum()
        return worth, self.weights[sequence].sum() - self.limit, (sequence[0] != 3).astype("int32")

    def optimum(self):
        rows = (row for length in range(7) for row in itertools.product(range(4), repeat=length))
        valid = (
            np.array(row + (-1,) * (6 - len(row))) for row in rows if not defect(self.space, np.array(row))
        )
        return max(worth for worth, *excesses in map(self.evaluate, valid) if max(excesses) <= 0)


def tables(count=1, size=7, seed=0, dtype=np.float32):
    return np.random.default_rng(seed).integers(0, 100, (count, size, size)).astype(dtype)
