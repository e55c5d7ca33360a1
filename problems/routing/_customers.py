"""Tasks that are visits to single places."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from jaxtyping import Float, Int
from scipy.spatial import KDTree

from .._shared._labels import Labels
from .._shared._units import rounded_up
from ._limits import FEW_PLACES
from ._network import Tasks
from ._plane import Plane
from ._plans import Trips
from ._route_checks import routes_in

_ROWS_AT_ONCE = 32


def depot_first(
    depot: int, customers: Int[np.ndarray, "n"], points: Float[np.ndarray, "N 2"] | None
) -> Int[np.ndarray, "n+1"]:
    """The node at each place. Neighbours get close numbers, so that their distances share cache lines."""
    order = customers if points is None else KDTree(points, leafsize=4).indices
    return np.hstack([depot, order[np.isin(order, customers)]])


def customer_trips(instance: Any, nodes: Int[np.ndarray, "n+1"], routes: Iterable[Iterable[Any]]) -> Trips:
    """Without any stops to charge. Unless the fleet is limited, a vehicle that passes the depot reloads."""
    labels, tasks = Labels(instance.ids), {node: task for task, node in enumerate(nodes[1:].tolist())}
    trips: list[list[int]] = []
    for route in routes:
        trips.append([])
        for node in map(labels.number, route):
            if node in tasks:
                trips[-1].append(2 * tasks[node])
            elif node == instance.depot and instance.fleet is None:
                trips.append([])
    return trips


def listed_customers(instance: Any, plan: Any) -> list[list[tuple[Any, int]]]:
    """The ids on each route, each in the mode 0, but for the depot and any stations."""
    labels, others = Labels(instance.ids), {instance.depot, *getattr(instance, "stations", ())}
    found = ([(labels.find(label), label) for label in route] for route in routes_in(plan))
    return [
        [(label if at is None else instance.ids[at], 0) for at, label in route if at not in others]
        for route in found
    ]


def _table(
    instance: Any, nodes: Int[np.ndarray, "V"], scale: float, longest: float, whole: Callable[..., Any]
) -> Int[np.ndarray, "V V"]:
    table = np.empty((len(nodes),) * 2, np.int32 if longest * scale < 2**31 - 1 else np.int64)
    for first in range(0, len(nodes), _ROWS_AT_ONCE):
        rows = slice(first, first + _ROWS_AT_ONCE)
        table[rows] = whole(instance.distances(nodes[rows, None], nodes[None]) * scale)
    return table


def customer_tasks(
    instance: Any, nodes: Int[np.ndarray, "n+1"], scale: float, longest: float, rounds_up: bool = False
) -> Tasks:
    """Takes an instance of CVRP or EVRP. With `rounds_up`, no distance is shorter than the checker's."""
    size, needs_table = len(nodes) - 1, instance.plane is None or len(nodes) <= FEW_PLACES
    table = (
        _table(instance, nodes, scale, longest, rounded_up if rounds_up else np.rint)
        if needs_table
        else Plane(instance.plane[nodes], scale, instance.rounding, rounds_up)
    )
    return Tasks(
        distances=table,
        places=np.arange(1, size + 1).repeat(2).reshape(-1, 2),
        service=np.zeros(size, int),
        demands=instance.demands[nodes[1:]],
        capacity=instance.capacity,
        turnable=np.zeros(size, bool),
        fleet=instance.fleet,
    )
