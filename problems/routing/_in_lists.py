"""A routing problem as lists with labels. Plans are completed, explained and pinned in this form."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, Protocol, Self

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Int

from jaxperm import ListProblem, Space, Verdict
from jaxperm.kernels import load
from jaxperm.kernels.types import Index

from ._network import Network
from ._plans import Trips


class Terms(NamedTuple):
    """How a problem scores a trip, beyond its network."""

    unit: Any
    """The user's cost of 1 in the network, or None if that is 1."""
    load_unit: float
    counts_service: bool = True
    """Whether the service adds to the objective, and not only to the length that is limited."""
    closed: Any = None
    """A road that is so long is closed."""
    timing: Network | None = None
    """With times for its distances and services, and the limit on those."""
    time_unit: float = 1.0
    battery: Any = None
    """It has `full()`, and `driven(charge, origin, destination, length)` for the next charge and a detour."""


class Routes(Protocol):
    objectives: dict[str, str]

    def check(self, plan: Mapping[str, Any]) -> Verdict: ...

    def _plan_of(self, trips: Trips) -> dict[str, Any]: ...

    def _listed(self, plan: Mapping[str, Any]) -> list[list[tuple[Any, int]]]: ...


class RoutesInLists(ListProblem):
    """The lists are numbered from 1, as routes are. A task that is turned is in its second mode."""

    host_only = ("_routes", "_first")
    heuristics = {"savings": lambda problem: problem._first}
    _first: Sequence[int] = ()

    def __init__(
        self, routes: Routes, network: Network, terms: Terms, labels: Sequence[Any], lists: int
    ) -> None:
        self._routes, self._network, self._terms = routes, network, terms
        self.objectives, self._cost = dict(routes.objectives), next(iter(routes.objectives))
        limits = {"overtime": network.longest, "closed_roads": terms.closed, "overlong": terms.timing}
        self.constraints = ["overload", *(name for name, limit in limits.items() if limit is not None)]
        space = Space.permutation(labels).in_lists(range(1, lists + 1))
        self.space = space if network.turnable is None else space.with_modes(1 + np.asarray(network.turnable))

    def starting_from(self, trips: Trips) -> Self:
        """For a search that has no earlier plan, and so no numbers of routes to keep."""
        rows = [[(arc >> 1) + (arc & 1) * self.space.nodes for arc in trip] for trip in trips]
        rows += [[]] * (self.space.lists - len(rows))
        self._first = [gene for row in rows for gene in (*row, self.space.nodes - 1)][:-1]
        return self

    def start(self, trip: Index) -> dict[str, Any]:
        battery = self._terms.battery
        return {"place": 0, "load": 0, "length": 0, "time": 0, "charge": battery.full() if battery else ()}

    def visit(self, trip: Index, state: dict[str, Any], stop: Index) -> tuple[dict[str, Any], dict[str, Any]]:
        network, timing, (task, turned) = self._network, self._terms.timing, self.space.split_modes(stop)
        state, scores = self._driven(state, load(network.places, 2 * task + turned))
        service = load(network.service, task)
        state["place"] = load(network.places, 2 * task + 1 - turned)
        state["load"] += load(network.demands, task)
        state["length"] += service
        state["time"] += load(timing.service, task) if timing else 0
        scores[self._cost] += self._in_users_unit(service) if self._terms.counts_service else 0
        return state, scores

    def finish(self, trip: Index, state: dict[str, Any]) -> dict[str, Any]:
        network, terms, (state, scores) = self._network, self._terms, self._driven(state, jnp.int32(0))
        scores["overload"] = (state["load"] - network.capacity) * terms.load_unit
        if network.longest is not None:
            scores["overtime"] = self._in_users_unit(state["length"] - network.longest)
        if terms.timing:
            scores["overlong"] = (state["time"] - terms.timing.longest) * terms.time_unit
        return scores

    def combine(self, totals: dict[str, Any]) -> dict[str, Any]:
        return {"makespan": totals[self._cost].max()} if "makespan" in self.objectives else {}

    def _driven(self, state: dict[str, Any], place: Index) -> tuple[dict[str, Any], dict[str, Any]]:
        terms, here = self._terms, state["place"]
        leg, state = self._network.distance(here, place), dict(state)
        scores = {} if terms.closed is None else {"closed_roads": leg >= terms.closed}
        if terms.battery:
            state["charge"], detour = terms.battery.driven(state["charge"], here, place, leg)
            leg += detour
        state["length"] += leg
        state["time"] += terms.timing.distance(here, place) if terms.timing else 0
        return state, scores | {self._cost: self._in_users_unit(leg)}

    def _in_users_unit(self, amount: Array) -> Array:
        return amount if self._terms.unit is None else amount * self._terms.unit

    def decode(self, sequence: Int[np.ndarray, "length"]) -> dict[str, Any]:
        """An empty route stays if a later one is in use, so that each keeps its number."""
        space = self.space
        rows = np.split(np.asarray(sequence), np.flatnonzero(np.asarray(sequence) == space.nodes - 1))
        trips = [
            [2 * (gene % space.nodes) + gene // space.nodes for gene in row[at > 0 :].tolist()]
            for at, row in enumerate(rows)
        ]
        while trips and not trips[-1]:
            trips.pop()
        return self._routes._plan_of([trip for trip in trips if trip or not self._first])

    def _in_lists(self, plan: Mapping[str, Any]) -> tuple[Self, dict[str, Any]]:
        routes = self._routes._listed(plan)
        routes += [[]] * (self.space.lists - len(routes))
        lists, modes = ([[stop[part] for stop in route] for route in routes] for part in (0, 1))
        return self, {"lists": lists, "modes": modes, "list_labels": range(1, len(routes) + 1)}

    def _sequence_of(self, plan: Mapping[str, Any]) -> Int[np.ndarray, "length"]:
        return super()._sequence_of(self._in_lists(plan)[1])

    def check(self, plan: Mapping[str, Any]) -> Verdict:
        return self._routes.check(plan)
