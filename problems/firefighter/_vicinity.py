"""The surroundings of the fire as a small problem of their own.

On a large graph, no small change to a loose fire's barrier leads towards a ring that holds. Near the fire,
a price on the rim does, and replays are cheap.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxperm.kernels import compact, take
from jaxperm.kernels.types import Genes, Key

from .._shared._labels import Labels
from .._shared._size_classes import enlarged
from ._annealing import annealed, whole_worth
from ._graph import Graph, graph_of
from ._instance import Instance

_SIZE = 1024
_MOST_MOVES = 4096
# A vertex on the rim also stands for what the fire would reach through it.
_RIM_FACTOR = 8


class Vicinity(NamedTuple):
    graph: Graph
    worth: Int[Array, "M size"]
    vertices: Int[Array, "size"]
    numbers: Int[Array, "n"]
    """Each vertex's number in the small graph, or -1."""

    def padded(self, size: int) -> "Vicinity":
        return self._replace(numbers=enlarged(self.numbers, size, fill=-1))


def vicinity_of(instance: Instance, firefighters: int, worth: Float[np.ndarray, "M n"]) -> Vicinity | None:
    """None if the fire cannot get far beyond it, or starts in too many places to be ringed within it."""
    nearest_first = np.concatenate(instance.layers)
    if instance.size <= 2 * _SIZE or len(nearest_first) <= _SIZE or len(instance.fires) > _SIZE // 16:
        return None
    vertices = nearest_first[:_SIZE]
    numbers = np.full(instance.size, -1, np.int32)
    numbers[vertices] = np.arange(_SIZE)
    tails, heads = instance.arcs_from(vertices)
    arcs = np.column_stack([tails, numbers[heads]])
    inside = arcs[:, 1] >= 0
    small = Instance(Labels(range(_SIZE)), arcs[inside], numbers[instance.fires])
    on_rim = np.bincount(tails[~inside], minlength=_SIZE) > 0
    weighted = whole_worth(worth[:, vertices]) * np.where(on_rim, _RIM_FACTOR, 1)
    parts: list[Any] = [array.astype(np.int32) for array in (weighted, vertices, numbers)]
    return Vicinity(graph_of(small, firefighters), *parts)


def anneal_nearby(key: Key, vicinity: Vicinity, rows: list[int], sequence: Genes, moves: int) -> Genes:
    """Puts an improved order of the nearby vertices first. `moves` is what the whole graph would get."""
    numbers = take(vicinity.numbers, sequence)
    worth = jnp.stack([vicinity.worth[row] for row in rows])
    affordable = jnp.maximum(
        moves, jnp.minimum(_MOST_MOVES, jnp.float32(moves) * (len(sequence) / _SIZE)).astype(jnp.int32)
    )
    improved = annealed(key, vicinity.graph, worth, compact(numbers, numbers >= 0)[:_SIZE], affordable)
    return jnp.concatenate([take(vicinity.vertices, improved), compact(sequence, numbers < 0)[:-_SIZE]])
