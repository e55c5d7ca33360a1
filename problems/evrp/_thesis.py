"""Pažout's encoding, penalties and tuned parameters: one walk through depots, customers and stations."""

import math
from collections.abc import Mapping
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Int, Shaped

from jaxperm import ASCHEA, Problem, Space, Stop, Verdict
from jaxperm._arrays import count, total
from jaxperm._kernel import gather, load, loop, store, with_sequential_form
from jaxperm._space import PAD
from jaxperm._types import Genes, Index

from ..routing._units import whole_loads
from ._checker import check_plan
from ._instance import Instance
from ._routes import plan_of

ALGORITHM = ASCHEA(
    population=2048,
    doubling=True,
    counter_base=18,
    select_share=0.3,
    target_share=0.5,
    construction="nearest-neighbor",
    alignment="greedy-one-gap",
    crossovers=("nbx", "pbx", "erx", "aex", "ox", "obx", "cx", "hgrex", "hrndx", "hprox"),
    crossover_rate=1,
    mutations=("insert", "remove", "two-opt", "exchange-ids", "exchange-n-ids"),
    mutation_rate=0.441,
    adaptation="uniform",
)
STOP = Stop(seconds=60)


def _since_reset_in_turn(amounts: Int[Array, "L"], resets: Bool[Array, "L"]) -> Int[Array, "L"]:
    def add(i: Index, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        so_far = jnp.where(load(resets, i), 0, carry[1]) + load(amounts, i)
        return store(carry[0], i, so_far), so_far

    return loop(0, len(amounts), add, (amounts, jnp.zeros((), amounts.dtype)))[0]


@with_sequential_form(_since_reset_in_turn)
def _since_reset(amounts: Int[Array, "L"], resets: Bool[Array, "L"]) -> Int[Array, "L"]:
    """Running sums that start again at each reset."""
    sums = jnp.cumsum(amounts, dtype=amounts.dtype)
    return sums - lax.cummax(jnp.where(resets, sums - amounts, 0))


class ElectricWalk(Problem):
    """The fleet is fixed. The thesis's penalties on visits and routes are left to the bounds."""

    objectives = {"distance": "min"}
    constraints = ("ends", "unserved", "uncharged")
    host_only = ("_instance",)

    def __init__(self, instance: Instance) -> None:
        self._instance, nodes, customers = instance, np.arange(len(instance.ids)), len(instance.customers)
        self._demands, capacity = whole_loads(instance.demands, instance.capacity)
        fleet = min(max(instance.vehicles, math.ceil(self._demands.sum() / max(capacity, 1)), 1), customers)
        lower = np.where(nodes == instance.depot, fleet + 1, np.isin(nodes, instance.customers))
        self.space = Space.bounded(
            lower, np.where(lower, lower, 2 * customers), lower.sum() + _room(instance, fleet)
        )
        scale = 2.0 ** math.floor(math.log2(2**30 / self.space.max_length / instance.span))
        # Rounded against the search, so that what is feasible here is so for the checker.
        self._distances = (
            np.ceil(instance.distances(nodes[:, None], nodes[None]) * scale).astype(np.int32).ravel()
        )
        self._reach, self._unit = np.int32(min(instance.reach * scale, 2**30)), np.float32(1 / scale)
        self.wide = bool(max(self._demands.sum(), capacity) >= 2**31)
        self._capacity, self._depot, self._customers = np.int64(capacity), np.int32(instance.depot), customers
        self._charges = ~np.isin(nodes, instance.customers)

    def evaluate(self, sequence: Genes) -> tuple[Shaped[Array, ""], ...]:
        """Also scores the start of a walk, as some operators ask it to."""
        is_node, nodes = sequence != PAD, jnp.maximum(sequence, 0)
        following = jnp.pad(sequence[1:], (0, 1), constant_values=PAD)
        legs = gather(
            self._distances, nodes * self.space.nodes + jnp.where(following == PAD, nodes, following)
        )
        charges, demands = gather(self._charges, nodes), jnp.where(is_node, gather(self._demands, nodes), 0)
        uncharged = jnp.clip(_since_reset(legs, charges) - self._reach, 0, legs)
        unserved = jnp.where(_since_reset(demands, sequence == self._depot) > self._capacity, demands, 0)
        is_complete = count(is_node & ~charges) == self._customers
        ends = (sequence[0] != self._depot).astype(jnp.int32) + (
            is_complete & (load(nodes, count(is_node) - 1) != self._depot)
        )
        return total(legs) * self._unit, ends, total(unserved), total(uncharged) * self._unit

    def decode(self, sequence: Int[np.ndarray, "length"]) -> dict[str, Any]:
        return plan_of(self._instance, np.asarray(sequence).tolist())

    def check(self, plan: Mapping[str, Any]) -> Verdict:
        return check_plan(self._instance, plan)


def _room(instance: Instance, fleet: int) -> int:
    """For stops: the thesis allows more than could be padded. This is about twice what a plan needs."""
    size, home = len(instance.customers), instance.distances(instance.depot, instance.customers).mean()
    length = 2 * fleet * home + math.sqrt(size) * instance.span / 2
    return min(8 + fleet + math.ceil(2 * length / instance.reach), 2 * size * len(instance.stations))
