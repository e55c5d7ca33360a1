"""Draws a plan's routes."""

from collections.abc import Mapping
from typing import Any

from matplotlib.axes import Axes

from jaxperm.plot._canvas import legend

from .._shared._layout import embedded
from ..routing._picture import draw_routes
from ._instance import Instance


def draw_plan(instance: Instance, plan: Mapping[str, Any], ax: Axes) -> None:
    points = instance.points
    if points is None:
        points = embedded((instance.geometry + instance.geometry.T) / 2)
        ax.set_axis_off()
    legend(ax, draw_routes(ax, points, instance.ids, instance.depot, plan["routes"]))
