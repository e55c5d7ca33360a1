"""Vehicle routing as the engine sees it."""

from typing import Any, Self

import numpy as np
from jaxtyping import Array, Int, Shaped
from numpy.typing import ArrayLike

from jaxperm.kernels import total
from jaxperm.kernels.types import Genes

from .._shared._built_in import AnyPath
from .._shared._deferred import deferred
from .._shared._units import decimal_scale
from ..routing._customers import customer_tasks, depot_first
from ..routing._limits import require_room
from ..routing._plans import Tour, trips_of
from ..routing._problem import Routing
from ._checker import check_plan
from ._cvrplib import read_instance
from ._instance import Instance, instance_from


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
    _instance: Instance
    _check_plan, _draw_plan = check_plan, deferred(__package__, "._picture", "draw_plan")

    def __init__(self, distances: ArrayLike, demands: ArrayLike, capacity: float, depot: int = 0) -> None:
        self._load(instance_from(distances, demands, capacity, depot))

    @classmethod
    def read(cls, path: AnyPath) -> Self:
        """Reads a CVRPLIB file. Plans then use its ids."""
        return cls.__new__(cls)._load(read_instance(path))

    def _load(self, instance: Instance) -> Self:
        size = len(instance.ids)
        require_room(size, instance.source, has_points=instance.points is not None)
        self._instance = instance
        self._nodes = depot_first(instance.depot, np.delete(np.arange(size), instance.depot), instance.points)
        scale, longest = _scale_and_longest(instance, self._nodes)
        self._set_up(customer_tasks(instance, self._nodes, scale, longest), scale)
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


def _scale_and_longest(instance: Instance, nodes: Int[np.ndarray, "N"]) -> tuple[int, float]:
    if instance.rounding is None:
        samples = instance.distances(nodes[:, None], nodes[None])
        longest = samples.max()
    else:
        longest = np.hypot(*np.ptp(instance.geometry, axis=0)) + 1
        samples = np.sqrt([2.0 if instance.rounding == "EXACT_2D" else 1.0])
    return decimal_scale(samples, 2 * longest * len(nodes)), longest
