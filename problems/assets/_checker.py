"""Scores a plan in plain float64. It shares no code with the search."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from jaxperm import InputError, Verdict

from ._instance import TOLERANCE, Instance


def check_plan(instance: Instance, plan: Any) -> Verdict:
    parts = [plan.get(name) for name in ("routes", "starts")] if isinstance(plan, Mapping) else [None]
    if not all(isinstance(part, Mapping) for part in parts):
        raise InputError(
            'a plan looks like {"routes": {"V1": ["A3", "A9"]}, "starts": {"A3": 1.25, "A9": 3}}'
        )
    faults: list[str] = []
    routes, starts = _routes(instance, plan["routes"], faults), _starts(instance, plan["starts"], faults)
    for vehicle, route in routes.items():
        faults += _delays(instance, vehicle, route, starts)
    value = math.fsum(instance.values[asset] for asset in protected(instance, routes, starts))
    deviation = sum(
        len(set(instance.old_routes[vehicle]) ^ set(routes.get(vehicle, ())))
        for vehicle in np.flatnonzero(instance.is_available).tolist()
    )
    is_whole = (instance.values == np.rint(instance.values)).all()
    return Verdict({"value": int(value) if is_whole else value, "deviation": deviation}, faults)


def protected(instance: Instance, routes: dict[int, list[int]], starts: dict[int, float]) -> set[int]:
    present: dict[int, Any] = {}
    for vehicle, route in routes.items():
        for asset in route:
            present[asset] = present.get(asset, 0) + instance.capabilities[vehicle]
    return {
        asset
        for asset, capability in present.items()
        if instance.opens[asset] - TOLERANCE
        <= starts.get(asset, math.nan)
        <= instance.closes[asset] + TOLERANCE
        and (capability >= instance.requirements[asset] - TOLERANCE).all()
    }


def _routes(instance: Instance, given: Mapping[Any, Any], faults: list[str]) -> dict[int, list[int]]:
    routes: dict[int, list[int]] = {}
    for name, stops in given.items():
        if not isinstance(stops, list | tuple):
            raise InputError(f"the route of {name!r} must be a list of assets, not {stops!r:.60}")
        if (vehicle := instance.vehicles.find(name)) is None:
            faults.append(f"there is no vehicle {name!r}")
        elif stops and not instance.is_available[vehicle]:
            faults.append(f"{name!r} is not available, but has a route")
        else:
            route = routes[vehicle] = []
            for stop in stops:
                if (asset := instance.assets.find(stop)) is None:
                    faults.append(f"{name!r} visits {stop!r}, which is not an asset")
                elif asset in route:
                    faults.append(f"{name!r} visits {stop!r} twice")
                else:
                    route.append(asset)
    return routes


def _starts(instance: Instance, given: Mapping[Any, Any], faults: list[str]) -> dict[int, float]:
    starts = {}
    for name, start in given.items():
        if (asset := instance.assets.find(name)) is None:
            faults.append(f"{name!r} has a start, but is not an asset")
        elif isinstance(start, bool) or not isinstance(start, int | float) or not abs(start) < 1e300:
            faults.append(f"the start of {name!r} must be a number of hours, not {start!r:.60}")
        else:
            starts[asset] = float(start)
    return starts


def _delays(instance: Instance, vehicle: int, route: list[int], starts: dict[int, float]) -> Iterator[str]:
    name, place, free = instance.vehicles.ids[vehicle], instance.depots[vehicle], 0.0
    for asset in route:
        arrival = free + instance.hours[instance.paces[vehicle], place, asset]
        label = instance.assets.ids[asset]
        if asset not in starts:
            yield f"{name!r} visits {label!r}, which has no start"
        elif arrival > starts[asset] + TOLERANCE:
            yield f"{name!r} gets to {label!r} at {arrival:.9g}, after its start at {starts[asset]:.9g}"
        place, free = asset, starts.get(asset, arrival) + instance.services[asset]
