"""Runarsson and Yao's stochastic bubble sort, as rounds of swaps between all odd or all even neighbours."""

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Int

from jaxperm._model._population import Digest, Scores, is_repeat
from jaxperm.algorithms._survival import best_first
from jaxperm.kernels import iota, loop, random, take
from jaxperm.kernels.types import Index, Key

# The rounds start from a sorted order, so this limit only keeps an individual from moving further.
_MOST_ROUNDS = 512


def stochastic_order(
    key: Key, objective_chance: ArrayLike, scores: Scores, hashes: Digest
) -> Int[Array, "N"]:
    """Repeats, and individuals without a usable score, stay last."""
    order, here = best_first(scores, hashes), iota(len(hashes))
    moves = take(~is_repeat(hashes) & jnp.isfinite(scores.penalty), order)

    def swap_neighbours(turn: Index, columns: tuple[Array, ...]) -> tuple[Array, ...]:
        _, objective, penalty = columns
        _, next_objective, next_penalty = (jnp.roll(column, -1) for column in columns)
        by_chance = random.chance(random.derive(key, turn), here, objective_chance)
        by_objective = by_chance | (penalty + next_penalty == 0)
        leads = ((here + turn) & 1 == 0) & (here + 1 < len(here)) & jnp.roll(moves, -1) & moves
        sinks = leads & jnp.where(by_objective, objective > next_objective, penalty > next_penalty)
        rises = jnp.roll(sinks, 1)
        return tuple(
            jnp.where(sinks, jnp.roll(column, -1), jnp.where(rises, jnp.roll(column, 1), column))
            for column in columns
        )

    start: tuple[Array, ...] = (order, take(scores.objectives[:, 0], order), take(scores.penalty, order))
    return loop(0, min(2 * len(order), _MOST_ROUNDS), swap_neighbours, start)[0]
