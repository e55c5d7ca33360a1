"""Notices when a file's rounding makes another problem of it."""

from dataclasses import replace

import numpy as np

from .._shared._maps import looks_like_degrees
from ._instance import Instance

_TOLERATED, _MOST_SAMPLED = 0.02, 20_000


def doubt_about_rounding(instance: Instance) -> str | None:
    """A plan consists of links between neighbours, and of ways to the depot in proportion to the demands."""
    # Slow to import.
    from scipy.spatial import KDTree

    size, exact = len(instance.ids), replace(instance, rounding="EXACT_2D")
    nodes = np.arange(0, size, -(-size // _MOST_SAMPLED))
    nearest = KDTree(instance.geometry).query(instance.geometry[nodes], range(2, min(3, size) + 1))[1]
    ends = np.column_stack([nearest, np.full_like(nodes, instance.depot)])
    shares = 2 * instance.demands[nodes] / (instance.capacity or 1)
    weights = np.column_stack([np.full(nearest.shape, 1 / nearest.shape[1]), shares])
    true, rounded = (one.distances(nodes[:, None], ends) for one in (exact, instance))
    length, error = (weights * true).sum(), (weights * abs(rounded - true)).sum()
    if error <= _TOLERATED * length:
        return None
    doubt = (
        f"{instance.rounding} rounds distances to whole numbers, which changes those of a plan by about "
        f"{error / length:.0%}. Give --rounding none for exact ones, or another --rounding to confirm"
    )
    if instance.plane is not None and looks_like_degrees(instance.plane):
        return f"{doubt}. If the coordinates are degrees, give them as a table with `lat` and `lon`"
    return doubt
