"""Non-dominated sorting without an N x N matrix."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Bool, Int

from jaxperm import kernels
from jaxperm.kernels import compact, count, count_before, gather, iota, scatter, take
from jaxperm.kernels._arrays import differs_from_previous
from jaxperm.kernels._loops import short_scan
from jaxperm.kernels._sorting import sorted_places
from jaxperm.pareto._columns import Column
from jaxperm.pareto._peeling import rank_in_parallel
from jaxperm.pareto._sweep import rank_by_sweep

_rank_distinct = kernels.with_sequential_form(rank_by_sweep)(rank_in_parallel)
_sorted_by_each = short_scan(
    lambda order, levels: (scatter(order, sorted_places(gather(levels, order))), None)
)
_each_position = short_scan(lambda is_first, levels: (is_first, sorted_places(compact(levels, is_first))))


class Ranking(NamedTuple):
    fronts: Int[Array, "N"]
    """0 for the non-dominated points, 1 for those that only they dominate, and so on; N if not ranked."""
    is_first: Bool[Array, "N"]
    """False for a point that equals one above it."""


def rank(columns: Column, eligible: Bool[Array, "N"], needed: ArrayLike) -> Ranking:
    """Ranks the eligible points, all objectives minimised. Equal points share a front.

    Fronts are exact until they hold `needed` points. The points behind may be left at N.
    """
    objectives, size = columns.levels.shape
    leading = columns.levels.at[0].set(jnp.where(eligible, columns.levels[0], size))
    order = _sorted_by_each(columns.order[-1], leading[: max(1, objectives - 1)][::-1])[0]
    levels, eligible = jnp.take(columns.levels, order, axis=1, mode="clip"), iota(size) < count(eligible)
    is_first = differs_from_previous(levels.T) & eligible
    fronts = count_before(is_first) + is_first - 1
    if objectives > 1:
        # Among distinct points in this order, a dominates b exactly if it comes first and is no worse
        # in the other objectives. Positions in a stable sort keep that relation and remove the ties.
        positions = _each_position(is_first, levels[1:])[1].T
        fronts = take(_rank_distinct(positions, count(is_first), jnp.asarray(needed, jnp.int32)), fronts)
    return Ranking(scatter(jnp.where(eligible, fronts, size), order), scatter(is_first, order))
