"""The data-parallel form of ranking.

A point is dominated by the earlier ones that are smaller in every column. Two and three objectives
take one loop trip per front, of O(N) and O(N log N) work. More take quadratic work, in strips.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Int

from jaxperm.kernels import iota, loop
from jaxperm.kernels.types import Index

_STRIP = 128
_DominatedWithin = Callable[[Bool[Array, "N"]], Bool[Array, "N"]]


def rank_in_parallel(points: Int[Array, "N K"], count: Index, needed: Index) -> Int[Array, "N"]:
    size, columns = points.shape
    if columns > 2:
        return _rank_in_strips(points, count)
    is_dominated = _by_running_minimum(points[:, 0]) if columns == 1 else _by_halves(*points.T)

    def peel(carry: tuple[Array, Index]) -> tuple[Array, Index]:
        ranks, front = carry
        remaining = (ranks == size) & (iota(size) < count)
        return jnp.where(remaining & ~is_dominated(remaining), front, ranks), front + 1

    def is_short(carry: tuple[Array, Index]) -> Array:
        return jnp.sum(carry[0] < size) < jnp.minimum(count, needed)

    return lax.while_loop(is_short, peel, (jnp.full(size, size, jnp.int32), jnp.int32(0)))[0]


def _by_running_minimum(y: Int[Array, "N"]) -> _DominatedWithin:
    return lambda remaining: lax.cummin(jnp.where(remaining, y, len(y))) < y


def _by_halves(y: Int[Array, "N"], z: Int[Array, "N"]) -> _DominatedWithin:
    """Any two points fall into the two halves of one block, at one level of a merge sort.

    With every block ordered by y, a running minimum of z over its first half finds the dominated
    points of its second half. All levels are rows of one array.
    """
    size = len(y)
    levels = iota(max(size - 1, 1).bit_length())[:, None]
    blocks = iota(size)[None] >> (levels + 1)
    order = jax.vmap(lambda block: jnp.lexsort((y, block)))(blocks).astype(jnp.int32)
    back = jnp.argsort(order, axis=1)
    in_second_half = (order >> levels) & 1 == 1
    ordered_z = z[order]

    def least_in_block(left: tuple[Array, Array], right: tuple[Array, Array]) -> tuple[Array, Array]:
        return right[0], jnp.where(left[0] == right[0], jnp.minimum(left[1], right[1]), right[1])

    def is_dominated(remaining: Bool[Array, "N"]) -> Bool[Array, "N"]:
        offered = jnp.where(remaining[order] & ~in_second_half, ordered_z, size)
        _, least = lax.associative_scan(least_in_block, (blocks, offered), axis=1)
        return jnp.take_along_axis(in_second_half & (least < ordered_z), back, axis=1).any(axis=0)

    return is_dominated


def _rank_in_strips(points: Int[Array, "N K"], count: Index) -> Int[Array, "N"]:
    size = len(points)
    width = min(_STRIP, size)

    def rank_strip(strip: Index, ranks: Array) -> Array:
        start = jnp.minimum(strip * width, size - width)
        rows = start + iota(width)
        dominators = (points[None] < points[rows, None]).all(axis=2) & (iota(size)[None] < rows[:, None])
        from_outside = jnp.where(dominators & (iota(size) < start)[None], ranks[None] + 1, 0).max(axis=1)
        inside = lax.dynamic_slice_in_dim(dominators, start, width, axis=1)

        def relax(carry: tuple[Array, Array]) -> tuple[Array, Array]:
            known = carry[0]
            return jnp.maximum(known, jnp.where(inside, known[None] + 1, 0).max(axis=1)), known

        settled, _ = lax.while_loop(
            lambda carry: (carry[0] != carry[1]).any(), relax, (from_outside, from_outside - 1)
        )
        return lax.dynamic_update_slice_in_dim(ranks, settled, start, 0)

    ranks = loop(0, -(-count // width), rank_strip, jnp.zeros(size, jnp.int32))
    return jnp.where(iota(size) < count, ranks, size)
