"""Two problems as a user would write them, for the study of adaptation."""

from typing import Self

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxperm import NSGA2, Preset, Problem, Space, Stop


def _distances(rng: np.random.Generator, size: int) -> Float[np.ndarray, "n n"]:
    points = rng.random((size, 2))
    return np.linalg.norm(points[:, None] - points[None], axis=-1)


class TSP(Problem):
    objectives = {"length": "min"}

    def __init__(self, distances: Float[np.ndarray, "n n"]) -> None:
        self.space, self.distances = Space.permutation(len(distances)), distances

    @classmethod
    def random(cls, size: int, seed: int) -> Self:
        return cls(_distances(np.random.default_rng(seed), size))

    def evaluate(self, sequence: Int[Array, "n"]) -> Float[Array, ""]:
        return jnp.asarray(self.distances)[sequence, jnp.roll(sequence, 1)].sum()

    def presets(self) -> dict[str, Preset]:
        """Under "paper", the engine's own choice of operators, without local search."""
        return super().presets() | {"paper": Preset(NSGA2(), Stop(seconds=10))}


class QAP(Problem):
    objectives = {"transport": "min", "separation": "max"}

    def __init__(self, distances: Float[np.ndarray, "n n"], flows: Float[np.ndarray, "2 n n"]) -> None:
        self.space, self.distances, self.flows = Space.permutation(len(distances)), distances, flows

    @classmethod
    def random(cls, size: int, seed: int) -> Self:
        rng = np.random.default_rng(seed)
        return cls(_distances(rng, size), rng.random((2, size, size)) ** 4)

    def evaluate(self, sequence: Int[Array, "n"]) -> Float[Array, "2"]:
        return (self.flows * jnp.asarray(self.distances)[sequence][:, sequence][None]).sum(axis=(1, 2))

    def presets(self) -> dict[str, Preset]:
        """Under "paper", also two crossovers that score many sequences for each child."""
        algorithm = NSGA2(crossovers=("ox", "pmx", "cx", "spx", "eulx"))
        return super().presets() | {"paper": Preset(algorithm, Stop(seconds=10))}
