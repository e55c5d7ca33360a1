"""When the fire reaches each vertex, kept up to date while the barrier changes.

A change touches only the vertices whose step it alters. Those that lose their last way in are cut off, then
take the earliest step that a neighbour still offers, and pass it on. A journal lets a change be undone.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeVar

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Int

from jaxperm.kernels import load, loop, store
from jaxperm.kernels.types import Flag, Index

from ._barrier import Steps, Weights
from ._bit_sets import unsigned
from ._graph import Graph, VertexMask

Carry = TypeVar("Carry")
NEVER = 2**29


def element(array: Int[Array, "n"], index: Index | int) -> Index:
    """Any index out of range, even a negative one, reads the last."""
    return load(array, unsigned(jnp.asarray(index)))


class Terrain(NamedTuple):
    graph: Graph
    weights: Weights

    def around(
        self, vertex: Index, when: Flag, visit: Callable[[Index, Carry], Carry], carry: Carry
    ) -> Carry:
        first, end = element(self.graph.starts, vertex), element(self.graph.starts, vertex + 1)
        return loop(
            first,
            jnp.where(when, end, first),
            lambda arc, carry: visit(element(self.graph.neighbours, arc), carry),
            carry,
        )


def burns(mark: Index) -> Flag:
    return (mark < NEVER) & (mark & 1 == 0)


def holds(mark: Index) -> Flag:
    return (mark < NEVER) & (mark & 1 == 1)


class Arrival(NamedTuple):
    marks: Int[Array, "n"]
    """Twice the step, or NEVER; and one more in the barrier."""
    sums: Int[Array, "2n+2"]
    """By mark: the worth that burns in a step, and the number of defended vertices that it meets."""
    highest: Index
    """No mark below NEVER is higher."""
    touched: Int[Array, "3n"]
    former: Int[Array, "3n"]
    entries: Index
    """Of the journal, which has each touched vertex with its former mark."""

    @classmethod
    def of(cls, terrain: Terrain, barrier: VertexMask, steps: Steps) -> "Arrival":
        size, zero = len(steps), jnp.int32(0)
        marks = jnp.where((steps > 0) | terrain.graph.fires, 2 * steps + barrier, NEVER)
        amounts = jnp.where(barrier, 1, terrain.weights.vertices)

        def add(vertex: Index, sums: Array) -> Array:
            return _added(sums, element(marks, vertex), element(amounts, vertex))

        sums = loop(0, size, add, jnp.zeros(2 * size + 2, jnp.int32))
        journal = jnp.zeros(3 * size, jnp.int32)
        return cls(marks, sums, 2 * steps.max() + 1, journal, journal, zero)

    @property
    def barrier_and_steps(self) -> tuple[VertexMask, Steps]:
        return holds(self.marks), jnp.where(self.marks < NEVER, self.marks >> 1, 0)

    def marked(
        self, terrain: Terrain, vertex: Index, mark: Index, when: Flag, noted: bool = True
    ) -> "Arrival":
        # Read outside the loop that writes, or XLA would copy the marks.
        former = element(self.marks, vertex)

        def write(_: Index, now: Arrival) -> Arrival:
            worth = element(terrain.weights.vertices, vertex)
            sums = _added(now.sums, former, -jnp.where(former & 1, 1, worth))
            now = now._replace(
                marks=store(now.marks, unsigned(vertex), mark),
                sums=_added(sums, mark, jnp.where(mark & 1, 1, worth)),
                highest=jnp.maximum(now.highest, jnp.where(mark < NEVER, mark, 0)),
            )
            if not noted:
                return now
            return now._replace(
                touched=store(now.touched, unsigned(now.entries), vertex),
                former=store(now.former, unsigned(now.entries), former),
                entries=now.entries + 1,
            )

        return loop(0, when.astype(jnp.int32), write, self)

    def settled(self, terrain: Terrain, is_fenced: Flag, most: Index) -> "Arrival":
        """Follows up the marks in the journal. Gives up, with wrong marks, once that has `most` entries.

        If `is_fenced`, the vertices that the fire newly reaches join the barrier.
        """

        def earliest_offer(now: Arrival, vertex: Index, when: Flag) -> Index:
            def offer(neighbour: Index, least: Index) -> Index:
                mark = element(now.marks, neighbour)
                return jnp.where(burns(mark), jnp.minimum(least, mark + 2), least)

            return terrain.around(vertex, when, offer, jnp.int32(NEVER))

        def cut_off(entry: Index, now: Arrival) -> Arrival:
            former = element(now.former, entry)

            def visit(child: Index, now: Arrival) -> Arrival:
                mark = element(now.marks, child)
                is_child = (former + 1 < mark) & (mark < NEVER)
                is_orphan = is_child & (earliest_offer(now, child, is_child) > mark)
                return now.marked(terrain, child, NEVER | mark & 1, is_orphan)

            return terrain.around(element(now.touched, entry), burns(former), visit, now)

        def rejoin(entry: Index, now: Arrival) -> Arrival:
            vertex = element(now.touched, entry)
            mark = element(now.marks, vertex)
            offer = earliest_offer(now, vertex, mark >= NEVER)
            return now.marked(terrain, vertex, offer | mark & 1, offer < NEVER, noted=False)

        def pass_on(entry: Index, now: Arrival) -> Arrival:
            vertex = element(now.touched, entry)
            offer = element(now.marks, vertex) + 2

            def visit(neighbour: Index, now: Arrival) -> Arrival:
                mark = element(now.marks, neighbour)
                is_defended = mark & 1 | (mark >= NEVER) & is_fenced
                return now.marked(terrain, neighbour, offer | is_defended, offer + 1 < mark)

            return terrain.around(vertex, burns(offer - 2), visit, now)

        now = self
        for follow in (cut_off, rejoin, pass_on):
            now = lax.while_loop(
                lambda carry: (carry[0] < carry[1].entries) & (carry[1].entries < most),
                lambda carry, follow=follow: (carry[0] + 1, follow(*carry)),  # type: ignore[misc]
                (jnp.int32(0), now),
            )[1]
        return now

    def undone(self, terrain: Terrain, when: Flag) -> "Arrival":
        """Empties the journal in any case."""

        def restore(back: Index, now: Arrival) -> Arrival:
            entry = self.entries - 1 - back
            return now.marked(terrain, element(now.touched, entry), element(now.former, entry), when, False)

        return loop(0, jnp.where(when, self.entries, 0), restore, self)._replace(entries=jnp.int32(0))


def _added(sums: Int[Array, "2n+2"], mark: Index, amount: Index) -> Int[Array, "2n+2"]:
    """The last place, which no step has, takes what is never reached."""
    return store(sums, unsigned(mark), element(sums, mark) + amount)
