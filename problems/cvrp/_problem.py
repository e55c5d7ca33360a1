"""Vehicle routing as the engine sees it."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Self

import numpy as np
from jaxtyping import Array, Int, Shaped
from numpy.typing import ArrayLike

from jaxperm.kernels import count, total
from jaxperm.kernels.types import Genes

from .._shared._built_in import PathOrFrame
from .._shared._units import decimal_scale, rounded_up
from ..routing._closed_roads import with_barriers_lowered
from ..routing._customers import customer_tasks, customer_trips, depot_first, listed_customers
from ..routing._in_lists import Terms
from ..routing._limits import require_room
from ..routing._network import Tasks
from ..routing._plans import Tour, Trips
from ..routing._problem import Routing
from ._checker import check_plan
from ._instance import Instance, instance_from, services_from
from ._reader import read_instance
from ._rules import require_open_ways, with_fleet, with_longest


class CVRP(Routing):
    """Visits every customer once, by routes from a depot. Plans name nodes by their index.

    Args:
        distances: A square matrix, from row to column. It need not be symmetric, and infinity closes a road.
        demands: One for each node.
        capacity: The most demand that one route can serve.
        depot: The node at which routes start and end.
        vehicles: The most routes that a plan may have.
        max_length: The limit on a route's distance and service times together.
        service_times: One for each node, in the unit of the distances.
    """

    objectives = {"distance": "min"}
    host_only = ("_instance", "_nodes")
    _instance: Instance
    _check_plan = check_plan
    _closed: np.int64 | None = None

    def __init__(
        self,
        distances: ArrayLike,
        demands: ArrayLike,
        capacity: float,
        depot: int = 0,
        *,
        vehicles: int | None = None,
        max_length: float | None = None,
        service_times: ArrayLike | None = None,
    ) -> None:
        instance = instance_from(distances, demands, capacity, depot)
        services = services_from(service_times, len(instance.ids), max_length)
        limited = with_longest(instance, max_length, services, lambda node: instance.source)
        self._load(with_fleet(limited, vehicles, instance.source))

    @classmethod
    def read(
        cls,
        path: PathOrFrame,
        *,
        capacity: float | None = None,
        depot: Any = None,
        distances: PathOrFrame = None,
        rounding: str | None = None,
        vehicles: int | None = None,
        max_length: float | None = None,
    ) -> Self:
        """Reads an instance, whose ids the plans then use. A pandas DataFrame can stand for a table.

        Args:
            path: A CVRPLIB file, or a table of customers.
            capacity: The most demand on one route. A table with demands needs this.
            depot: The id of the depot, if the table does not mark it.
            distances: A table of road distances between the places.
            rounding: Of distances: "none", "nearest", "up" or "down". By default the file's.
            vehicles: The most routes that a plan may have.
            max_length: The limit on a route's distance and service times together.
        """
        instance = read_instance(path, capacity, depot, distances, rounding, vehicles, max_length)
        return cls.__new__(cls)._load(instance)

    def _load(self, instance: Instance) -> Self:
        size = len(instance.ids)
        require_room(size, instance.source, has_points=instance.plane is not None)
        self._instance = instance
        self._nodes = depot_first(instance.depot, np.delete(np.arange(size), instance.depot), instance.plane)
        closed = None
        if instance.rounding is None:
            require_open_ways(instance)
            distances, closed = with_barriers_lowered(instance.geometry)
            instance = replace(instance, geometry=distances)
        scale, longest = _scale_and_longest(instance, self._nodes)
        tasks = customer_tasks(instance, self._nodes, scale, longest, instance.longest is not None)
        self._set_up(
            tasks if instance.longest is None else _timed(tasks, instance, self._nodes, scale), scale
        )
        if closed is not None:
            self._closed, self.wide = np.int64(closed * scale), True
        return self

    def evaluate(self, sequence: Genes) -> tuple[Shaped[Array, ""], ...]:
        network, tour = self._network, Tour.of(self._network, sequence)
        length = total(tour.lengths(network))
        length = length if network.longest is None else length - total(network.service)
        distance, overload, defects, *others = self._scores(sequence, length)
        if self._closed is not None:
            defects += count(network.distance(tour.origins, tour.starts) >= self._closed)
            defects += count(tour.closes & (network.distance(tour.ends, 0) >= self._closed))
        return distance, overload, defects, *others

    def _trips_in(self, plan: Mapping[str, Any]) -> Trips:
        return customer_trips(self._instance, self._nodes, plan["routes"])

    def _plan_of(self, trips: Trips) -> dict[str, Any]:
        depot, *customers = (self._instance.ids[node] for node in self._nodes)
        return {"routes": [[depot, *(customers[arc >> 1] for arc in trip), depot] for trip in trips]}

    def _task_labels(self) -> list[Any]:
        return [self._instance.ids[node] for node in self._nodes[1:]]

    def _listed(self, plan: Mapping[str, Any]) -> list[list[tuple[Any, int]]]:
        return listed_customers(self._instance, plan)

    def _terms(self) -> Terms:
        return super()._terms()._replace(counts_service=False, closed=self._closed)


def _scale_and_longest(instance: Instance, nodes: Int[np.ndarray, "N"]) -> tuple[int, float]:
    if instance.rounding is None:
        samples = instance.distances(nodes[:, None], nodes[None])
        longest = samples.max()
    else:
        # No two places are further apart than by way of the depot.
        by_depot = 2 * instance.distances(nodes[:1], nodes).max() + 2
        longest = by_depot if instance.plane is None else np.hypot(*np.ptp(instance.plane, axis=0)) + 1
        samples = np.sqrt([2.0 if instance.rounding == "EXACT_2D" else 1.0])
    if instance.services is None:
        return decimal_scale(samples, 2 * longest * len(nodes)), longest
    largest_sum = 2 * longest * len(nodes) + instance.services.sum()
    return decimal_scale(np.append(samples, instance.services), largest_sum), longest


def _timed(tasks: Tasks, instance: Instance, nodes: Int[np.ndarray, "N"], scale: int) -> Tasks:
    """Rounds against the search, so that whatever is within the limit there is so for the checker."""
    stays = tasks.service if instance.services is None else rounded_up(instance.services[nodes[1:]] * scale)
    limit = -rounded_up(-np.array(instance.longest) * scale)
    return tasks._replace(service=stays.astype(np.int64), stays=int(stays.sum()), longest=int(limit))
