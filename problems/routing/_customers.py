"""Tasks that are visits to single places."""

from typing import Any

import numpy as np
from jaxtyping import Float, Int
from scipy.spatial import KDTree

from ._network import Tasks
from ._plane import Plane

# Up to here a table takes at most 64 MB, and spares the search 64-bit arithmetic.
FEW_PLACES = 4096
_ROWS_AT_ONCE = 32


def depot_first(
    depot: int, customers: Int[np.ndarray, "n"], points: Float[np.ndarray, "N 2"] | None
) -> Int[np.ndarray, "n+1"]:
    """The node at each place. Neighbours get close numbers, so that their distances share cache lines."""
    order = customers if points is None else KDTree(points, leafsize=4).indices
    return np.append(depot, order[np.isin(order, customers)])


def _table(
    instance: Any, nodes: Int[np.ndarray, "V"], scale: float, longest: float
) -> Int[np.ndarray, "V V"]:
    table = np.empty((len(nodes),) * 2, np.int32 if longest * scale < 2**31 - 1 else np.int64)
    for first in range(0, len(nodes), _ROWS_AT_ONCE):
        rows = slice(first, first + _ROWS_AT_ONCE)
        table[rows] = np.rint(instance.distances(nodes[rows, None], nodes[None]) * scale)
    return table


def customer_tasks(instance: Any, nodes: Int[np.ndarray, "n+1"], scale: float, longest: float) -> Tasks:
    """Takes an instance of CVRP or EVRP."""
    size, needs_table = len(nodes) - 1, instance.points is None or len(nodes) <= FEW_PLACES
    table = (
        _table(instance, nodes, scale, longest)
        if needs_table
        else Plane(instance.points[nodes], scale, instance.rounding)
    )
    return Tasks(
        distances=table,
        places=np.arange(1, size + 1).repeat(2).reshape(-1, 2),
        service=np.zeros(size, int),
        demands=instance.demands[nodes[1:]],
        capacity=instance.capacity,
        turnable=np.zeros(size, bool),
    )
