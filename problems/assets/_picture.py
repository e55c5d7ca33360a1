"""Draws each vehicle's timetable, and how it differs from its old route."""

from collections.abc import Mapping
from typing import Any

from matplotlib.axes import Axes

from jaxperm.plot._canvas import legend, literal, name_rows

from ._checker import protected
from ._instance import Instance

_COLOURS = {
    "kept visit": "lightsteelblue",
    "new visit": "sandybrown",
    "protects nothing": "0.88",
    "travel": "0.4",
}
_MOST_NAMED_VEHICLES = 20


def draw_plan(instance: Instance, plan: Mapping[str, Any], ax: Axes) -> None:
    assets, marks = instance.assets, dict[str, Any]()
    routes: dict[Any, Any] = {
        instance.vehicles.find(name): list(map(assets.find, stops)) for name, stops in plan["routes"].items()
    }
    starts: dict[Any, float] = {assets.find(name): start for name, start in plan["starts"].items()}
    safe = protected(instance, routes, starts)
    for vehicle, route in routes.items():
        place, free = instance.depots[vehicle], 0.0
        for asset in route:
            start, service = starts[asset], instance.services[asset]
            arrival = free + instance.hours[instance.paces[vehicle], place, asset]
            marks["travel"] = ax.hlines(vehicle, max(free, instance.departure), arrival, _COLOURS["travel"])
            kind = "kept visit" if asset in instance.old_routes[vehicle] else "new visit"
            kind = kind if asset in safe else "protects nothing"
            marks[kind] = ax.barh(vehicle, service, 0.7, start, color=_COLOURS[kind], edgecolor="white")
            if len(instance.vehicles) <= _MOST_NAMED_VEHICLES:
                label = literal(assets.ids[asset])
                ax.text(start + service / 2, vehicle, label, ha="center", va="center", fontsize="x-small")
            place, free = asset, start + service
    availability = zip(instance.vehicles.ids, instance.is_available, strict=True)
    name_rows(ax, [name if works else f"{name} (broken down)" for name, works in availability], "vehicles")
    ax.set(xlabel="hours", xlim=(instance.departure, None))
    legend(ax, {kind: marks[kind] for kind in _COLOURS if kind in marks})
