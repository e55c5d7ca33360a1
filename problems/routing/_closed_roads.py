"""Gives closed roads, and those that a huge number is meant to close, lengths that a search can add up."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

_HUGE = 1e9


class Detours(NamedTuple):
    distances: Float[np.ndarray, "N N"]
    closed: float | None
    """The length that stands for a closed road, if there is one. All others are shorter."""


def with_barriers_lowered(distances: Float[np.ndarray, "N N"]) -> Detours:
    """Each stays longer than any plan that avoids them all, so the best plan is the same."""
    if distances.max() < _HUGE:
        return Detours(distances, None)
    is_closed, legs = np.isinf(distances), 2 * len(distances)
    is_huge = (distances >= _HUGE) & ~is_closed
    barrier = np.ceil(legs * distances[distances < _HUGE].max()) + 1
    if is_huge.any() and not 1 < barrier < distances[is_huge].min():
        # No gap parts them from the others, so they are ordinary lengths in a small unit.
        is_huge, barrier = np.zeros_like(is_huge), np.ceil(legs * distances[~is_closed].max()) + 1
    lowered = distances.copy()
    if is_huge.any():
        lowered[is_huge] = barrier * (1 + np.floor(np.log2(distances[is_huge] / distances[is_huge].min())))
        barrier += lowered[is_huge].max()
    lowered[is_closed] = barrier
    return Detours(lowered, float(barrier) if is_closed.any() else None)
