"""Pažout's encoding, penalties and tuned parameters: one walk through depots, customers and stations."""

import math
from collections.abc import Mapping
from dataclasses import replace
from itertools import groupby
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Int, Shaped

from jaxperm import ASCHEA, Prefixes, Space, Stop
from jaxperm.kernels import PAD, count, gather, iota, load, loop, total, with_sequential_form
from jaxperm.kernels.types import Genes, Index

from .._shared._built_in import BuiltIn
from .._shared._deferred import deferred
from .._shared._labels import Labels
from .._shared._units import whole_loads
from ..routing._limits import require_room
from ._checker import check_plan
from ._instance import Instance
from ._routes import plan_of

ALGORITHM = ASCHEA(
    population=256,
    doubling=True,
    counter_base=18,
    select_share=0.3,
    target_share=0.5,
    # The thesis gives none for this problem. This is the one that it tuned for maintenance.
    tournament=18,
    mating="seduction",
    construction="nearest-neighbor",
    alignment="greedy-one-gap",
    crossovers=("nbx", "pbx", "erx", "aex", "ox", "obx", "cx", "hgrex", "hrndx", "hprox"),
    crossover_rate=1,
    mutations=("insert", "remove", "two-opt", "exchange-ids", "exchange-n-ids"),
    mutation_rate=0.441,
    adaptation="uniform",
)
# What the repository of the author's solver has, and how that solver chooses parents.
GMS_CO = replace(
    ALGORITHM,
    population=64,
    # It doubles without limit, and so never restarts.
    restart_keeps=2**24,
    counter_base=11,
    select_share=0.2815,
    # Its parameter is the share that may violate a constraint.
    target_share=1 - 0.3224,
    tournament=43,
    mating="fitness",
    crossovers=("pbx", "erx", "ox", "obx", "cx", "rulx", "spx", "hgrex", "hrndx", "hprox"),
    mutations=(
        "insert",
        "remove",
        *(f"central-exchange({radius})" for radius in (1, 2, 4, 5)),
        "relocate(1)",
    ),
)
STOP = Stop(seconds=60)


class _Roads(NamedTuple):
    """In whole numbers."""

    distances: Int[Array, "V*V"]
    demands: Int[Array, "V"]
    charges: Bool[Array, "V"]
    depot: Index
    capacity: Int[Array, ""]
    reach: Index


class _Totals(NamedTuple):
    length: Index
    unserved: Int[Array, ""]
    uncharged: Index
    visits: Index
    """To customers and to the depot."""


class _Drive(NamedTuple):
    """The state after some nodes."""

    totals: _Totals
    carried: Int[Array, ""]
    used: Index
    first: Index
    last: Index

    @classmethod
    def unstarted(cls) -> "_Drive":
        zero, empty, nowhere = jnp.int32(0), jnp.zeros((), int), jnp.int32(PAD)
        return cls(_Totals(zero, empty, zero, zero), empty, zero, nowhere, nowhere)

    def to(self, roads: _Roads, node: Index) -> "_Drive":
        first, last = (jnp.where(end == PAD, node, end) for end in (self.first, self.last))
        leg = load(roads.distances, last * len(roads.demands) + node)
        demand, charges = load(roads.demands, node), load(roads.charges, node)
        carried, used = jnp.where(node == roads.depot, 0, self.carried + demand), self.used + leg
        totals = _Totals(*map(jnp.add, self.totals, _gains(roads, node, leg, demand, charges, carried, used)))
        return _Drive(totals, carried, jnp.where(charges, 0, used), first, node)


def _driven_in_turn(roads: _Roads, walk: Genes, size: Index) -> _Totals:
    return loop(0, size, lambda i, drive: drive.to(roads, load(walk, i)), _Drive.unstarted()).totals


@with_sequential_form(_driven_in_turn)
def _driven(roads: _Roads, walk: Genes, size: Index) -> _Totals:
    nodes, is_node = jnp.maximum(walk, 0), iota(len(walk)) < size
    origins = jnp.pad(nodes[:-1], (1, 0), constant_values=nodes[0])
    legs = gather(roads.distances, origins * len(roads.demands) + nodes)
    demands = gather(roads.demands, nodes)
    carried = _since_reset(demands, nodes == roads.depot)
    used = _since_reset(legs, gather(roads.charges, origins))
    gains = _gains(roads, nodes, legs, demands, gather(roads.charges, nodes), carried, used)
    return _Totals(*(total(jnp.where(is_node, gain, 0)) for gain in gains))


