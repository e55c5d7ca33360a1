"""Drives the routes with the instance's own numbers. It shares no code with the kernels."""

import math
from collections.abc import Mapping
from itertools import pairwise
from typing import Any

from jaxperm import Verdict

from ..routing._route_checks import checked_routes
from ._instance import Instance

_ROUNDING = 1e-12


def check_plan(instance: Instance, plan: Mapping[str, Any]) -> Verdict:
    routes, faults = checked_routes(instance, instance.customers.tolist(), plan, may_pass_depot=True)
    chargers, legs = {instance.depot, *instance.stations.tolist()}, []
    for number, nodes in enumerate(routes, 1):
        used, shortages = 0.0, []
        lengths = instance.distances(nodes[:-1], nodes[1:]).tolist()
        for (origin, destination), length in zip(pairwise(nodes.tolist()), lengths, strict=True):
            legs.append(length)
            used = (0 if origin in chargers else used) + instance.consumption * legs[-1]
            if used > instance.battery * (1 + _ROUNDING):
                shortages.append(
                    f"route {number} runs out of charge on the way from {instance.ids[origin]} to "
                    f"{instance.ids[destination]}: it needs {used:.9g} of {instance.battery:.9g}"
                )
        faults += shortages[:1]
    return Verdict({"distance": math.fsum(legs)}, faults)
