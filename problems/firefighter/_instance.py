"""An instance on the host, with vertices numbered from 0."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from jaxtyping import Float, Int

from .._shared._labels import Labels

Vertices = Int[np.ndarray, "k"]


@dataclass(frozen=True, eq=False)
class Instance:
    labels: Labels
    edges: Int[np.ndarray, "m 2"]
    """Undirected. Loops and repeats are allowed, and change nothing."""
    fires: Vertices
    values: dict[str, Float[np.ndarray, "n"]] = field(default_factory=dict)

    @property
    def size(self) -> int:
        return len(self.labels)

    @cached_property
    def adjacency(self) -> tuple[Int[np.ndarray, "n+1"], Int[np.ndarray, "arcs"]]:
        """The neighbours of v are `neighbours[starts[v]:starts[v + 1]]`."""
        u, v = self.edges[self.edges[:, 0] != self.edges[:, 1]].astype(np.int64).T
        tails, neighbours = np.divmod(
            distinct(np.concatenate([u * self.size + v, v * self.size + u])), self.size
        )
        return np.searchsorted(tails, np.arange(self.size + 1)), neighbours

    @cached_property
    def layers(self) -> list[Vertices]:
        """The vertices by their distance from the fire."""
        untouched, layers = np.ones(self.size, bool), [self.fires]
        while len(layers[-1]):
            untouched[layers[-1]] = False
            layers.append(self.next_to(layers[-1], untouched))
        return layers[:-1]

    def arcs_from(self, vertices: Vertices) -> tuple[Int[np.ndarray, "arcs"], Int[np.ndarray, "arcs"]]:
        """For each arc out of these vertices, its tail's position among them, and its head."""
        starts, neighbours = self.adjacency
        degrees = starts[vertices + 1] - starts[vertices]
        owners = np.repeat(np.arange(len(vertices)), degrees)
        return owners, neighbours[(starts[vertices + 1] - degrees.cumsum())[owners] + np.arange(len(owners))]

    def next_to(self, vertices: Vertices, untouched: np.ndarray[Any, np.dtype[np.bool_]]) -> Vertices:
        """The untouched neighbours of these vertices."""
        heads = self.arcs_from(vertices)[1]
        return distinct(heads[untouched[heads]])


def distinct(numbers: Vertices) -> Vertices:
    """`np.unique`, which is many times slower on large arrays."""
    ordered = np.sort(numbers)
    return ordered[np.diff(ordered, prepend=-1) != 0]
