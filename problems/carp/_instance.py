"""A street network on the host, with vertices numbered from 0."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, SupportsIndex

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from jaxperm import InputError
from jaxperm._support._types import ONLY_IF_SET

from .._shared._labels import Labels
from .._shared._maps import Map
from .._shared._units import LARGEST, decimal_scale
from ..routing._limits import FEW_PLACES
from ._legs import Legs

_SOURCES_AT_ONCE = 256
TICKS = 1000
"""In a minute."""


@dataclass(frozen=True, eq=False)
class Instance:
    source: str = field(compare=False)
    labels: Labels
    ends: Int[np.ndarray, "m 2"]
    costs: Float[np.ndarray, "m"]
    demands: Float[np.ndarray, "m"]
    one_way: Bool[np.ndarray, "m"]
    required: Int[np.ndarray, "n"]
    """The edges that need service, in the file's order."""
    depot: int
    capacity: float
    origins: Sequence[str] = field(compare=False)
    """Where each edge was given, such as "line 12"."""
    service_costs: Float[np.ndarray, "m"] | None = field(default=None, metadata=ONLY_IF_SET)
    """In place of the cost, when an edge is serviced and not just passed."""
    dumping_cost: float | None = field(default=None, metadata=ONLY_IF_SET)
    """Of each trip."""
    fleet: int | None = field(default=None, metadata=ONLY_IF_SET)
    longest: float | None = field(default=None, metadata=ONLY_IF_SET)
    """The limit on a trip's cost."""
    minutes: Float[np.ndarray, "m"] | None = field(default=None, metadata=ONLY_IF_SET)
    """How long each edge takes, served or not."""
    most_minutes: float | None = field(default=None, metadata=ONLY_IF_SET)
    unreachable: Sequence[int] = field(default=(), compare=False)
    """The edges that have a demand, but are left out."""
    street_ids: Sequence[Any] | None = field(default=None, compare=False)
    names: Sequence[str] | None = field(default=None, compare=False)
    """The user's own, for each edge."""
    map: Map | None = field(default=None, compare=False)
    shapes: Sequence[Float[np.ndarray, "k 2"] | None] | None = field(default=None, compare=False)
    """The course of each edge from its first end, unless it is straight."""

    def __post_init__(self) -> None:
        for name, values in (("cost", self.costs), ("service cost", self._serving), ("demand", self.demands)):
            for edge in np.flatnonzero(~((values >= 0) & (values <= LARGEST))):
                raise self._error(
                    edge, f"has a {name} of {values[edge]:g}; that must be from 0 to {LARGEST:g}"
                )
        if not len(self.required):
            raise InputError(f"{self.source}: no edge needs service")
        if self._all_costs.sum() > 2**52:
            raise InputError(
                f"{self.source}: the costs are too large to add up exactly. Give them in a larger unit"
            )
        for edge in self.required[self.demands[self.required] > self.capacity]:
            raise self._error(
                edge, f"has a demand of {self.demands[edge]:.15g}, above the capacity of {self.capacity:.15g}"
            )

    def _error(self, edge: SupportsIndex, cause: str) -> InputError:
        u, v = (self.labels.ids[vertex] for vertex in self.ends[int(edge)])
        return InputError(f"{self.source}, {self.origins[int(edge)]}: the edge ({u!r}, {v!r}) {cause}")

    def name_of(self, edge: int) -> str:
        start, end = (self.labels.ids[vertex] for vertex in self.ends[edge])
        return (self.names[edge] if self.names else "") or f"{start} to {end}"

    @property
    def _serving(self) -> Float[np.ndarray, "m"]:
        return self.costs if self.service_costs is None else self.service_costs

    @property
    def _all_costs(self) -> Float[np.ndarray, "k"]:
        further = [] if self.service_costs is None else self.service_costs[self.required]
        return np.concatenate([self.costs, further, [self.dumping_cost or 0] * len(self.required)])

    @cached_property
    def scale(self) -> int:
        return decimal_scale(self._all_costs, 2 * self._all_costs.sum())

    @cached_property
    def whole_service_costs(self) -> Int[np.ndarray, "m"]:
        return np.rint(self._serving * self.scale).astype(np.int64)

    @property
    def whole_dumping_cost(self) -> int:
        return round((self.dumping_cost or 0) * self.scale)

    @cached_property
    def whole_costs(self) -> Int[np.ndarray, "m"]:
        return np.rint(self.costs * self.scale).astype(np.int64)

    @property
    def whole_longest(self) -> int | None:
        return None if self.longest is None else _whole_limit(self.longest, self.scale)

    @cached_property
    def whole_minutes(self) -> Int[np.ndarray, "m"]:
        assert self.minutes is not None
        return np.rint(self.minutes * TICKS).astype(np.int64)

    @property
    def whole_most_minutes(self) -> int | None:
        return None if self.most_minutes is None else _whole_limit(self.most_minutes, TICKS)

    @cached_property
    def cheapest_arcs(self) -> tuple[Int[np.ndarray, "k 2"], Int[np.ndarray, "k"]]:
        """Their ends and edges. SciPy would add up parallel arcs, of which only the cheapest matters."""
        arcs = np.concatenate([self.ends, self.ends[~self.one_way, ::-1]]).astype(np.int32)
        edges = np.concatenate([np.arange(len(self.ends)), np.flatnonzero(~self.one_way)])
        by_cost = np.argsort(self.whole_costs[edges], kind="stable")
        kept = by_cost[np.unique(arcs[by_cost], axis=0, return_index=True)[1]]
        return arcs[kept], edges[kept]

    @cached_property
    def graph(self) -> csr_array:
        arcs, edges = self.cheapest_arcs
        return csr_array(
            (self.whole_costs[edges].astype(float), tuple(arcs.T)), shape=(len(self.labels),) * 2
        )

    @cached_property
    def stops(self) -> Int[np.ndarray, "V"]:
        """The depot, and the other vertices at which a service can start or end."""
        return np.hstack([self.depot, np.setdiff1d(self.ends[self.required], self.depot)])

    @cached_property
    def stop_numbers(self) -> Int[np.ndarray, "vertices"]:
        numbers = np.full(len(self.labels), -1)
        numbers[self.stops] = np.arange(len(self.stops))
        return numbers

    @property
    def needs_hubs(self) -> bool:
        """In place of a table of distances. The minutes between stops are always a table."""
        return len(self.stops) > FEW_PLACES and self.most_minutes is None

    def distance(self, start: int, end: int) -> int:
        """Of the shortest path between two stops, in whole costs."""
        if not self.needs_hubs:
            return int(self.distances[self.stop_numbers[start], self.stop_numbers[end]])
        if self.depot in (start, end):
            outward, homeward = self.depot_distances
            return int(outward[end] + homeward[start])
        return 0 if start == end else self._legs[start, end]

    @cached_property
    def depot_distances(self) -> tuple[Float[np.ndarray, "vertices"], Float[np.ndarray, "vertices"]]:
        """From the depot and to it, in whole costs."""
        return dijkstra(self.graph, indices=self.depot), dijkstra(self.graph.T, indices=self.depot)

    @cached_property
    def _legs(self) -> Legs:
        arcs, edges = self.cheapest_arcs
        return Legs(arcs, self.whole_costs[edges])

    @cached_property
    def distances(self) -> Int[np.ndarray, "V V"]:
        """The shortest paths between stops, in whole costs."""
        table = np.empty((len(self.stops),) * 2, np.int32 if self.whole_costs.sum() < 2**31 else np.int64)
        for first in range(0, len(table), _SOURCES_AT_ONCE):
            rows = slice(first, first + _SOURCES_AT_ONCE)
            table[rows] = dijkstra(self.graph, indices=self.stops[rows]).take(self.stops, axis=1)
        return table

    @cached_property
    def times(self) -> Int[np.ndarray, "V V"]:
        """Between stops along the cheapest paths, in ticks."""
        (arcs, edges), size = self.cheapest_arcs, len(self.labels)
        keys, table = (
            arcs[:, 0].astype(np.int64) * size + arcs[:, 1],
            np.empty((len(self.stops),) * 2, np.int64),
        )
        for first in range(0, len(table), _SOURCES_AT_ONCE):
            rows, ends = slice(first, first + _SOURCES_AT_ONCE), np.arange(size)[None]
            before = dijkstra(self.graph, indices=self.stops[rows], return_predecessors=True)[1].astype(
                np.int64
            )
            last_edges = edges.take(keys.searchsorted(before * size + ends), mode="clip")
            ticks, before = (
                np.where(before < 0, 0, self.whole_minutes[last_edges]),
                np.where(before < 0, ends, before),
            )
            # Each round doubles the stretch of its path that a vertex has added up.
            while ((further := np.take_along_axis(before, before, axis=1)) != before).any():
                ticks, before = ticks + np.take_along_axis(ticks, before, axis=1), further
            table[rows] = ticks.take(self.stops, axis=1)
        return table


def _whole_limit(limit: float, scale: int) -> int:
    """A decimal limit can come out a hair too small in binary."""
    return math.floor(limit * scale * (1 + 1e-12))


def depot_in(labels: Labels, depot: object, source: object) -> int:
    if (vertex := labels.find(depot)) is None:
        raise InputError(f"{source}: the depot, {depot!r}, is at the end of no edge")
    return vertex
