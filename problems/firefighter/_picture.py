"""Draws the graph, with the step at which each vertex burns."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from jaxtyping import Bool, Int
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.ticker import MaxNLocator

from jaxperm.plot._canvas import legend, literal

from .._shared._layout import layout
from ._instance import Instance

_MOST_NAMED, _MOST_EDGES = 30, 50_000
NEVER = -1


def spread_of(
    instance: Instance, plan: Mapping[str, Any]
) -> tuple[Int[np.ndarray, "n"], Bool[np.ndarray, "n"]]:
    """The step at which each vertex catches fire, and whether it is defended."""
    caught, defended = np.full(instance.size, NEVER), np.zeros(instance.size, bool)
    front, steps, step = instance.fires, iter(plan["defended"]), 0
    while len(front):
        caught[front], step = step, step + 1
        defended[np.array([instance.labels.find(label) for label in next(steps, [])], int)] = True
        front = instance.next_to(front, (caught == NEVER) & ~defended)
    return caught, defended


def draw_plan(instance: Instance, plan: Mapping[str, Any], ax: Axes) -> None:
    points = layout(instance.size, instance.edges, np.ones(len(instance.edges)))
    caught, defended = spread_of(instance, plan)
    size = min(60.0, 4000 / instance.size**0.9)
    edges = instance.edges[:: 1 + len(instance.edges) // _MOST_EDGES]
    ax.add_collection(
        LineCollection(list(points[edges]), colors="0.8", linewidths=min(1, size / 40), zorder=0)
    )

    def dots(chosen: Bool[np.ndarray, "n"], scale: float = 1, **style: Any) -> Any:
        return ax.scatter(points[chosen, 0], points[chosen, 1], s=scale * size, **style)

    marks = {
        "saved": dots((caught == NEVER) & ~defended, color="darkseagreen"),
        "defended": dots(defended, 1.3, color="royalblue", marker="s", zorder=3),
        "first fires": dots(caught == 0, 3, color="darkred", marker="*", zorder=4),
    }
    burnt = dots(caught > 0, c=caught[caught > 0], cmap="autumn", vmin=0, vmax=max(caught.max(), 1))
    ax.figure.colorbar(burnt, ax=ax, label="burns at step", ticks=MaxNLocator(integer=True), shrink=0.7)
    for label, place in zip(instance.labels.ids, points, strict=True) if instance.size <= _MOST_NAMED else ():
        ax.annotate(literal(label), place, (5, 5), textcoords="offset points", fontsize="small")
    ax.set_axis_off()
    legend(ax, marks)
