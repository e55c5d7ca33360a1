"""ASCHEA's populations: one that restarts when it stagnates, or a race of ever larger ones.

They lie one below the other in one array. A generation has a row for each member of the largest, and
uses as many as the population whose turn it is needs. Harik and Lobo's counter decides whose that is.
"""

from itertools import accumulate
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jaxperm._hardware._batching import Batching
from jaxperm._model._population import Population, rows_of
from jaxperm._model._space import Space
from jaxperm.algorithms import _segregation
from jaxperm.algorithms._parameters import ASCHEA, Algorithm
from jaxperm.kernels import count, count_before, greatest, iota, load, pairwise_sum, store, total
from jaxperm.kernels._rounding import quotient
from jaxperm.kernels.types import Flag, Index, Key
from jaxperm.operators._catalogue import construction_work

_SMALLEST = 8
# Visits of a gene while constructing in one generation, which keeps the clock responsive.
_BUILDING_WORK = 2**27
_LARGE, _STEPS_TO_FILL = 2**10, 8


class Sizing(NamedTuple):
    """One entry for each population."""

    filled: Int[Array, "K"]
    is_alive: Bool[Array, "K"]
    weights: Float[Array, "K C"]
    radii: Float[Array, "K"]
    averages: Float[Array, "K"]
    """The mean objective of its feasible members."""
    turn: Index
    counter: Index


class Turn(NamedTuple):
    """The population that runs next."""

    offset: Index
    size: Index
    children: Index
    builds: Flag
    """Whether its children are constructed, since it is not full."""
    weights: Float[Array, "C"]


def sizes(algorithm: Algorithm) -> list[int]:
    size, smaller = _SMALLEST, []
    while getattr(algorithm, "doubling", False) and size < algorithm.population:
        smaller.append(size)
        size *= 2
    return [*smaller, algorithm.population]


