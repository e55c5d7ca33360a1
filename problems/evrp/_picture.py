"""Draws a plan's routes, and the stations that they use."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from jaxperm.plot._canvas import legend

from ..routing._picture import draw_routes, drawn_points, fit_to_globe
from ._instance import Instance


def draw_plan(instance: Instance, plan: Mapping[str, Any], ax: Axes) -> None:
    points = drawn_points(ax, instance)
    marks = draw_routes(ax, points, instance.ids, instance.depot, plan["routes"])
    visited = [node for route in plan["routes"] for node in route]
    is_used = np.isin(np.array(instance.ids)[instance.stations], visited)
    for label, chosen, fill in (("charger in use", is_used, "gold"), ("idle charger", ~is_used, "white")):
        if chosen.any():
            places = points[instance.stations[chosen]]
            (marks[label],) = ax.plot(*places.T, "k^", markerfacecolor=fill, markersize=8, zorder=4)
    legend(ax, marks)
    fit_to_globe(ax, instance.map)
