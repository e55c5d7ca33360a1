"""Adds up routes from the instance's own numbers. It shares no code with the kernels."""

import math
from collections.abc import Mapping
from typing import Any

from jaxperm import Verdict

from ..routing._route_checks import checked_routes
from ._instance import Instance


def check_plan(instance: Instance, plan: Mapping[str, Any]) -> Verdict:
    customers = (node for node in range(len(instance.ids)) if node != instance.depot)
    routes, faults = checked_routes(instance, customers, plan)
    legs = [leg for nodes in routes for leg in instance.distances(nodes[:-1], nodes[1:]).tolist()]
    return Verdict(
        {"distance": sum(map(int, legs)) if all(leg.is_integer() for leg in legs) else math.fsum(legs)},
        faults,
    )