def _batch(algorithm: Algorithm, space: Space) -> int:
    """Each generation ranks all rows, so a large population fills in a few, whatever they take to build."""
    least = algorithm.population // _STEPS_TO_FILL if algorithm.population > _LARGE else _SMALLEST
    return max(least, _BUILDING_WORK // construction_work(algorithm.construction, space))


def first_size(algorithm: ASCHEA, space: Space) -> int:
    return min(sizes(algorithm)[0], _batch(algorithm, space))


def next_turn(algorithm: ASCHEA, space: Space, sizing: Sizing) -> Turn:
    offset, size = _place(algorithm, sizing.turn)
    lacking = size - load(sizing.filled, sizing.turn)
    children = jnp.where(lacking > 0, jnp.minimum(lacking, _batch(algorithm, space)), size)
    return Turn(offset, size, children, lacking > 0, load(sizing.weights, sizing.turn))


def _place(algorithm: ASCHEA, turn: Index) -> tuple[Index, Index]:
    offsets = jnp.array([0, *accumulate(sizes(algorithm))], jnp.int32)
    return load(offsets, turn), load(offsets, turn + 1) - load(offsets, turn)


def _members(algorithm: ASCHEA, everyone: Population, offset: Index) -> Population:
    return jax.tree.map(lambda rows: lax.dynamic_slice_in_dim(rows, offset, algorithm.population), everyone)


def parents(
    key: Key, algorithm: ASCHEA, batching: Batching, everyone: Population, turn: Turn
) -> Int[Array, "pairs 2"]:
    scores = _members(algorithm, everyone, turn.offset).scores
    return turn.offset + _segregation.parents(key, algorithm, batching, scores, turn.size, turn.weights)


def empty(algorithm: ASCHEA, like: Population) -> tuple[Population, Sizing]:
    entries, length = len(sizes(algorithm)), like.genes.shape[1]
    everyone = jax.tree.map(
        lambda rows: jnp.broadcast_to(rows[:1], (sum(sizes(algorithm)), *rows.shape[1:])), like
    )
    return everyone, Sizing(
        filled=jnp.zeros(entries, jnp.int32),
        is_alive=jnp.ones(entries, bool),
        weights=jnp.ones((entries, like.scores.violations.shape[1]), jnp.float32),
        radii=jnp.full(entries, max(1, length / 10), jnp.float32),
        averages=jnp.full(entries, jnp.inf, jnp.float32),
        turn=jnp.int32(0),
        counter=jnp.int32(0),
    )


def admit(
    algorithm: ASCHEA,
    batching: Batching,
    everyone: Population,
    sizing: Sizing,
    children: Population,
    born: Index,
) -> tuple[Population, Sizing]:
    """The first `born` children compete with the population whose turn it is."""
    (offset, size), filled = _place(algorithm, sizing.turn), load(sizing.filled, sizing.turn)
    old, rows = _members(algorithm, everyone, offset), iota(algorithm.population)
    # Parents come first and so win ties, or a plateau would hide that a population has stagnated.
    rivals = jax.tree.map(lambda *parts: jnp.concatenate(parts), old, children)
    is_present = jnp.concatenate([rows < filled, iota(len(children.genes)) < born])
    first_weights = _segregation.first_weights(rivals.scores, is_present)
    weights = jnp.where(filled < size, first_weights, load(sizing.weights, sizing.turn))
    order, radius = batching.once(
        _segregation.survivors, algorithm, rivals, is_present, size, weights, load(sizing.radii, sizing.turn)
    )
    now_filled = jnp.minimum(filled + born, size)
    # Rows that belong to other populations, or to none yet, stay as they are.
    chosen = jnp.where(rows < now_filled, order[: len(rows)], rows)
    new = rows_of(rivals, chosen)
    is_feasible = (rows < now_filled) & (new.scores.penalty == 0)
    objectives = jnp.where(is_feasible, new.scores.objectives[:, 0].astype(jnp.float32), 0)
    average = jnp.where(is_feasible.any(), quotient(pairwise_sum(objectives), count(is_feasible)), jnp.inf)
    weights = _segregation.next_weights(algorithm, weights, new.scores, rows < now_filled)
    sizing = sizing._replace(
        filled=store(sizing.filled, sizing.turn, now_filled),
        weights=store(sizing.weights, sizing.turn, weights),
        radii=store(sizing.radii, sizing.turn, radius),
        averages=store(sizing.averages, sizing.turn, jnp.where(now_filled < size, jnp.inf, average)),
    )
    is_stagnant = (filled == size) & (total(new.hashes[:, 0]) == total(old.hashes[:, 0]))
    everyone = jax.tree.map(
        lambda whole, part: lax.dynamic_update_slice_in_dim(whole, part, offset, 0), everyone, new
    )
    return everyone, _handed_on(algorithm, sizing, is_stagnant, filled < size)


def _handed_on(algorithm: ASCHEA, sizing: Sizing, is_stagnant: Flag, has_built: Flag) -> Sizing:
    """Drops populations that have stagnated or been overtaken, and decides whose turn is next."""
    entries = iota(len(sizing.filled))
    is_last, has_stalled = entries == len(entries) - 1, is_stagnant & (entries == sizing.turn)
    is_ahead = (entries[None] > entries[:, None]) & (sizing.averages[None] < sizing.averages[:, None])
    is_alive = is_last | (sizing.is_alive & ~has_stalled & ~is_ahead.any(axis=1))
    keeps = min(algorithm.restart_keeps, algorithm.population)
    counter = sizing.counter + ~has_built
    periods = [algorithm.counter_base**digit for digit in range(1, len(entries))]
    digit = sum(((counter + 1) % period == 0).astype(jnp.int32) for period in periods if period < 2**31)
    due = greatest(jnp.where(is_alive & (count_before(is_alive) <= digit), entries, 0))
    return sizing._replace(
        filled=jnp.where(has_stalled & is_last, keeps, sizing.filled),
        is_alive=is_alive,
        turn=jnp.where(has_built & load(is_alive, sizing.turn), sizing.turn, due),
        counter=counter,
    )
