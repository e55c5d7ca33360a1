"""Draws routes between points."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from jaxtyping import Float
from matplotlib.axes import Axes

from jaxperm.plot._canvas import colour

_MOST_WITH_FULL_LEGS = 12


def draw_depot(ax: Axes, place: Float[np.ndarray, "2"]) -> dict[str, Any]:
    ax.set_aspect("equal", "datalim")
    return {"depot": ax.plot(*place, "ks", markersize=8, zorder=5)[0]}


def draw_routes(
    ax: Axes,
    points: Float[np.ndarray, "N 2"],
    ids: Sequence[int],
    depot: int,
    routes: Sequence[Sequence[int]],
) -> dict[str, Any]:
    """With many routes, the legs to and from the depot are faint, or they would hide the rest."""
    rows, size = {label: at for at, label in enumerate(ids)}, min(4.0, 60 / np.sqrt(len(ids)))
    for number, route in enumerate(routes):
        stops, faint = points[[rows[label] for label in route]], len(routes) > _MOST_WITH_FULL_LEGS
        ax.plot(*stops.T, color=colour(number), linewidth=size / 3, alpha=0.2 if faint else 1)
        ax.plot(*stops[1:-1].T, "o-", color=colour(number), linewidth=size / 3, markersize=size)
    return draw_depot(ax, points[depot])
