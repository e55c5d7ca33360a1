"""Adds up routes from the instance's own numbers. It shares no code with the kernels."""

import math
from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxperm import InputError, Verdict

from .._labels import Labels
from ._instance import Instance


def check_plan(instance: Instance, plan: Mapping[str, Any]) -> Verdict:
    routes = plan.get("routes") if isinstance(plan, Mapping) else None
    if not isinstance(routes, list | tuple) or not all(isinstance(route, list | tuple) for route in routes):
        raise InputError('a plan must look like {"routes": [[depot, customer, ..., depot], ...]}')
    labels, depot = Labels(instance.ids), instance.depot
    faults, legs, visits = [], [], Counter[int]()
    for number, route in enumerate(routes, 1):
        found = [labels.find(label) for label in route]
        faults += [
            f"route {number} visits {label!r}, which is no node"
            for label, node in zip(route, found, strict=True)
            if node is None
        ]
        nodes = np.array([node for node in found if node is not None], np.int64)
        if len(nodes) < 2 or nodes[0] != depot or nodes[-1] != depot or depot in nodes[1:-1]:
            faults.append(
                f"route {number} must have the depot, {instance.ids[depot]}, at both ends and nowhere else"
            )
        # Decimal demands that fill a vehicle exactly can add up to a hair more in binary.
        if (load := math.fsum(instance.demands[nodes])) > instance.capacity + 2 * math.ulp(instance.capacity):
            faults.append(
                f"route {number} carries {load:.15g}, above the capacity of {instance.capacity:.15g}"
            )
        legs += instance.distances(nodes[:-1], nodes[1:]).tolist()
        visits.update(nodes.tolist())
    faults += [
        f"customer {label} is visited {visits[node]} times"
        for node, label in enumerate(instance.ids)
        if node != depot and visits[node] != 1
    ]
    return Verdict(
        {"distance": sum(map(int, legs)) if all(leg.is_integer() for leg in legs) else math.fsum(legs)},
        faults,
    )
