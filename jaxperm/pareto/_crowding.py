"""Crowding distance within fronts."""

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int, Shaped

from jaxperm._model._population import as_float
from jaxperm.kernels import compact, count_before, iota, scatter, sort_order, take


def crowding_distance(points: Shaped[Array, "N M"], fronts: Int[Array, "N"]) -> Float[Array, "N"]:
    """The ends of a front are infinitely far; an objective that is flat over a front adds nothing.

    Points that were not ranked get zero.
    """
    size = len(points)

    def add_objective(total: Array, values: Array) -> tuple[Array, None]:
        order = sort_order(fronts, values)
        # Halved, so that no difference of two finite values overflows.
        front, value = take(fronts, order), as_float(take(values, order)) * 0.5
        starts = (iota(size) == 0) | (front != jnp.roll(front, 1))
        ends = jnp.roll(starts, -1)
        span = take(compact(value, ends) - compact(value, starts), count_before(ends))
        gap = jnp.where(starts | ends, jnp.inf, (jnp.roll(value, -1) - jnp.roll(value, 1)) / span)
        return total + scatter(jnp.where(span > 0, gap, 0).astype(jnp.float32), order), None

    ranked = jnp.where((fronts < size)[:, None], points, 0)
    return lax.scan(add_objective, jnp.zeros(size, jnp.float32), ranked.T)[0]
