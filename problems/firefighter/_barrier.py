"""Plans as unordered sets of defended vertices, which is how the local search sees them.

With a barrier in place, the fire reaches each vertex at a known step. The barrier can be built in time
exactly if, by every step t, it has been reached at no more than t times as many vertices as there are
firefighters. Each turn that it leaves over saves one more vertex, of those that burn last.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Int

from jaxperm.kernels import (
    count,
    count_before,
    for_any_row,
    load,
    scatter,
    sort_order,
    store,
    take,
    with_sequential_form,
)
from jaxperm.kernels.types import Flag, Genes, Index

from ._graph import Graph, VertexMask, Walk, next_to

Steps = Int[Array, "n"]
# The loss of a barrier that cannot be built in time.
TOO_LATE = 2**30


class Weights(NamedTuple):
    vertices: Int[Array, "n"]
    """What it costs to lose each vertex. Fires cost nothing."""
    spare_turn: Index
    """What a turn left over is sure to save."""


class Tally(NamedTuple):
    step: Index
    spare: Index
    lost: Index
    loss: Index

    @classmethod
    def start(cls) -> "Tally":
        return cls(jnp.int32(0), jnp.int32(0), jnp.int32(0), jnp.int32(0))

    def add(self, graph: Graph, weights: Weights, defended: Index, lost: Index) -> "Tally":
        """Closes a step in which the fire met this many defended vertices and took this much."""
        spare, lost = self.spare - defended, self.lost + lost
        loss = jnp.where(spare < 0, TOO_LATE, jnp.maximum(self.loss, lost - spare * weights.spare_turn))
        return Tally(
            self.step + 1, jnp.minimum(spare + graph.firefighters, len(weights.vertices)), lost, loss
        )


def _assess_by_queue(
    graph: Graph, weights: Weights, barrier: VertexMask, limit: Index
) -> tuple[Index, Steps]:
    def advance(carry: tuple[Walk, Steps, Tally]) -> tuple[Walk, Steps, Tally]:
        walk, steps, tally = carry

        def visit(vertex: Index, sums: tuple[Steps, Index, Index]) -> tuple[Flag, tuple[Steps, Index, Index]]:
            steps, defended, lost = sums
            holds = load(barrier, vertex)
            lost += jnp.where(holds, 0, load(weights.vertices, vertex))
            return ~holds, (store(steps, vertex, tally.step), defended + holds, lost)

        walk, (steps, defended, lost) = walk.advance(graph, visit, (steps, jnp.int32(0), jnp.int32(0)))
        return walk, steps, tally.add(graph, weights, defended, lost)

    start = Walk.start(graph), jnp.zeros_like(weights.vertices), Tally.start()
    _, steps, tally = lax.while_loop(
        lambda carry: carry[0].has_front & (carry[2].loss <= limit), advance, start
    )
    return tally.loss, steps


@with_sequential_form(_assess_by_queue)
def assess(graph: Graph, weights: Weights, barrier: VertexMask, limit: Index) -> tuple[Index, Steps]:
    """The loss with this barrier, and the step at which each vertex is reached: 0 for fires and for never.

    Gives up once the loss exceeds `limit`.
    """

    def advance(carry: tuple[VertexMask, Steps, Tally]) -> tuple[VertexMask, Steps, Tally]:
        front, steps, tally = carry
        burning, steps = front & ~barrier, jnp.where(front, tally.step, steps)
        lost = jnp.where(burning, weights.vertices, 0).sum(dtype=jnp.int32)
        tally = tally.add(graph, weights, count(front & barrier), lost)
        return next_to(graph, burning) & (steps == 0) & ~graph.fires & (tally.loss <= limit), steps, tally

    # A step without a front only adds spare turns, which cannot raise the loss.
    start = graph.fires & (limit >= 0), jnp.zeros_like(weights.vertices), Tally.start()
    _, steps, tally = lax.while_loop(lambda carry: for_any_row(carry[0].any()), advance, start)
    return tally.loss, steps


def as_sequence(graph: Graph, barrier: VertexMask, steps: Steps) -> Genes:
    """The barrier and as many late burners as there are turns for, most urgent first; then the others."""
    size = len(steps)
    order = sort_order(steps)
    steps, in_barrier = take(steps, order), take(barrier, order)
    reached = steps > 0
    # Bounded, so that the product cannot overflow.
    turns = jnp.minimum(steps, size // jnp.maximum(graph.firefighters, 1) + 1) * graph.firefighters
    must_burn = jnp.where(reached, count_before(reached) + 1 - turns, 0).max()
    chosen = reached & (in_barrier | (count_before(reached & ~in_barrier) >= must_burn))
    return scatter(order, jnp.where(chosen, count_before(chosen), size - 1 - count_before(~chosen)))
