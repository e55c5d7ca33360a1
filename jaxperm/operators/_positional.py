"""Crossovers that copy parts of aligned parents. A child may hold marks, and be too long."""

import jax.numpy as jnp
from jaxtyping import Array, Bool

from jaxperm.kernels import compact, count, count_before, iota, random, take
from jaxperm.kernels.types import Index, Key
from jaxperm.operators._alignment import Pair
from jaxperm.operators._bounds import Bounds, Nodes
from jaxperm.operators._cycles import with_shortest_cycle

Flags = Bool[Array, "W"]
_LEAST_PRESERVED = 10


def interleaved(bounds: Bounds, kept: Nodes, keep: Flags, fillers: Nodes, usable: Flags) -> Nodes:
    """`kept` where it is kept, and the usable fillers in the other positions and beyond."""
    keep, kept = jnp.pad(keep, (0, len(fillers))), jnp.pad(kept, (0, len(fillers)))
    used = count_before(~keep)
    filled = jnp.where(used < count(usable), take(compact(fillers, usable), used), bounds.end)
    return jnp.where(keep, kept, filled)


def _left_over(bounds: Bounds, pair: Pair, keep: Flags) -> Flags:
    """The positions of y, without as many occurrences of each node as are kept of x.

    Those go first that stand where x has them, or like parents would give an unlike child. Then the earliest.
    """
    others = jnp.where(keep & (pair.x == pair.y), bounds.end, pair.y)
    _, kept = bounds.tally(jnp.where(keep & (pair.x != pair.y), pair.x, bounds.end))
    return (bounds.tally(others)[0] >= take(kept, others)) & (others != bounds.end)


def _within(pair: Pair, start: Index, end: Index) -> Flags:
    return (start <= iota(len(pair.x))) & (iota(len(pair.x)) < end)


def keep_nodes(bounds: Bounds, pair: Pair, chosen: Bool[Array, "n+2"]) -> Nodes:
    return interleaved(bounds, pair.x, take(chosen, pair.x), pair.y, ~take(chosen, pair.y))


def node_based(key: Key, bounds: Bounds, pair: Pair) -> Nodes:
    """NBX: random nodes stand where they do in x, and the rest in y's order."""
    return keep_nodes(bounds, pair, random.chance(key, iota(len(bounds.lower)), 0.5))


def position_based(key: Key, bounds: Bounds, pair: Pair) -> Nodes:
    """PBX: random positions of x stay, and what is left of y fills the others."""
    keep = random.chance(key, iota(len(pair.x)), 0.5)
    return interleaved(bounds, pair.x, keep, pair.y, _left_over(bounds, pair, keep))


def reorder_nodes(bounds: Bounds, pair: Pair, chosen: Bool[Array, "n+2"]) -> Nodes:
    return keep_nodes(bounds, Pair(pair.y, pair.x, pair.size), ~chosen)


def order_based(key: Key, bounds: Bounds, pair: Pair) -> Nodes:
    """OBX: random nodes, which fill as many positions in both parents, take x's order in y's places."""
    coins = random.chance(key, iota(len(bounds.lower)), 0.5)
    is_even = count(take(coins, pair.x)) == count(take(coins, pair.y))
    # Taken together, the nodes whose counts differ always fill as many positions in both.
    is_free = is_even | (bounds.tally(pair.x)[1] == bounds.tally(pair.y)[1])
    return reorder_nodes(bounds, pair, jnp.where(is_free, coins, coins[-1]))


def keep_segment(bounds: Bounds, pair: Pair, start: Index, end: Index) -> Nodes:
    x, y, size = pair
    turned = jnp.where(iota(len(x)) < size - end, iota(len(x)) + end, iota(len(x)) + end - size)
    usable = take(_left_over(bounds, pair, _within(pair, start, end)), turned) & (iota(len(x)) < size)
    fillers, behind, here = compact(take(y, turned), usable), size - end, iota(2 * len(x))
    past_front = here - (count(usable) - behind)
    past_segment = past_front - (end - start)
    back = jnp.where(past_segment < behind, take(fillers, past_segment), bounds.end)
    rest = jnp.where(past_segment < 0, take(x, start + past_front), back)
    return jnp.where(past_front < 0, take(fillers, behind + here), rest)


def order(key: Key, bounds: Bounds, pair: Pair) -> Nodes:
    """OX: a segment of x stays. What is left of y follows it from the segment's end, wrapping round."""
    return keep_segment(bounds, pair, *random.segment(key, pair.size))


def maximal_preservative(key: Key, bounds: Bounds, pair: Pair) -> Nodes:
    """MPX: a segment of less than half of x, and then what is left of y."""
    shortest = jnp.where(pair.size > 2 * _LEAST_PRESERVED, _LEAST_PRESERVED, 1)
    lengths = jnp.maximum((pair.size - 1) // 2 - shortest + 1, 1)
    length = jnp.minimum(shortest + random.below(key, 0, lengths), pair.size)
    start = random.below(key, 1, pair.size - length + 1)
    keep = _within(pair, start, start + length)
    usable = jnp.concatenate([keep, _left_over(bounds, pair, keep)])
    return jnp.where(usable, jnp.concatenate([pair.x, pair.y]), bounds.end)


def alternating_position(key: Key, bounds: Bounds, pair: Pair) -> Nodes:
    """APX: the parents take turns, and a node is skipped once it occurs as often as in x."""
    riffled = jnp.stack([pair.x, pair.y], axis=1).ravel()
    return jnp.where(bounds.tally(riffled)[0] < take(bounds.tally(pair.x)[1], riffled), riffled, bounds.end)


def cycle(key: Key, bounds: Bounds, pair: Pair) -> Nodes:
    """CX: the shortest cycle of positions through the first comes from x, and the rest from y."""
    return with_shortest_cycle(bounds, pair.x, pair.y)
