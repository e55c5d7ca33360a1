"""What the checkers of routes through customers share. It shares no code with the kernels."""

import math
from collections.abc import Iterable, Mapping
from itertools import pairwise
from typing import Any

import numpy as np
from jaxtyping import Int

from jaxperm import InputError

from .._shared._labels import Labels


def routes_in(plan: Mapping[str, Any]) -> Any:
    routes = plan.get("routes") if isinstance(plan, Mapping) else None
    if not isinstance(routes, list | tuple) or not all(isinstance(route, list | tuple) for route in routes):
        raise InputError('a plan must look like {"routes": [[depot, customer, ..., depot], ...]}')
    return routes


def checked_routes(
    instance: Any, customers: Iterable[int], plan: Mapping[str, Any], may_pass_depot: bool = False
) -> tuple[list[Int[np.ndarray, "length"]], list[str]]:
    """The nodes of each route, and the faults in their ends, loads and visits.

    Takes an instance with `ids`, `depot`, `demands`, `capacity` and `fleet`. Passing the depot reloads,
    unless the fleet is limited: a limit would then mean nothing.
    """
    labels, depot, capacity = Labels(instance.ids), instance.depot, instance.capacity
    demands, faults, walks, used = instance.demands.tolist(), [], [], 0
    for number, route in enumerate(routes_in(plan), 1):
        found = [labels.find(label) for label in route]
        faults += [
            f"route {number} visits {label!r}, which is no node"
            for label, node in zip(route, found, strict=True)
            if node is None
        ]
        nodes = [node for node in found if node is not None]
        if (
            len(nodes) < 2
            or nodes[0] != depot
            or nodes[-1] != depot
            or (depot in nodes[1:-1] and not may_pass_depot)
        ):
            ending = "" if may_pass_depot else " and nowhere else"
            faults.append(f"route {number} must have the depot, {instance.ids[depot]}, at both ends{ending}")
        reloads = [at for at, node in enumerate(nodes) if node == depot and instance.fleet is None]
        carried = [demands[node] for node in nodes]
        load = max(math.fsum(carried[first:end]) for first, end in pairwise([0, *reloads, len(nodes)]))
        # Decimal demands that fill a vehicle exactly can add up to a hair more in binary.
        if load > capacity + 2 * math.ulp(capacity):
            faults.append(f"route {number} carries {load:.15g}, above the capacity of {capacity:.15g}")
        walks.append(np.array(nodes, np.int64))
        used += nodes.count(depot) < len(nodes)
    faults += fleet_faults(used, instance.fleet)
    visits = np.bincount(np.concatenate([np.zeros(0, int), *walks]), minlength=len(instance.ids)).tolist()
    faults += [
        f"customer {instance.ids[node]} is visited {visits[node]} times"
        for node in customers
        if visits[node] != 1
    ]
    return walks, faults


def fleet_faults(routes: int, fleet: int | None) -> list[str]:
    return (
        [f"the plan takes {routes} vehicles, and the fleet has {fleet}"] if routes > (fleet or routes) else []
    )
