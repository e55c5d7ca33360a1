"""Runarsson and Yao's stochastic bubble sort, as rounds of swaps between all odd or all even neighbours."""

from typing import cast

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Int

from jaxperm._model._population import Digest, Population, Scores, is_repeat, pick
from jaxperm.algorithms._breeding import RANKING
from jaxperm.algorithms._nsga2 import best_first, rivals_of
from jaxperm.algorithms._parameters import StochasticRanking
from jaxperm.algorithms._search import Search, State, Survival
from jaxperm.kernels import iota, loop, random, take
from jaxperm.kernels.types import Index, Key

# The rounds start from a sorted order, so this limit only keeps an individual from moving further.
_MOST_ROUNDS = 512


class StochasticSorting(Survival):
    description = "stochastic ranking"

    def step(self, key: Key, search: Search, state: State, children: Population, born: Index) -> State:
        algorithm, rivals = cast(StochasticRanking, search.algorithm), rivals_of(children, state.population)
        key = random.derive(key, RANKING)
        order = search.batching.once(stochastic_order, key, algorithm.objective_chance, *rivals)
        return state._replace(population=pick(children, state.population, order[: algorithm.population]))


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
