"""Draws when each municipality is served, and by which fleets."""

from collections import defaultdict
from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from jaxperm.plot._canvas import colour, legend, name_rows

from ._checker import last_delivery
from ._instance import Instance

_MOST_LISTED_FLEETS, _MOST_WITH_DELIVERIES = 20, 45


def draw_plan(instance: Instance, plan: Mapping[str, Any], ax: Axes) -> None:
    """Fleets share a row by their seats. Each bar runs from their arrival to the last delivery."""
    seats: dict[Any, dict[Any, int]] = defaultdict(lambda: defaultdict(int))
    for entry in plan["assignments"]:
        fleet: Any = instance.fleets.find(entry["fleet"])
        seats[instance.municipalities.find(entry["municipality"])][fleet] += entry["vehicles"] * int(
            instance.capacities[fleet]
        )
    marks, minutes = {}, instance.minutes
    for town, own in seats.items():
        refuge, whole = int(instance.refuge_times[town]), sum(own.values())
        convoys = [(int(instance.travel[fleet, town]), count) for fleet, count in own.items()]
        end, top = last_delivery(int(instance.people[town]), refuge, convoys), town - 0.4
        for fleet, (arrival, count) in zip(own, convoys, strict=True):
            height = 0.8 * count / max(whole, 1)
            marks[fleet] = ax.barh(
                top,
                minutes(max(end - arrival, 0)),
                height,
                minutes(arrival),
                align="edge",
                color=colour(fleet),
            )
            if len(instance.people) <= _MOST_WITH_DELIVERIES:
                ax.vlines(
                    minutes(np.array(range(arrival + refuge, end + 1, 2 * refuge)[:200])),
                    top,
                    top + height,
                    "black",
                    linewidth=1,
                )
            top += height
    name_rows(ax, instance.municipalities.ids, "municipalities")
    has_strokes = len(instance.people) <= _MOST_WITH_DELIVERIES
    ax.set(xlabel="minutes; a stroke is a delivery" if has_strokes else "minutes", xlim=(0, None))
    if len(marks) <= _MOST_LISTED_FLEETS:
        legend(ax, {instance.fleets.ids[fleet]: marks[fleet] for fleet in sorted(marks)})
