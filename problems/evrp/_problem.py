"""Electric vehicle routing as the engine sees it. Sequences hold customers; the stops follow from them."""

import math
from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from typing import Any, Self

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Int, Shaped
from numpy.typing import ArrayLike

from jaxperm import Preset
from jaxperm.kernels import total
from jaxperm.kernels.types import Genes

from .._shared._built_in import PathOrFrame
from ..routing._charging_cost import ChargingCost
from ..routing._customers import customer_tasks, customer_trips, depot_first, listed_customers
from ..routing._in_lists import Terms
from ..routing._limits import require_room
from ..routing._plans import Tour, Trips, trips_of
from ..routing._problem import Routing
from ._charging import chargers_of, longest_leg
from ._checker import check_plan
from ._instance import Instance, instance_from
from ._reader import read_instance
from ._routes import plan_of, route_of
from ._stops import with_stops
from ._thesis import ALGORITHM, GMS_CO, STOP, ElectricWalk


class EVRP(Routing):
    """Visits every customer once, by routes on which no battery runs out. Plans name nodes by their index.

    Args:
        coordinates: A point in the plane for each node.
        demands: One for each node; 0 for a station.
        capacity: The most demand that one route can serve.
        stations: The nodes at which a vehicle can charge, besides the depot.
        battery: The energy that a full battery holds.
        consumption: The energy for one unit of distance.
        depot: The node at which routes start and end.
        vehicles: The most routes that a plan may have.
    """

    objectives = {"distance": "min"}
    host_only = ("_instance", "_nodes")
    _instance: Instance
    _check_plan = check_plan

    def __init__(
        self,
        coordinates: ArrayLike,
        demands: ArrayLike,
        capacity: float,
        *,
        stations: Iterable[int],
        battery: float,
        consumption: float = 1.0,
        depot: int = 0,
        vehicles: int | None = None,
    ) -> None:
        self._load(
            instance_from(coordinates, demands, capacity, stations, battery, consumption, depot, vehicles)
        )

    @classmethod
    def read(
        cls,
        path: PathOrFrame,
        *,
        capacity: float | None = None,
        depot: Any = None,
        distances: PathOrFrame = None,
        chargers: PathOrFrame = None,
        battery: float | None = None,
        consumption: float | None = None,
        vehicles: int | None = None,
    ) -> Self:
        """Reads an instance, whose ids the plans then use. A pandas DataFrame can stand for a table.

        Args:
            path: An .evrp file, or a table of customers and chargers.
            capacity: The most demand on one route. A table with demands needs this.
            depot: The id of the depot, if the table does not mark it.
            distances: A table of road distances between the places.
            chargers: A table of chargers, if they are not among the customers.
            battery: The energy that a full one holds. A table needs this.
            consumption: The energy for one unit of distance. By default the file's, or 1.
            vehicles: The most routes that a plan may have.
        """
        instance = read_instance(path, capacity, depot, distances, chargers, battery, consumption, vehicles)
        return cls.__new__(cls)._load(instance)

    def _load(self, instance: Instance) -> Self:
        require_room(len(instance.ids), instance.source, has_points=instance.plane is not None)
        self._instance = instance
        self._nodes = depot_first(instance.depot, instance.customers, instance.plane)
        # As fine as 32 bits allow. A power of two keeps whole distances whole.
        scale = 2.0 ** math.floor(math.log2(min(2**22, 2**29 / len(self._nodes)) / longest_leg(instance)))
        self._set_up(customer_tasks(instance, self._nodes, scale, instance.span), 1)
        self._chargers, self._unit = chargers_of(instance, self._nodes, scale), np.float32(1 / scale)
        return self

    def _padded_attributes(self) -> dict[str, Any]:
        changes = super()._padded_attributes()
        return changes and changes | {"_chargers": self._chargers.padded(changes["_network"].size + 1)}

    def _charging_cost(self) -> ChargingCost:
        return self._chargers.charging_cost

    def _trip_cost(self, trip: list[int]) -> float:
        walk = np.array(self._walk(trip))
        return float(self._instance.distances(walk[:-1], walk[1:]).sum())

    def evaluate(self, sequence: Genes) -> tuple[Shaped[Array, ""], ...]:
        network, tour = self._network, Tour.of(self._network, sequence)
        length = total(tour.lengths(network) + self._charging_cost().of_trips(network, tour))
        return self._scores(sequence, length.astype(jnp.float32) * self._unit)

    def decode(self, sequence: Int[np.ndarray, "n"]) -> dict[str, Any]:
        trips = trips_of(np.asarray(sequence))
        if self._instance.fleet is not None:
            # A stop at the depot to charge must not count as another vehicle.
            return self._plan_of(trips)
        return plan_of(self._instance, (node for trip in trips for node in self._walk(trip)))

    def _walk(self, trip: Sequence[int]) -> list[int]:
        return with_stops(self._instance, self._nodes[1 + np.array(trip, int) // 2].tolist())

    def _plan_of(self, trips: Trips) -> dict[str, Any]:
        instance = self._instance
        unused = [instance.ids[instance.depot]] * 2
        return {"routes": [route_of(instance, self._walk(trip)) if trip else list(unused) for trip in trips]}

    def _task_labels(self) -> list[Any]:
        return [self._instance.ids[node] for node in self._nodes[1:]]

    def _listed(self, plan: Mapping[str, Any]) -> list[list[tuple[Any, int]]]:
        return listed_customers(self._instance, plan)

    def _terms(self) -> Terms:
        return super()._terms()._replace(unit=float(self._unit), battery=self._chargers)

    def _trips_in(self, plan: Mapping[str, Any]) -> Trips:
        return customer_trips(self._instance, self._nodes, plan["routes"])

    def presets(self) -> dict[str, Preset]:
        walk = partial(ElectricWalk, self._instance)
        return {
            **super().presets(),
            "paper": Preset(ALGORITHM, STOP, walk),
            "gms-co": Preset(GMS_CO, STOP, walk),
        }
