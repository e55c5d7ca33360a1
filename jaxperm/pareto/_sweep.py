"""The sequential form of ranking: one sweep, with a binary search over the fronts for each point.

A point is dominated by the earlier ones that are smaller in every column. Each front keeps its
points in a structure that answers that question: in O(1) for two objectives, O(log N) for three,
and by a scan for more.
"""

from collections.abc import Callable
from functools import reduce
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Int

from jaxperm.kernels import count, least, load, loop, store
from jaxperm.kernels._loops import element
from jaxperm.kernels.types import Flag, Index

_STRIP, _NEAR, _BAND_BITS = 32, 8, 7


class _Fronts(NamedTuple):
    empty: Any
    dominates: Callable[[Any, Index, Index], Flag]
    add: Callable[[Any, Index, Index], Any]


def rank_by_sweep(points: Int[Array, "N K"], distinct: Index, needed: Index) -> Int[Array, "N"]:
    size, columns = points.shape
    if columns == 1:
        return _rank_by_least_values(points[:, 0], distinct)
    kind = (_priority_trees if columns == 2 else _linked_lists)(points)

    def place(point: Index, carry: tuple[Any, Array, Index]) -> tuple[Any, Array, Index]:
        fronts, ranks, opened = carry
        front = _bisected(lambda front: kind.dominates(fronts, front, point), jnp.int32(0), opened)
        return kind.add(fronts, front, point), store(ranks, point, front), jnp.maximum(opened, front + 1)

    return loop(0, distinct, place, (kind.empty, jnp.full(size, size, jnp.int32), jnp.int32(0)))[1]


def _bisected(dominates: Callable[[Index], Flag], low: Index, high: Index, slack: int = 0) -> Index:
    """The first front that does not dominate, or one that is at most `slack` before it."""

    def halve(bounds: tuple[Index, Index]) -> tuple[Index, Index]:
        low, high = bounds
        middle = (low + high) >> 1
        behind = dominates(middle)
        return jnp.where(behind, middle + 1, low), jnp.where(behind, high, middle)

    return lax.while_loop(lambda bounds: bounds[0] + slack < bounds[1], halve, (low, high))[0]


def _rank_by_least_values(values: Int[Array, "N"], distinct: Index) -> Int[Array, "N"]:
    """The least value of each front rises with the front.

    The front of the latest point in the next lower band of values is a lower bound, and mostly a near one.
    """
    size = len(values)

    def place(point: Index, carry: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        (lows, latest, ranks), value = carry, element(values, point)
        band, start = (value >> _BAND_BITS).astype(jnp.uint32), point.astype(jnp.uint32)

        def dominates(front: Index) -> Flag:
            return element(lows, front) < value

        low = load(latest, band)
        low = _bisected(dominates, low, jnp.where(dominates(low + _NEAR), point, low), _NEAR)
        near = lax.dynamic_slice_in_dim(lows, low.astype(jnp.uint32), _NEAR)
        ranks = store(ranks, start, low + count(near < value))
        front = load(ranks, start)
        return store(lows, front.astype(jnp.uint32), value), store(latest, band + 1, front), ranks

    lows, ranks = (jnp.full(length, size, jnp.int32) for length in (size + _NEAR, size))
    return loop(0, distinct, place, (lows, jnp.zeros((size >> _BAND_BITS) + 2, jnp.int32), ranks))[2]


def _linked_lists(points: Int[Array, "N K"]) -> _Fronts:
    """A list holds a front's latest points, and then strips of earlier ones, each scanned at once.

    Node N ends a list, and higher ones are strips.
    """
    size, columns = points.shape

    def dominates(lists: tuple[Array, ...], front: Index, point: Index) -> Flag:
        (heads, following, strips, *_), own = lists, load(points, point)

        def is_no_match(node: Index) -> Flag:
            return (node < size) & (load(points, node) > own).any()

        def has_no_match(node: Index) -> Flag:
            excess = reduce(jnp.maximum, load(strips, node - size - 1) - own[:, None])
            return (node > size) & (least(excess) > 0)

        node = load(heads, front)
        for goes_on in (is_no_match, has_no_match):
            node = lax.while_loop(goes_on, lambda node: load(following, node), node)
        return node != size

    def add(lists: tuple[Array, ...], front: Index, point: Index) -> tuple[Array, ...]:
        heads, following, strips, counts, used = lists
        following, counts = (
            store(following, point, load(heads, front)),
            store(counts, front, load(counts, front) + 1),
        )
        is_full, strip = load(counts, front) % _STRIP == 0, size + 1 + used

        def pack(at: Index, carry: tuple[Array, Index]) -> tuple[Array, Index]:
            strips, node = carry
            entry = load(points, node)[None, :, None]
            return lax.dynamic_update_slice(strips, entry, (used, jnp.int32(0), at)), load(following, node)

        # Taking the new head from this loop orders its write after the read, which spares a copy.
        strips, rest = loop(0, _STRIP * is_full, pack, (strips, point))
        heads = store(heads, front, jnp.where(is_full, strip, rest))
        return heads, store(following, strip, rest), strips, counts, used + is_full

    strips, none = (
        jnp.zeros((size // _STRIP + 1, columns, _STRIP), jnp.int32),
        jnp.full(size, size, jnp.int32),
    )
    following = jnp.zeros(size + 1 + len(strips), jnp.int32)
    return _Fronts((none, following, strips, jnp.zeros_like(none), jnp.int32(0)), dominates, add)


def _priority_trees(points: Int[Array, "N 2"]) -> _Fronts:
    """A binary trie on the bits of y that is also a heap on z (McCreight, "Priority Search Trees").

    `links` holds the two children of point p at 2p and 2p + 1, and after those the root of each front.
    Point N stands for "none".
    """
    size = len(points)
    y, z = (jnp.append(points[:, column], jnp.int32(size)) for column in range(2))
    roots = 2 * (size + 1)
    top_bit = jnp.int32(max(size - 1, 1).bit_length() - 1)

    def dominates(links: Array, front: Index, point: Index) -> Flag:
        own_y, own_z = load(y, point), load(z, point)

        def descend(carry: tuple[Index, Index, Flag]) -> tuple[Index, Index, Flag]:
            node, bit, _ = carry
            side = (own_y >> bit) & 1
            left_is_better = (side == 1) & (load(z, load(links, 2 * node)) < own_z)
            return load(links, 2 * node + side), bit - 1, (load(y, node) < own_y) | left_is_better

        start = (load(links, roots + front), top_bit, jnp.bool_(False))
        return lax.while_loop(lambda carry: ~carry[2] & (load(z, carry[0]) < own_z), descend, start)[2]

    def add(links: Array, front: Index, point: Index) -> Array:
        def sink(carry: tuple[Array, ...]) -> tuple[Array, ...]:
            links, slot, resident, left, right, carried, bit = carry
            displaces = load(z, carried) < load(z, resident)
            stays, carried = jnp.where(displaces, carried, resident), jnp.where(displaces, resident, carried)
            links = store(store(store(links, slot, stays), 2 * stays, left), 2 * stays + 1, right)
            return visit(links, 2 * stays + ((load(y, carried) >> bit) & 1), carried, bit - 1)

        def visit(links: Array, slot: Index, carried: Index, bit: Index) -> tuple[Array, ...]:
            node = load(links, slot)
            return links, slot, node, load(links, 2 * node), load(links, 2 * node + 1), carried, bit

        return lax.while_loop(
            lambda carry: carry[5] < size, sink, visit(links, roots + front, point, top_bit)
        )[0]

    return _Fronts(jnp.full(roots + size, size, jnp.int32), dominates, add)
