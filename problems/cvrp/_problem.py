"""Vehicle routing as the engine sees it."""

from collections.abc import Mapping
from os import PathLike
from typing import Any, Self

import numpy as np
from jaxtyping import Array, Int, Shaped
from numpy.typing import ArrayLike
from scipy.spatial import KDTree

from jaxperm import Verdict
from jaxperm._arrays import total
from jaxperm._types import Genes

from ..routing._network import Tasks, require_room
from ..routing._plans import Tour, trips_of
from ..routing._problem import Routing
from ..routing._units import decimal_scale
from ._checker import check_plan
from ._cvrplib import read_instance
from ._instance import Instance, instance_from

_ROWS_AT_ONCE = 32


class CVRP(Routing):
    """Visits every customer once, by routes from a depot. Plans name nodes by their index.

    Args:
        distances: A square matrix, from row to column. It need not be symmetric.
        demands: One for each node.
        capacity: The most demand that one route can serve.
        depot: The node at which routes start and end.
    """

    objectives = {"distance": "min"}
    host_only = ("_instance", "_nodes")

    def __init__(self, distances: ArrayLike, demands: ArrayLike, capacity: float, depot: int = 0) -> None:
        self._load(instance_from(distances, demands, capacity, depot))

    @classmethod
    def read(cls, path: str | PathLike[str]) -> Self:
        """Reads a CVRPLIB file. Plans then use its ids."""
        return cls.__new__(cls)._load(read_instance(path))

    def _load(self, instance: Instance) -> Self:
        size = len(instance.ids)
        require_room(size, instance.source)
        # Neighbours get close numbers, so that their distances share cache lines.
        order = KDTree(instance.geometry, leafsize=4).indices if instance.rounding else np.arange(size)
        self._instance, self._nodes = instance, np.append(instance.depot, order[order != instance.depot])
        distances, scale = _whole_distances(instance, self._nodes)
        tasks = Tasks(
            distances=distances,
            places=np.arange(1, size).repeat(2).reshape(-1, 2),
            service=np.zeros(size - 1, int),
            demands=instance.demands[self._nodes[1:]],
            capacity=instance.capacity,
            turnable=np.zeros(size - 1, bool),
        )
        self._set_up(tasks, scale)
        return self

    def evaluate(self, sequence: Genes) -> tuple[Shaped[Array, ""], ...]:
        return self._scores(sequence, total(Tour.of(self._network, sequence).lengths(self._network)))

    def decode(self, sequence: Int[np.ndarray, "n"]) -> dict[str, Any]:
        depot, *customers = (self._instance.ids[node] for node in self._nodes)
        return {
            "routes": [
                [depot, *(customers[arc >> 1] for arc in trip), depot]
                for trip in trips_of(np.asarray(sequence))
            ]
        }

    def check(self, plan: Mapping[str, Any]) -> Verdict:
        return check_plan(self._instance, plan)


def _whole_distances(instance: Instance, nodes: Int[np.ndarray, "N"]) -> tuple[Int[np.ndarray, "N N"], int]:
    if instance.rounding is None:
        samples = instance.distances(nodes[:, None], nodes[None])
        longest = samples.max()
    else:
        longest = np.hypot(*np.ptp(instance.geometry, axis=0)) + 1
        samples = np.sqrt([2.0 if instance.rounding == "EXACT_2D" else 1.0])
    scale = decimal_scale(samples, 2 * longest * len(nodes))
    table = np.empty((len(nodes),) * 2, np.int32 if longest * scale < 2**31 - 1 else np.int64)
    for first in range(0, len(nodes), _ROWS_AT_ONCE):
        rows = slice(first, first + _ROWS_AT_ONCE)
        table[rows] = np.rint(instance.distances(nodes[rows, None], nodes[None]) * scale)
    return table, scale
