"""Draws a plan's routes."""

from collections.abc import Mapping
from typing import Any

from matplotlib.axes import Axes

from jaxperm.plot._canvas import legend

from ..routing._picture import draw_routes, drawn_points, fit_to_globe
from ._instance import Instance


def draw_plan(instance: Instance, plan: Mapping[str, Any], ax: Axes) -> None:
    legend(ax, draw_routes(ax, drawn_points(ax, instance), instance.ids, instance.depot, plan["routes"]))
    fit_to_globe(ax, instance.map)
