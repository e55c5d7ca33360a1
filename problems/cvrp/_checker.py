"""Adds up routes from the instance's own numbers. It shares no code with the kernels."""

import math
from collections.abc import Mapping
from itertools import accumulate, pairwise
from typing import Any

import numpy as np

from jaxperm import Verdict

from ..routing._route_checks import checked_routes
from ._instance import Instance
from ._rules import LEEWAY


def check_plan(instance: Instance, plan: Mapping[str, Any]) -> Verdict:
    customers = (node for node in range(len(instance.ids)) if node != instance.depot)
    routes, faults = checked_routes(instance, customers, plan)
    origins, destinations = (
        [np.zeros(0, int), *(nodes[part] for nodes in routes)] for part in np.s_[:-1, 1:]
    )
    legs = instance.distances(np.concatenate(origins), np.concatenate(destinations)).tolist()
    ways = (legs[first:end] for first, end in pairwise(accumulate(map(len, origins))))
    for number, (nodes, way) in enumerate(zip(routes, ways, strict=True), 1):
        for at in (at for at, leg in enumerate(way) if math.isinf(leg)):
            start, goal = (instance.ids[node] for node in nodes[at : at + 2])
            faults.append(f"route {number} takes the closed road from {start} to {goal}")
        stays = [] if instance.services is None else instance.services[nodes].tolist()
        if instance.longest is not None and (length := math.fsum(way + stays)) > instance.longest * (
            1 + LEEWAY
        ):
            faults.append(
                f"route {number} is {length:.12g} long{' with its service' if stays else ''}, "
                f"above the limit of {instance.longest:.12g}"
            )
    return Verdict(
        {"distance": sum(map(int, legs)) if all(leg.is_integer() for leg in legs) else math.fsum(legs)},
        faults,
    )
