"""The searches by which `jaxperm doctor` compares a device with the CPU."""

import statistics
import tempfile
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxperm._model._space import Space
from jaxperm._model._stop import Stop
from jaxperm._running._plugins import load_plugin
from jaxperm._running._solve import solve
from jaxperm.algorithms._parameters import NSGA2, Algorithm, Memetic
from jaxperm.algorithms._problem import Problem
from jaxperm.kernels.types import Genes

_CITIES, _CUSTOMERS, _GENERATIONS = 64, 400, 5


class TwoCosts(Problem):
    """The second is a product of floats, which is exact only if an accelerator does not cut their digits."""

    objectives = {"by index": "min", "by product": "min"}

    def __init__(self) -> None:
        self.space = Space.permutation(_CITIES)
        self.links, places = np.random.default_rng(0).integers(
            10**5, size=(2, _CITIES, _CITIES), dtype=np.int32
        )
        self.places = places.astype(np.float32)

    def evaluate(self, tour: Genes) -> tuple[Array, Array]:
        placed = jax.nn.one_hot(tour, _CITIES) @ self.places
        return jnp.asarray(self.links)[tour, jnp.roll(tour, 1)].sum(), jnp.trace(placed)


def _workloads() -> Iterator[tuple[str, Problem, Algorithm]]:
    yield (
        "2,048 tours with two costs",
        TwoCosts(),
        NSGA2(population=2048, crossovers=["ox"], mutations=["inversion"]),
    )
    for name, title, options, algorithm in (
        (
            "cvrp",
            "64 sweeps of 256 moves on a routing plan",
            {"customers": _CUSTOMERS},
            Memetic(population=256, improve_steps=64, sweeps=True),
        ),
        ("firefighter", "256 fires", {}, NSGA2(population=256, crossovers=[], mutations=["insertion"])),
    ):
        yield title, _generated(name, options), algorithm


def _generated(name: str, options: dict[str, Any]) -> Problem:
    plugin = load_plugin(name)
    assert plugin.generate
    usual = {option.name: option.default for option in plugin.generate_options}
    with tempfile.TemporaryDirectory() as scratch:
        path, *_ = plugin.generate(Path(scratch, f"instance{plugin.ending}"), 0, **usual | options)
        return plugin.read(
            path, **{option.name: 2 for option in plugin.options if option.name == "firefighters"}
        )


def outcomes(path: str) -> Iterator[tuple[Any, ...]]:
    """For each search: its name, its solutions, and the seconds of its start and of a generation."""
    for name, problem, algorithm in _workloads():
        times: list[float] = []
        result = solve(
            problem,
            Stop(generations=_GENERATIONS),
            algorithm=algorithm,
            batching=path,
            callback=lambda now, times=times: times.append(now.seconds),  # type: ignore[misc]
        )
        generation = statistics.median(after - before for before, after in pairwise(times[1:]))
        yield (
            name,
            [(one.objectives, one.plan) for one in result.solutions],
            times[1] - generation,
            generation,
        )
