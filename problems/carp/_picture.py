"""Draws the streets, and in a colour for each trip those that it serves."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.lines import Line2D

from jaxperm.plot._canvas import colour, legend, literal

from .._shared._layout import layout
from ..routing._picture import draw_depot, fit_to_globe
from ._instance import Instance

_MOST_WITH_ARROWS, _MOST_NAMED, _MOST_LISTED_TRIPS = 400, 40, 8


def draw_plan(instance: Instance, plan: Mapping[str, Any], ax: Axes) -> None:
    """Without coordinates, the map only suggests the costs."""
    labels, trips = instance.labels, plan["trips"]
    # The root keeps cheap streets long enough to see.
    points = (
        instance.map.points if instance.map else layout(len(labels), instance.ends, np.sqrt(instance.costs))
    )
    width = min(2.0, 45 / np.sqrt(len(labels)))
    marks = draw_depot(ax, points[instance.depot])
    ax.add_collection(LineCollection(list(points[instance.ends]), colors="0.8", linewidths=width / 2))
    if len(instance.required) < len(instance.ends):
        marks["no demand"] = Line2D([], [], color="0.8")
    for number, trip in enumerate(trips):
        served = points[
            np.array([[labels.find(end) for end in step[:2]] for step in trip], int).reshape(-1, 2)
        ]
        lines = ax.add_collection(LineCollection(list(served), colors=[colour(number)], linewidths=width))
        if len(trips) <= _MOST_LISTED_TRIPS:
            marks[f"trip {number + 1}"] = lines
        for start, end in served if len(instance.required) <= _MOST_WITH_ARROWS else ():
            arrow = {
                "arrowstyle": "-|>",
                "color": colour(number),
                "linewidth": 0,
                "mutation_scale": 8 * width,
            }
            ax.annotate("", tuple(start + 0.6 * (end - start)), tuple(start), arrowprops=arrow)
    for label, place in zip(labels.ids, points, strict=True) if len(labels) <= _MOST_NAMED else ():
        ax.annotate(literal(label), place, (4, 4), textcoords="offset points", fontsize="small")
    ax.autoscale_view()
    ax.set_axis_off()
    fit_to_globe(ax, instance.map)
    legend(ax, marks)
