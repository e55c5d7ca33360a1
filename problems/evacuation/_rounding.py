"""Toman's two-step rounding of a fractional plan, and the genetic algorithm over the orders that it takes."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int

from jaxperm import NSGA2, Problem, Space, Stop, evolve
from jaxperm.kernels import as_one_call, invert, iota, load, loop, random, sort_order, store, take
from jaxperm.kernels.types import Genes, Index, Key
from jaxperm.operators import crossover, mutation

from ._instance import Instance

SLACK = 1e-6
GENETIC = NSGA2(
    population=20,
    selection="rank-roulette",
    crossovers=("pmx",),
    crossover_rate=0.85,
    mutations=("transpose",),
    mutation_rate=0.005,
    adaptation="uniform",
)
_STOP = Stop(generations=20, target=0)


def _partwise(find: Callable[..., Any], name: str, key: Key, problem: "Rounding", *parents: Genes) -> Genes:
    def part(start: int, end: int) -> Genes:
        change = find(name, Space.permutation(end - start))
        return start + change(random.derive(key, int(start > 0)), *(x[start:end] - start for x in parents))

    return jnp.concatenate([part(0, len(problem._loads)), part(len(problem._loads), len(parents[0]))])


class Rounding(Problem):
    """A sequence is an order of the fleets, and then one of the municipalities, numbered on from those."""

    objectives = {"stranded": "min"}
    crossovers = {"pmx": partial(_partwise, crossover, "pmx")}
    mutations = {"transpose": partial(_partwise, mutation, "transpose")}
    wide = True
    takes_general_operators = False
    _loads: Int[Any, "I J"]
    _pairs: Int[Any, "I+J"]
    """Those with a fraction of a vehicle, which is in `_parts`."""
    _parts: Float[Any, "I+J"]

    def __init__(self, instance: Instance, limit: int, fractional: Float[np.ndarray, "I J"]) -> None:
        self._loads, nodes = instance.loads(limit), sum(fractional.shape)
        self.space, self._whole = Space.permutation(nodes), np.floor(fractional + SLACK).astype(np.int64)
        parts = np.where(fractional - self._whole > SLACK, fractional - self._whole, 0)
        # A vertex of the relaxation has no more fractions than it has constraints.
        self._pairs = np.resize(np.argsort(-parts.ravel(), kind="stable"), nodes).astype(np.int32)
        self._parts = parts.ravel()[self._pairs] * (np.arange(nodes) < parts.size)
        counted = self._whole + np.bincount(self._pairs, self._parts, parts.size).reshape(parts.shape)
        self._spare = instance.vehicles - counted.sum(axis=1)
        self._surplus = (self._loads * counted).sum(axis=0) - instance.people

    def sample(self, key: Key) -> Genes:
        nodes = iota(self.space.nodes)
        return sort_order(nodes >= len(self._loads), random.bits(key, nodes))

    def evaluate(self, sequence: Genes) -> Int[Array, ""]:
        return self.rounded(sequence)[1]

    def rounded(self, sequence: Genes) -> tuple[Int[Array, "I J"], Int[Array, ""]]:
        """The whole plan, and how many people it leaves behind."""
        (fleets, towns), ranks = self._loads.shape, invert(sequence)
        pairs = sort_order(take(ranks, self._pairs // towns), take(ranks, fleets + self._pairs % towns))

        def round_one(at: Index, carry: tuple[Array, ...]) -> tuple[Array, ...]:
            (counts, spare, surplus), pair = carry, load(self._pairs, load(pairs, at))
            fleet, town, part = pair // towns, pair % towns, load(self._parts, load(pairs, at))
            each = load(self._loads.ravel(), pair)
            is_needed = (part > 0) & (load(surplus, town) - part * each < -SLACK)
            goes_up = is_needed & (load(spare, fleet) >= 1 - part - SLACK)
            return _sent(counts, spare, surplus, fleet, town, goes_up - part, each, goes_up)

        start: tuple[Any, ...] = self._whole.ravel(), self._spare, self._surplus
        counts, *rests = loop(0, len(pairs), round_one, start)
        spare, surplus = (jnp.round(rest).astype(int) for rest in rests)
        return self._topped_up(counts, spare, surplus, ranks[:fleets])

    def _topped_up(self, counts: Array, spare: Array, surplus: Array, ranks: Array) -> tuple[Array, Array]:
        """Spare vehicles go to those still waiting, first where the fewest fleets reach."""
        reach = (self._loads > 0).sum(axis=0)

        def is_helpable(carry: tuple[Array, ...]) -> Array:
            return (carry[2] < 0) & ((self._loads > 0) & (carry[1] > 0)[:, None]).any(axis=0)

        def help_one(carry: tuple[Array, ...]) -> tuple[Array, ...]:
            town = lax.argmin(jnp.where(is_helpable(carry), reach, len(ranks) + 1), 0, jnp.int32)
            waiting, each = -load(carry[2], town), load(self._loads.T, town) * (carry[1] > 0)
            fleet = lax.argmax(jnp.minimum(each, waiting) * len(ranks) - ranks, 0, jnp.int32)
            sent = jnp.clip(waiting // load(each, fleet), 1, load(carry[1], fleet))
            return _sent(*carry, fleet, town, sent, load(each, fleet), sent)

        start: tuple[Array, ...] = counts, spare, surplus
        counts, _, surplus = lax.while_loop(lambda carry: is_helpable(carry).any(), help_one, start)
        return counts.reshape(self._loads.shape), jnp.maximum(-surplus, 0).sum()


def _sent(*state_and_change: Any) -> tuple[Array, ...]:
    """A fleet sends more vehicles to a municipality, which raises their whole count by a step."""
    counts, spare, surplus, fleet, town, vehicles, each, step = state_and_change
    changes = (
        (counts, fleet * len(surplus) + town, step),
        (spare, fleet, -vehicles),
        (surplus, town, vehicles * each),
    )
    return tuple(store(table, at, load(table, at) + change) for table, at, change in changes)


@jax.jit
def in_file_order(key: Key, rounding: Rounding) -> tuple[Array, Array]:
    return as_one_call(Rounding.rounded)(rounding, iota(rounding.space.nodes))


@jax.jit
def in_evolved_order(key: Key, rounding: Rounding) -> tuple[Array, Array]:
    """Each generation is one batched call. It ends early once nobody is left behind."""
    return as_one_call(Rounding.rounded)(rounding, evolve(key, rounding, GENETIC, _STOP))
