"""Draws routes between points."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from jaxtyping import Float
from matplotlib.axes import Axes

from jaxperm.plot._canvas import colour

from .._shared._layout import embedded
from .._shared._maps import Map

_MOST_WITH_FULL_LEGS = 12


def draw_depot(ax: Axes, place: Float[np.ndarray, "2"]) -> dict[str, Any]:
    ax.set_aspect("equal", "datalim")
    return {"depot": ax.plot(*place, "ks", markersize=8, zorder=5)[0]}


def drawn_points(ax: Axes, instance: Any) -> Float[np.ndarray, "N 2"]:
    """Where the instance has no coordinates, places that suggest its distances."""
    if instance.map:
        return instance.map.points
    nodes = np.arange(len(instance.ids))
    distances = instance.distances(nodes[:, None], nodes[None])
    ax.set_axis_off()
    return embedded((distances + distances.T) / 2)


def fit_to_globe(ax: Axes, places: Map | None) -> None:
    """A degree of longitude is shorter than one of latitude."""
    if places and places.is_globe:
        ax.set_aspect(1 / max(np.cos(np.radians(places.points[:, 1].mean())), 0.01), "datalim")


def draw_routes(
    ax: Axes,
    points: Float[np.ndarray, "N 2"],
    ids: Sequence[Any],
    depot: int,
    routes: Sequence[Sequence[Any]],
) -> dict[str, Any]:
    """With many routes, the legs to and from the depot are faint, or they would hide the rest."""
    rows, size = {label: at for at, label in enumerate(ids)}, min(4.0, 60 / np.sqrt(len(ids)))
    for number, route in enumerate(routes):
        stops, faint = points[[rows[label] for label in route]], len(routes) > _MOST_WITH_FULL_LEGS
        ax.plot(*stops.T, color=colour(number), linewidth=size / 3, alpha=0.2 if faint else 1)
        ax.plot(*stops[1:-1].T, "o-", color=colour(number), linewidth=size / 3, markersize=size)
    return draw_depot(ax, points[depot])
