"""Non-dominated sorting without an N x N matrix."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike, Bool, Int, Shaped

from jaxperm import kernels
from jaxperm.kernels import compact, count, count_before, invert, iota, scatter, sort_order, take
from jaxperm.kernels._arrays import differs_from_previous
from jaxperm.pareto._peeling import rank_in_parallel
from jaxperm.pareto._sweep import rank_by_sweep

_rank_distinct = kernels.with_sequential_form(rank_by_sweep)(rank_in_parallel)


class Ranking(NamedTuple):
    fronts: Int[Array, "N"]
    """0 for the non-dominated points, 1 for those that only they dominate, and so on; N if not ranked."""
    is_first: Bool[Array, "N"]
    """False for a point that equals one above it."""


def rank(points: Shaped[Array, "N M"], eligible: Bool[Array, "N"], needed: ArrayLike) -> Ranking:
    """Ranks the eligible points, all objectives minimised. Equal points share a front.

    Fronts are exact until they hold `needed` points. The points behind may be left at N.
    """
    size, objectives = points.shape
    points = jnp.where(eligible[:, None], points, 0)
    order = sort_order(~eligible, *points.T)
    points, eligible = take(points, order), take(eligible, order)
    is_first = differs_from_previous(points) & eligible
    fronts = count_before(is_first) + is_first - 1
    if objectives > 1:
        # Among distinct points in this order, a dominates b exactly if it comes first and is no worse
        # in the other objectives. Positions in a stable sort keep that relation and remove the ties.
        distinct = take(points, compact(iota(size), is_first))
        positions = lax.map(lambda column: invert(sort_order(column)), distinct.T[1:]).T
        fronts = take(_rank_distinct(positions, count(is_first), jnp.asarray(needed, jnp.int32)), fronts)
    return Ranking(scatter(jnp.where(eligible, fronts, size), order), scatter(is_first, order))
