"""The part of a routing problem that does not depend on what its tasks are."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, ClassVar
from weakref import WeakKeyDictionary

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Int, Shaped

from jaxperm import Annealing, Breeding, Division, InputError, ListPool, Preset, Space, Stop
from jaxperm.kernels import PAD, count, iota, random, take, total
from jaxperm.kernels.types import Genes, Key, Share

from .._shared._built_in import BuiltIn
from .._shared._size_classes import enlarged, roomy_space, size_class
from ._annealing import RuinAndRecreate
from ._breeding import breeding
from ._charging_cost import ChargingCost
from ._in_lists import RoutesInLists, Terms
from ._network import Tasks, can_be_padded, network_of, padded_network
from ._operators import TOUR_CROSSOVERS, TOUR_MUTATIONS
from ._parts import division
from ._plane import Plane
from ._plans import GENES_PER_TASK, Tour, Trips, encode, genes_of, trips_of
from ._savings import merged, single_trips, trip_length, trip_lengths
from ._split import split
from ._sweeps import sweeping
from ._tuning import tuning_for

# About a tenth of a second on a CPU core.
_MOVES = 2**14
# A population of larger plans converges only in a long search. Size classes end at these numbers.
_MOST_TASKS_BRED, _MOST_TASKS_BRED_AT_LENGTH = 224, 320
# More cores make a larger population, so they do not shorten this.
_SECONDS_TO_BREED = 35
_SMALLEST_CLASS, _ONE_SPARE_IN = 80, 5
_pools: WeakKeyDictionary["Routing", Any] = WeakKeyDictionary()


class Routing(BuiltIn):
    constraints: Sequence[str] = ("overload", "defects")
    crossovers = TOUR_CROSSOVERS
    mutations = TOUR_MUTATIONS
    heuristics: ClassVar[Mapping[str, Callable[..., Any]]] = {"savings": lambda problem: problem._savings}
    takes_general_operators = False
    _holds_faulty_plans = True
    _parts_that_pad = ("construct", "improve", "under-limit")

    def _set_up(self, tasks: Tasks, scale: int) -> None:
        """A cost of 1 for the user is `scale` in `tasks`."""
        self._network = network = network_of(tasks)
        self._scale = scale
        limits = {"overtime": tasks.longest, "surplus_trips": tasks.fleet}
        if further := [name for name, limit in limits.items() if limit is not None]:
            self.constraints = (*self.constraints[:2], *further, *self.constraints[2:])
        self.wide = scale > 1 or network.service.dtype == np.int64 or isinstance(network.leaving, Plane)
        self.space = Space(GENES_PER_TASK * network.size, network.size, lower=0, upper=1)
        trips = merged(network, single_trips(network))
        self._savings = genes_of(trips)
        self._moves = tuning_for(network, len(trips), int(trip_lengths(network, trips).sum()), tasks.stays)

    def _padded_attributes(self) -> dict[str, Any]:
        network, size = self._network, size_class(self._network.size, _SMALLEST_CLASS)
        if not can_be_padded(network):
            return {}
        return {
            "space": roomy_space(GENES_PER_TASK * size, size),
            "_network": padded_network(network, size),
            "_savings": enlarged(self._savings, size, fill=PAD),
            "_moves": self._moves.padded(size),
        }

    def _scores(self, sequence: Genes, *objectives: Int[Array, ""]) -> tuple[Shaped[Array, ""], ...]:
        """The objectives in the user's units, and then the constraints."""
        network, tour = self._network, Tour.of(self._network, sequence)
        overload = total(network.overload(tour.loads(network)))
        scaled = (
            objectives
            if self._scale == 1
            else [objective.astype(float) / self._scale for objective in objectives]
        )
        excesses = [
            overload,
            tour.defects(network) + count((sequence < 0) & (iota(len(sequence)) < network.tasks)),
        ]
        if network.longest is not None:
            excesses.append(total(network.overtime(tour.lengths(network))))
        if network.fleet is not None:
            # As a load, so that it weighs more than the overload for which a search trades it.
            surplus = jnp.maximum(tour.trip_count(network) - network.fleet, 0).astype(jnp.float32)
            excesses.append(surplus * (jnp.float32(network.capacity) + 1))
        return *scaled, *excesses

    def _encoded(self, plan: Mapping[str, Any]) -> Int[np.ndarray, "n"]:
        trips = self._trips_in(plan)
        if sorted(arc >> 1 for trip in trips for arc in trip) != list(range(self._network.size)):
            raise ValueError("each task must be served once")
        return genes_of(trips)

    def _trips_in(self, plan: Mapping[str, Any]) -> Trips:
        raise NotImplementedError

    def _plan_of(self, trips: Trips) -> dict[str, Any]:
        """With a route for each trip."""
        raise NotImplementedError

    def decode(self, sequence: Int[np.ndarray, "n"]) -> dict[str, Any]:
        return self._plan_of(trips_of(np.asarray(sequence)))

    def _task_labels(self) -> Sequence[Any]:
        raise NotImplementedError

    def _listed(self, plan: Mapping[str, Any]) -> list[list[tuple[Any, int]]]:
        """The label of each stop of a plan that may be for an earlier instance, and whether it is turned."""
        raise NotImplementedError

    def _terms(self) -> Terms:
        unit = None if self._scale == 1 else 1 / self._scale
        return Terms(unit, float(self._instance.capacity) / max(int(self._network.capacity), 1) or 1.0)

    def _in_lists(self, plan: Mapping[str, Any]) -> tuple[RoutesInLists, dict[str, Any]]:
        if self._has_foreign_scores:
            raise InputError(
                f"{type(self).__name__} has scores of its own, so its plans must have every stop"
            )
        routes = self._listed(plan)
        return self._as_lists(len(routes), sum(map(len, routes)))._in_lists(plan)

    def _as_lists(self, routes: int, stops: int) -> RoutesInLists:
        """With room for a plan that has so many routes and stops, and for all other tasks."""
        network, usual = self._network, len(trips_of(self._savings))
        needed = max(usual, routes + -(-usual * max(network.size - stops, 0) // network.size))
        lists = int(network.fleet or size_class(needed + needed // _ONE_SPARE_IN + 2, steps=(8, 10, 12, 14)))
        own = RoutesInLists(self, network, self._terms(), self._task_labels(), lists)
        own.wide = self.wide
        return own.optimising(*self.searched, ranked=self._is_ranked)

    def _charging_cost(self) -> ChargingCost | None:
        return None

    def construct(self, key: Key) -> Genes:
        return jnp.asarray(self._savings)

    def sample(self, key: Key) -> Genes:
        network = self._network
        tasks, turned = random.permutation(random.derive(key, 0), network.size), jnp.bool_(False)
        if network.turnable is not None:
            turned = take(network.turnable, tasks) & random.chance(key, iota(network.size), 0.5)
        return split(network, encode(tasks, turned, 0))

    def improve(self, key: Key, sequence: Genes, steps: int, progress: Share) -> Genes:
        """One stretch of an annealing that lasts the whole search, so the algorithm must not be elitist."""
        return self._move().annealed(key, sequence, steps, (progress, progress))

    def _move(self) -> RuinAndRecreate:
        return RuinAndRecreate(self._network, self._moves, None, self._charging_cost())

    def teamwork(self, in_sweeps: bool) -> Division | Breeding | None:
        """All ways shorten the trips in all, so none serves another objective or a subclass's search."""
        is_own = type(self).improve is Routing.improve and not self._has_foreign_scores
        if not is_own or list(self.searched) != list(self.objectives)[:1]:
            return None
        if in_sweeps and self._network.has_limits:
            return None
        move, size = self._move(), self._network.size
        if in_sweeps:
            return sweeping(move)
        if size <= _MOST_TASKS_BRED:
            return breeding(move)
        if size <= _MOST_TASKS_BRED_AT_LENGTH and not move.charging:
            return breeding(move)._replace(in_a_hurry=division(move), least_seconds=_SECONDS_TO_BREED)
        return division(move)

    def repair(self, sequence: Int[np.ndarray, "n"], solve: Callable[..., Any]) -> Any:
        """Adds the plan's trips to those of earlier calls, and now and then picks the best plan from all."""
        if not self.check(self.decode(sequence)).feasible:
            return None
        if (pool := _pools.get(self)) is None:
            once, fleet = np.ones(self._network.size, int), int(self._network.fleet or self._network.size)
            pool = ListPool(
                (once, once), [fleet], lambda _, trip: self._trip_cost(trip), lambda arc: arc >> 1
            )
            _pools[self] = pool
        pool.add([(0, list(trip)) for trip in trips_of(sequence)])
        return (plan := pool.better_plan(solve)) and genes_of([trip for _, trip in plan])

    def _trip_cost(self, trip: list[int]) -> float:
        return trip_length(self._network, trip)

    def presets(self) -> dict[str, Preset]:
        stop = Stop(generations=max(20, self._network.size), seconds=60)
        if self.teamwork(False):
            return {"default": Preset(super().presets()["default"].algorithm, stop)}
        return {"default": Preset(Annealing.on_each_core(_MOVES), stop)}
