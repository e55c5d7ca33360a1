"""Customers and charging stations on the host, with nodes numbered from 0."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import numpy as np
from jaxtyping import Float, Int
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components, shortest_path

from jaxperm import InputError
from jaxperm._support._errors import real_number, require_kind, whole_number
from jaxperm._support._numbers import real_array
from jaxperm._support._types import ONLY_IF_SET

from .._shared._maps import Map, great_circle
from .._shared._units import LARGEST
from ..routing._limits import fleet_of

# A leg that uses the whole battery must survive the rounding of one division.
_LEEWAY = 1e-13
# The price of a stop, as a share of the span. It only decides between equally long ways.
STOP_SHARE = 1e-12
# The ways between stations take cubic time.
MOST_STATIONS = 1000


class Grid(NamedTuple):
    """The depot, and then the stations that can be reached from it and left again."""

    nodes: Int[np.ndarray, "S"]
    hops: Float[np.ndarray, "S S"]
    """The shortest way from one to another, charging wherever needed."""
    before: Int[np.ndarray, "S S"]
    """The last stop on that way."""


@dataclass(frozen=True, eq=False)
class Instance:
    source: str = field(compare=False)
    ids: list[Any]
    points: Float[np.ndarray, "N 2"]
    demands: Float[np.ndarray, "N"]
    depot: int
    stations: Int[np.ndarray, "F"]
    capacity: float
    battery: float
    consumption: float
    vehicles: int = 1
    """The least number."""
    fleet: int | None = field(default=None, metadata=ONLY_IF_SET)
    """The greatest."""
    radius: float | None = field(default=None, metadata=ONLY_IF_SET)
    """Of the globe, if the points are longitudes and latitudes."""
    roads: Float[np.ndarray, "N N"] | None = field(default=None, metadata=ONLY_IF_SET)
    """Distances that replace those between the points."""
    map: Map | None = field(default=None, compare=False)
    rounding: ClassVar[str] = "EXACT_2D"

    @cached_property
    def customers(self) -> Int[np.ndarray, "n"]:
        return np.setdiff1d(np.arange(len(self.ids)), [self.depot, *self.stations])

    @property
    def plane(self) -> Float[np.ndarray, "N 2"] | None:
        return None if self.radius or self.roads is not None else self.points

    @cached_property
    def span(self) -> float:
        """No distance is longer."""
        if self.roads is not None:
            return float(self.roads.max()) or 1.0
        if self.radius:
            return 2 * float(self.distances(self.depot, np.arange(len(self.ids))).max()) or 1.0
        return float(np.hypot(*np.ptp(self.points, axis=0))) or 1.0

    @property
    def reach(self) -> float:
        """How far a full battery goes."""
        return self.battery / self.consumption * (1 + _LEEWAY)

    def distances(self, origins: Any, destinations: Any) -> Float[np.ndarray, "..."]:
        if self.roads is not None:
            return self.roads[origins, destinations]
        if self.radius:
            return great_circle(self.points[origins], self.points[destinations], self.radius)
        x, y = self.points.T
        return np.hypot(x[origins] - x[destinations], y[origins] - y[destinations])

    @cached_property
    def grid(self) -> Grid:
        nodes = np.hstack([self.depot, self.stations])
        lengths = self.distances(nodes[:, None], nodes[None])
        parts = connected_components(lengths <= self.reach, connection="strong")[1]
        kept = np.flatnonzero(parts == parts[0])
        # SciPy takes tiny numbers in a dense table for missing edges.
        edges = csr_array(
            np.where(lengths <= self.reach, lengths + STOP_SHARE * self.span, 0)[np.ix_(kept, kept)]
        )
        return Grid(nodes[kept], *shortest_path(edges, return_predecessors=True))

    def stranded(self) -> tuple[int, str] | None:
        """A customer that no vehicle can reach and leave again, and the reason."""
        ends = self.customers[:, None], self.grid.nodes[None]
        nearest = (self.distances(*ends).min(axis=1) + self.distances(*ends[::-1]).min(axis=1)) / 2
        for at in np.flatnonzero(2 * nearest > self.reach):
            node = int(self.customers[at])
            return node, (
                f"no battery can reach customer {self.ids[node]} and leave again: a full one goes "
                f"{self.reach:.6g}, and the nearest place to charge that a vehicle can get to is "
                f"{nearest[at]:.6g} away"
            )
        return None


def instance_from(
    coordinates: Any,
    demands: Any,
    capacity: float,
    stations: Iterable[int],
    battery: float,
    consumption: float,
    depot: int,
    vehicles: int | None,
) -> Instance:
    require_kind("stations", stations, Iterable, "a list of nodes")
    points = real_array("coordinates", coordinates)
    amounts = real_array("demands", demands)
    listed = list(stations)
    if amounts.ndim != 1 or points.shape != (len(amounts), 2) or not (np.abs(points) <= LARGEST).all():
        raise InputError(
            f"expected N demands and N x 2 finite coordinates, not {amounts.shape} and {points.shape}"
        )
    depot = whole_number("depot", depot, 0, len(amounts) - 1)
    chargers = {whole_number("a station", node, 0, len(amounts) - 1) for node in listed} - {depot}
    whole_number("the number of stations", len(chargers), 0, MOST_STATIONS)
    capacity, amounts[depot] = real_number("the capacity", capacity, 0, LARGEST), 0
    for node, demand in enumerate(amounts):
        real_number(f"demands[{node}]", demand, 0, 0 if node in chargers else capacity)
    battery = real_number("battery", battery, 1 / LARGEST, LARGEST)
    consumption = real_number("consumption", consumption, 1 / LARGEST, LARGEST)
    ids, nodes = list(range(len(amounts))), np.array(sorted(chargers), np.int64)
    basics = ids, points, amounts, depot, nodes, capacity, battery, consumption
    instance = Instance("the instance", *basics, map=Map(points))
    if not len(instance.customers):
        raise InputError("there must be at least one customer")
    if fault := instance.stranded():
        raise InputError(fault[1])
    return with_fleet(instance, vehicles)


def with_fleet(instance: Instance, vehicles: Any) -> Instance:
    demands = instance.demands[instance.customers].tolist()
    fleet = fleet_of(vehicles, demands, instance.capacity, instance.source)
    return instance if fleet is None else replace(instance, fleet=fleet)
