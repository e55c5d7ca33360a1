"""Draws a schedule, with the mean risk that each intervention adds in each of its periods."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from jaxperm.plot._canvas import name_rows

from ._instance import Instance


def draw_plan(instance: Instance, plan: Mapping[str, Any], ax: Axes) -> None:
    starts = plan["starts"]
    rows = sorted(instance.interventions, key=lambda one: starts[one.name])
    table = np.full((len(rows), instance.periods), np.nan)
    for row, (name, durations, _, risks) in zip(table, rows, strict=True):
        start = int(starts[name]) - 1
        row[start : start + durations[start]] = 0
        for at in np.flatnonzero(risks.starts == start):
            row[risks.periods[at]] = risks.values.at(slice(*risks.offsets[at : at + 2])).mean()
    extent = (0.5, instance.periods + 0.5, len(rows) - 0.5, -0.5)
    image = ax.imshow(table, cmap="viridis", aspect="auto", interpolation="nearest", extent=extent)
    ax.figure.colorbar(image, ax=ax, label="mean risk")
    ax.set_xlabel("period")
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    name_rows(ax, [one.name for one in rows], "interventions, by their start")
