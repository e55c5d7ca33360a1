"""Plans from walks."""

from collections.abc import Iterable
from itertools import groupby
from typing import Any

from ._instance import Instance


def route_of(instance: Instance, walk: Iterable[int]) -> list[Any]:
    return [instance.ids[node] for node, _ in groupby(walk)]


def plan_of(instance: Instance, walk: Iterable[int]) -> dict[str, Any]:
    """Cuts a walk at the depot, and leaves out routes that serve nobody."""
    routes: list[list[int]] = [[]]
    for node, _ in groupby(walk):
        routes[-1].append(node)
        if node == instance.depot:
            routes.append([node])
    customers = set(instance.customers.tolist())
    return {"routes": [route_of(instance, route) for route in routes if not customers.isdisjoint(route)]}
