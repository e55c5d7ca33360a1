"""Fronts and crowding from all pairs of a few points. That gives the same from far less code."""

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int, Shaped

from jaxperm._model._population import Digest, as_float
from jaxperm.kernels import iota
from jaxperm.kernels._rounding import quotients

MOST_POINTS = 512


def _no_worse(points: Shaped[Array, "N M"], eligible: Bool[Array, "N"]) -> Bool[Array, "N N"]:
    """Whether the column's point is eligible, and nowhere worse than the row's."""
    pairs = eligible[None]
    for values in points.T:
        pairs &= values[None] <= values[:, None]
    return pairs


def repeats_of(hashes: Digest) -> Bool[Array, "N"]:
    here = iota(len(hashes))
    return ((hashes[None] == hashes[:, None]).all(axis=2) & (here[None] < here[:, None])).any(axis=1)


def first_front(points: Shaped[Array, "N M"], eligible: Bool[Array, "N"]) -> Bool[Array, "N"]:
    """Of equal points, only the first."""
    no_worse, here = _no_worse(points, eligible), iota(len(points))
    return eligible & ~(no_worse & (~no_worse.T | (here[None] < here[:, None]))).any(axis=1)


def fronts_of(points: Shaped[Array, "N M"], eligible: Bool[Array, "N"]) -> Int[Array, "N"]:
    """N for a point that is not eligible."""
    no_worse = _no_worse(points, eligible)
    dominators = no_worse & ~no_worse.T

    def peel(carry: tuple[Array, Array]) -> tuple[Array, Array]:
        fronts, is_left = carry
        is_left &= (dominators & is_left[None]).any(axis=1)
        return fronts + is_left, is_left

    start = jnp.where(eligible, 0, jnp.int32(len(points))), eligible
    return lax.while_loop(lambda carry: carry[1].any(), peel, start)[0]


def crowding_of(points: Shaped[Array, "N M"], fronts: Int[Array, "N"]) -> Float[Array, "N"]:
    here, together = iota(len(points)), fronts[None] == fronts[:, None]

    def gaps(values: Shaped[Array, "N"]) -> Float[Array, "N"]:
        others, own, halves = values[None], values[:, None], as_float(values)[None] * 0.5
        is_before = (others < own) | ((others == own) & (here[None] < here[:, None]))
        is_after = ~is_before & (here[None] != here[:, None])
        # Each is the least of its kind, so that one pass finds all four.
        kinds = (
            (together & is_after, halves),
            (together & is_before, -halves),
            (together, halves),
            (together, -halves),
        )
        after, before, lowest, highest = lax.reduce(
            tuple(jnp.where(counts, amounts, jnp.inf) for counts, amounts in kinds),
            (halves.dtype.type(jnp.inf),) * 4,
            lambda one, other: tuple(map(lax.min, one, other)),
            (1,),
        )
        span = -highest - lowest
        gap = quotients(after + before, span)
        return jnp.where((span > 0) & (fronts < len(points)), gap, 0).astype(jnp.float32)

    return sum(lax.map(gaps, points.T), jnp.float32(0))
