"""Electric vehicle routing as the engine sees it. Sequences hold customers; the stops follow from them."""

import math
from collections.abc import Iterable
from functools import partial
from typing import Any, Self

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Int, Shaped
from numpy.typing import ArrayLike

from jaxperm import Preset
from jaxperm.kernels import total
from jaxperm.kernels.types import Genes

from .._shared._built_in import AnyPath
from .._shared._deferred import deferred
from ..routing._charging_cost import ChargingCost
from ..routing._customers import customer_tasks, depot_first
from ..routing._limits import require_room
from ..routing._plans import Tour, trips_of
from ..routing._problem import Routing
from ._charging import chargers_of, longest_leg
from ._checker import check_plan
from ._instance import Instance, instance_from
from ._reader import read_instance
from ._routes import plan_of
from ._stops import with_stops
from ._thesis import ALGORITHM, STOP, ElectricWalk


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
    """

    objectives = {"distance": "min"}
    host_only = ("_instance", "_nodes")
    _instance: Instance
    _check_plan, _draw_plan = check_plan, deferred(__package__, "._picture", "draw_plan")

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
    ) -> None:
        self._load(instance_from(coordinates, demands, capacity, stations, battery, consumption, depot))

    @classmethod
    def read(cls, path: AnyPath) -> Self:
        """Reads an .evrp file. Plans then use its ids."""
        return cls.__new__(cls)._load(read_instance(path))

    def _load(self, instance: Instance) -> Self:
        require_room(len(instance.ids), instance.source, has_points=True)
        self._instance = instance
        self._nodes = depot_first(instance.depot, instance.customers, instance.points)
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
        walk = np.array(with_stops(self._instance, self._nodes[1 + np.array(trip) // 2].tolist()))
        return float(self._instance.distances(walk[:-1], walk[1:]).sum())

    def evaluate(self, sequence: Genes) -> tuple[Shaped[Array, ""], ...]:
        network, tour = self._network, Tour.of(self._network, sequence)
        length = total(tour.lengths(network) + self._charging_cost().of_trips(network, tour))
        return self._scores(sequence, length.astype(jnp.float32) * self._unit)

    def decode(self, sequence: Int[np.ndarray, "n"]) -> dict[str, Any]:
        trips = (self._nodes[1 + np.array(trip) // 2].tolist() for trip in trips_of(np.asarray(sequence)))
        return plan_of(self._instance, (node for trip in trips for node in with_stops(self._instance, trip)))

    def presets(self) -> dict[str, Preset]:
        return {**super().presets(), "paper": Preset(ALGORITHM, STOP, partial(ElectricWalk, self._instance))}
