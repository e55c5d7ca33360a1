"""The graph on the device, and the two ways in which kernels walk it."""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Int

from jaxperm.kernels import iota, load, loop, store, take, with_sequential_form
from jaxperm.kernels.types import Flag, Index

from .._shared._size_classes import enlarged, prolonged
from ._bit_sets import BitRows, bit_rows, touching, unpacked, unsigned
from ._instance import Instance

Carry = TypeVar("Carry")
VertexMask = Bool[Array, "n"]
FIRE, UNREACHED = -1, 2**30
# So many arcs are listed at once, or half as many if the mean degree is lower than this.
_BLOCK, _SPARSE = 16, 6
# Their bit rows take under a megabyte, which a core's cache holds. A size class ends here.
_MOST_VERTICES_IN_BITS = 2560


class Graph(NamedTuple):
    starts: Int[Array, "n+1"]
    neighbours: Int[Array, "arcs"]
    """Padded to a power of two."""
    fires: VertexMask
    fires_first: Int[Array, "n+1"]
    fire_count: Index
    firefighters: Index
    rows: BitRows | None
    vertices: Index
    """Only so many are real. The rest pad the tables, and have no edges."""

    def padded(self, size: int) -> "Graph":
        return self._replace(
            starts=prolonged(self.starts, 0, size + 1),
            fires=enlarged(self.fires, size),
            fires_first=enlarged(self.fires_first, size + 1),
            rows=enlarged(self.rows, size, -(-size // 32)),
        )


def graph_of(instance: Instance, firefighters: int) -> Graph:
    starts, neighbours = instance.adjacency
    size, fires = instance.size, instance.fires
    arcs = max(2048, 1 << (len(neighbours) + _BLOCK).bit_length())
    parts: list[Any] = [
        starts.astype(np.int32),
        np.pad(neighbours, (0, arcs - len(neighbours))).astype(np.int32),
        np.bincount(fires, minlength=size) > 0,
        np.pad(fires, (0, size + 1 - len(fires))).astype(np.int32),
        np.int32(len(fires)),
        np.int32(min(firefighters, size)),
        bit_rows(starts, neighbours) if size <= _MOST_VERTICES_IN_BITS else None,
        np.int32(size),
    ]
    return Graph(*parts)


class Walk(NamedTuple):
    """A breadth-first search for the sequential forms.

    Each step lists the arcs out of the front, then follows them all. Two flat loops without branches
    are faster than a loop over each vertex's few arcs, whose length the CPU cannot predict.
    """

    marks: Int[Array, "n"]
    """The place in `heads` of the arc that reached each vertex; negative or UNREACHED if none did."""
    queue: Int[Array, "n+1"]
    front_start: Index
    front_end: Index
    heads: Int[Array, "arcs"]
    followed: Index

    @classmethod
    def start(cls, graph: Graph) -> "Walk":
        marks, zero = jnp.where(graph.fires, FIRE, UNREACHED).astype(jnp.int32), jnp.int32(0)
        return cls(marks, graph.fires_first, zero, graph.fire_count, jnp.zeros_like(graph.neighbours), zero)

    @property
    def has_front(self) -> Flag:
        return self.front_start < self.front_end

    def advance(
        self, graph: Graph, visit: Callable[[Index, Carry], tuple[Any, Carry]], carry: Carry
    ) -> tuple["Walk", Carry]:
        """`visit` sees each vertex of the front, and says whether the walk goes on from it."""

        width = _BLOCK // 2 if len(graph.neighbours) < _SPARSE * len(graph.fires) else _BLOCK

        def list_arcs(place: Index, state: tuple[Array, Index, Carry]) -> tuple[Array, Index, Carry]:
            heads, listed, carry = state
            vertex = unsigned(load(self.queue, unsigned(place)))
            passes, carry = visit(vertex, carry)
            first = load(graph.starts, vertex)
            degree = jnp.where(passes, load(graph.starts, vertex + 1) - first, 0)

            def copy(block: Index | int, heads: Array) -> Array:
                part = lax.dynamic_slice_in_dim(graph.neighbours, unsigned(first + block * width), width)
                return lax.dynamic_update_slice_in_dim(heads, part, unsigned(listed + block * width), 0)

            blocks = (degree + width - 1) >> (width.bit_length() - 1)
            return loop(1, blocks, copy, copy(0, heads)), listed + degree, carry

        def follow(arc: Index, state: tuple[Array, Array, Index]) -> tuple[Array, Array, Index]:
            marks, queue, length = state
            vertex = unsigned(load(heads, unsigned(arc)))
            marks = store(marks, vertex, jnp.minimum(load(marks, vertex), arc))
            return marks, store(queue, unsigned(length), vertex), length + (load(marks, vertex) == arc)

        heads, listed, carry = loop(
            self.front_start, self.front_end, list_arcs, (self.heads, self.followed, carry)
        )
        marks, queue, length = loop(self.followed, listed, follow, (self.marks, self.queue, self.front_end))
        return Walk(marks, queue, self.front_end, length, heads, listed), carry


def next_to(graph: Graph, vertices: VertexMask) -> VertexMask:
    """The neighbours of a set, for the data-parallel forms. Without bits, a running count over all arcs."""
    if graph.rows is not None:
        return touching(graph.rows, vertices)
    seen = jnp.pad(jnp.cumsum(take(vertices, graph.neighbours), dtype=jnp.int32), (1, 0))
    return jnp.diff(take(seen, graph.starts)) > 0


def _mark_neighbours(graph: Graph, vertex: Index) -> VertexMask:
    def mark(arc: Index, mask: VertexMask) -> VertexMask:
        return store(mask, load(graph.neighbours, arc), True)

    return loop(load(graph.starts, vertex), load(graph.starts, vertex + 1), mark, jnp.zeros_like(graph.fires))


@with_sequential_form(_mark_neighbours)
def _neighbours_by_arcs(graph: Graph, vertex: Index) -> VertexMask:
    return next_to(graph, iota(len(graph.fires)) == vertex)


def neighbours_of(graph: Graph, vertex: Index) -> VertexMask:
    if graph.rows is None:
        return _neighbours_by_arcs(graph, vertex)
    return unpacked(load(graph.rows, vertex), len(graph.fires))
