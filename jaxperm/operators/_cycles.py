"""The kernel of CX for parents in which nodes repeat. Position `i` leads from node `x[i]` to node `y[i]`."""

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from jaxperm.kernels import for_any_row, invert, iota, load, store, take, with_sequential_form
from jaxperm.kernels.types import Flag, Index
from jaxperm.operators._bounds import Bounds, Counts, Groups, Nodes


def _searched_with_a_queue(bounds: Bounds, x: Nodes, y: Nodes) -> Nodes:
    groups = Groups.of(x, len(bounds.lower))
    positions, unseen = invert(groups.slots), jnp.full_like(bounds.lower, -1)

    def visit(carry: tuple[Array, ...]) -> tuple[Array, ...]:
        entries, queue, head, tail = carry
        node = load(queue, head)

        def follow(state: tuple[Array, ...]) -> tuple[Array, Array, Array, Array]:
            entries, queue, tail, slot = state
            position = load(positions, slot)
            target = load(y, position)
            entries = store(
                entries, target, jnp.where(load(entries, target) < 0, position, load(entries, target))
            )
            return entries, store(queue, tail, target), tail + (load(entries, target) == position), slot + 1

        first = load(groups.starts, node)
        last = first + load(groups.counts, node)
        entries, queue, tail, _ = lax.while_loop(
            lambda state: state[3] < last, follow, (entries, queue, tail, first)
        )
        return entries, queue, head + 1, tail

    def searches(carry: tuple[Array, ...]) -> Flag:
        return (carry[2] < carry[3]) & (load(carry[0], x[0]) < 0)

    start: tuple[Array, ...] = (
        store(unseen, y[0], 0),
        jnp.full(len(unseen) + 1, y[0]),
        jnp.int32(0),
        jnp.int32(1),
    )
    entries = lax.while_loop(searches, visit, start)[0]

    def copy(carry: tuple[Nodes, Index]) -> tuple[Nodes, Index]:
        child, position = carry
        return store(child, position, load(x, position)), load(entries, load(x, position))

    closing = load(entries, x[0])
    child, _ = lax.while_loop(lambda carry: carry[1] > 0, copy, (store(y, 0, x[0]), closing))
    return jnp.where(closing < 0, x, child)


@with_sequential_form(_searched_with_a_queue)
def with_shortest_cycle(bounds: Bounds, x: Nodes, y: Nodes) -> Nodes:
    """x on the shortest cycle through position 0, and y elsewhere. Without a cycle, just x.

    Of equally short ones it takes that which leaves each node by the earliest position. The search goes
    backwards from x[0], and finds that exit for all nodes at one distance in a step.
    """
    size = len(x)

    def reach_further(carry: tuple[Counts, Flag]) -> tuple[Counts, Flag]:
        exits = carry[0]
        is_exit = (take(exits, y) < size) & (take(exits, x) == size)
        exits = exits.at[x].min(jnp.where(is_exit, iota(size), size))
        return exits, is_exit.any() & (load(exits, y[0]) == size)

    start = jnp.where(iota(len(bounds.lower)) == x[0], 0, jnp.int32(size)), jnp.bool_(True)
    exits = lax.while_loop(lambda carry: for_any_row(carry[1]), reach_further, start)[0]
    has_cycle = load(exits, y[0]) < size
    # By doubling: each round marks as many further positions as are marked already.
    following, is_on_cycle = jnp.where(has_cycle, take(exits, y), 0), iota(size) == 0
    for _ in range((size - 1).bit_length()):
        is_on_cycle = is_on_cycle.at[jnp.where(is_on_cycle, following, size)].set(True, mode="drop")
        following = take(following, following)
    return jnp.where(is_on_cycle | ~has_cycle, x, y)