def _gains(roads: _Roads, node: Array, leg: Array, demand: Array, charges: Array, *so_far: Array) -> _Totals:
    """What arriving at a node adds, given the load and the distance since they were last reset."""
    carried, used = so_far
    visits = (~charges | (node == roads.depot)).astype(jnp.int32)
    return _Totals(leg, demand * (carried > roads.capacity), jnp.clip(used - roads.reach, 0, leg), visits)


def _since_reset(amounts: Int[Array, "L"], resets: Bool[Array, "L"]) -> Int[Array, "L"]:
    """Running sums that start again at each reset."""
    sums = jnp.cumsum(amounts, dtype=amounts.dtype)
    return sums - lax.cummax(jnp.where(resets, sums - amounts, 0))


class ElectricWalk(BuiltIn):
    """The fleet is fixed. The thesis's penalties on visits and routes are left to the bounds."""

    objectives = {"distance": "min"}
    constraints = ("ends", "unserved", "uncharged")
    _holds_faulty_plans = True
    _instance: Instance
    _check_plan, _draw_plan = check_plan, deferred(__package__, "._picture", "draw_plan")

    def __init__(self, instance: Instance) -> None:
        require_room(len(instance.ids), instance.source)
        self._instance, nodes, customers = instance, np.arange(len(instance.ids)), len(instance.customers)
        demands, capacity = whole_loads(instance.demands, instance.capacity)
        fleet = min(max(instance.vehicles, math.ceil(demands.sum() / max(capacity, 1)), 1), customers)
        fleet = min(fleet, instance.fleet or fleet)
        lower = np.where(nodes == instance.depot, fleet + 1, np.isin(nodes, instance.customers))
        self.space = Space.bounded(
            lower, np.where(lower, lower, 2 * customers), lower.sum() + _room(instance, fleet)
        )
        scale = 2.0 ** math.floor(math.log2(2**30 / self.space.max_length / instance.span))
        # Rounded against the search, so that what is feasible here is so for the checker.
        distances = np.ceil(instance.distances(nodes[:, None], nodes[None]) * scale).astype(np.int32)
        self.wide = bool(max(demands.sum(), capacity) >= 2**31)
        parts: list[Any] = [
            distances.ravel(),
            demands.astype(np.int64),
            ~np.isin(nodes, instance.customers),
            np.int32(instance.depot),
            np.int64(capacity),
            np.int32(min(instance.reach * scale, 2**30)),
        ]
        self._roads, self._unit, self._visits = _Roads(*parts), np.float32(1 / scale), int(lower.sum())

    def evaluate(self, sequence: Genes) -> tuple[Shaped[Array, ""], ...]:
        """Also scores the start of a walk, as some operators ask it to."""
        size = count(sequence != PAD)
        return self._values(_driven(self._roads, sequence, size), sequence[0], load(sequence, size - 1))

    def _values(self, totals: _Totals, first: Index, last: Index) -> tuple[Shaped[Array, ""], ...]:
        ends_away = (totals.visits == self._visits) & (last != self._roads.depot)
        ends = (first != self._roads.depot).astype(jnp.int32) + ends_away
        return totals.length * self._unit, ends, totals.unserved, totals.uncharged * self._unit

    def prefix_scorer(self) -> Prefixes:
        def score(drive: _Drive) -> tuple[Shaped[Array, ""], ...]:
            return self._values(drive.totals, drive.first, drive.last)

        return Prefixes(_Drive.unstarted(), lambda drive, node: drive.to(self._roads, node), score)

    def decode(self, sequence: Int[np.ndarray, "length"]) -> dict[str, Any]:
        return plan_of(self._instance, np.asarray(sequence).tolist())

    def _encoded(self, plan: Mapping[str, Any]) -> list[int]:
        """Vehicles that the plan has no use for stay at the depot."""
        labels, depot = Labels(self._instance.ids), self._instance.depot
        stops = [depot, *(labels.number(label) for route in plan["routes"] for label in route), depot]
        walk = [node for node, _ in groupby(stops)]
        if (spare := np.take(self.space.lower, depot) - walk.count(depot)) < 0:
            raise ValueError("it has more routes than the fixed fleet of this preset")
        return walk + [depot] * spare


def _room(instance: Instance, fleet: int) -> int:
    """For stops: the thesis allows more than could be padded. This is about twice what a plan needs."""
    size, home = len(instance.customers), instance.distances(instance.depot, instance.customers).mean()
    length = 2 * fleet * home + math.sqrt(size) * instance.span / 2
    return min(8 + fleet + math.ceil(2 * length / instance.reach), 2 * size * len(instance.stations))
