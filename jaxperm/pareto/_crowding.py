"""Crowding distance within fronts."""

import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from jaxperm.kernels import compact, count_before, gather, iota, scatter, take
from jaxperm.kernels._loops import short_scan
from jaxperm.kernels._rounding import quotients
from jaxperm.kernels._sorting import sorted_places
from jaxperm.pareto._columns import Column

_each_gap = short_scan(lambda fronts, column: (fronts, gaps(column, fronts)))


def crowding_distance(columns: Column, fronts: Int[Array, "N"]) -> Float[Array, "N"]:
    """The ends of a front are infinitely far; an objective that is flat over a front adds nothing.

    Points that were not ranked get zero.
    """
    return sum(_each_gap(fronts, columns)[1], jnp.float32(0))


def gaps(column: Column, fronts: Int[Array, "N"]) -> Float[Array, "N"]:
    """One objective's part of the distance."""
    size, front = len(fronts), gather(fronts, column.order)
    places = sorted_places(front)
    # Halved, so that no difference of two finite values overflows.
    order, value = scatter(column.order, places), scatter(column.values * 0.5, places)
    front = gather(fronts, order)
    starts = (iota(size) == 0) | (front != jnp.roll(front, 1))
    ends = jnp.roll(starts, -1)
    span = take(compact(value, ends) - compact(value, starts), count_before(ends))
    gap = jnp.where(starts | ends, jnp.inf, quotients(jnp.roll(value, -1) - jnp.roll(value, 1), span))
    return scatter(jnp.where((span > 0) & (front < size), gap, 0).astype(jnp.float32), order)
