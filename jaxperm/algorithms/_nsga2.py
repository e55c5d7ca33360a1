"""NSGA-II's survival and order of merit, with Deb's constrained domination."""

from functools import partial
from typing import Any, cast

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int, Shaped

from jaxperm._hardware._batching import Batching
from jaxperm._model._population import Digest, Population, Scores, concatenate, is_repeat, pick, repeats_among
from jaxperm.algorithms._parameters import NSGA2, is_mostly_local_search
from jaxperm.algorithms._search import Search, State, Survival
from jaxperm.kernels import iota, sort_order
from jaxperm.kernels._sorting import share_of_order
from jaxperm.kernels.types import Index, Key
from jaxperm.operators._selection import rank_roulette
from jaxperm.pareto import _pairs
from jaxperm.pareto._columns import Column, columns_of
from jaxperm.pareto._crowding import crowding_distance, gaps
from jaxperm.pareto._ranking import rank

# With fewer, the cores would lose more in waiting for each other.
_FEWEST_SHARED = 2**13
# Every point of the front is decoded and checked on the host.
_LARGEST_USUAL_FRONT = 2**14


class NonDominatedSorting(Survival):
    description = "non-dominated sorting"

    def archive_size(self, search: Search) -> int:
        if not search.problem._seeks_a_front:
            return 1
        algorithm = cast(NSGA2, search.algorithm)
        return max(algorithm.archive, min(algorithm.population, _LARGEST_USUAL_FRONT))

    def step(self, key: Key, search: Search, state: State, children: Population, born: Index) -> State:
        rivals = rivals_of(children, state.population)
        if search.problem._is_ranked:
            order = search.batching.once(_rank_by_rank, *rivals)
        else:
            order = ranked_on(search.batching, *rivals, is_mostly_local_search(search.algorithm))
        return state._replace(
            population=pick(children, state.population, order[: search.algorithm.population])
        )

    def contenders(self, search: Search, state: State, children: Population) -> Population:
        """The best survivors come first, so a small archive need not rank all."""
        capacity = len(state.archive.members.genes)
        if capacity < search.algorithm.population:
            return jax.tree.map(lambda column: column[:capacity], state.population)
        return children

    def parents(self, key: Key, search: Search, state: State) -> Int[Array, "pairs 2"]:
        algorithm = cast(NSGA2, search.algorithm)
        if algorithm.selection == "rank-roulette":
            size = algorithm.population
            return rank_roulette(key, size, size + size % 2).reshape(-1, 2)
        return super().parents(key, search, state)


def rivals_of(children: Population, parents: Population) -> tuple[Scores, Digest]:
    """Children come first and so win ties, which lets the population drift across plateaus."""
    return concatenate(children.scores, parents.scores), jnp.concatenate([children.hashes, parents.hashes])


@partial(jax.jit, static_argnames="is_rare")
def best_first(scores: Scores, hashes: Digest, is_rare: bool = False) -> Int[Array, "N"]:
    """Feasible individuals by front and crowding, then the others by violation, then repeated sequences.

    Ties keep their order. Only the first half of the result is exact. What is rare need not be fast.
    """
    by_pairs, penalty, points = is_rare and len(hashes) <= _pairs.MOST_POINTS, scores.penalty, _points(scores)
    repeats = _pairs.repeats_of(hashes) if by_pairs else is_repeat(hashes)
    if points.shape[1] == 1:
        return sort_order(repeats, penalty, points[:, 0])
    if by_pairs:
        fronts = jnp.where(repeats, len(points), _pairs.fronts_of(points, penalty == 0))
        return sort_order(repeats, penalty, fronts, -_pairs.crowding_of(points, fronts))
    columns = columns_of(points)
    fronts = jnp.where(repeats, len(points), _fronts(columns, penalty))
    return sort_order(repeats, penalty, fronts, -crowding_distance(columns, fronts))


def ranked_on(batching: Batching, scores: Scores, hashes: Digest, is_rare: bool = False) -> Int[Array, "N"]:
    """As `best_first`. On several cores, one finds the fronts while another finds the repeats."""
    cores, penalty, points = iota(len(batching.devices)), scores.penalty, _points(scores)
    if len(cores) == 1 or batching.has_islands or len(points) < _FEWEST_SHARED:
        order: Array = batching.once(partial(best_first, is_rare=is_rare), scores, hashes)
        return order

    def each(function: Any, rows: Any) -> Any:
        return batching.spread(partial(batching.map, function), rows)

    if points.shape[1] == 1:
        found = each(lambda core: repeats_among(hashes, hashes[:, 1] % len(cores) == core), cores)
        keys = [found.any(axis=0), penalty, points[:, 0]]
    else:
        columns = each(Column.of, points.T)
        tasks = [lambda: _fronts(columns, penalty), lambda: is_repeat(hashes).astype(jnp.int32)]
        fronts, repeats = each(lambda task: lax.switch(task, tasks), iota(2))
        fronts = jnp.where(repeats == 1, len(points), fronts)
        distance = sum(each(lambda column: gaps(column, fronts), columns), jnp.float32(0))
        keys = [repeats == 1, penalty, fronts, -distance]
    shares = each(lambda core: share_of_order(keys, len(points) // 2, core, len(cores)), cores)
    return jnp.max(shares, axis=0)


def _rank_by_rank(scores: Scores, hashes: Digest) -> Int[Array, "N"]:
    return sort_order(is_repeat(hashes), scores.penalty, *_points(scores).T)


def _points(scores: Scores) -> Shaped[Array, "N M"]:
    return jnp.where(jnp.isfinite(scores.penalty)[:, None], scores.objectives, 0)


def _fronts(columns: Column, penalty: Float[Array, "N"]) -> Int[Array, "N"]:
    """A repeat is the same point as its original, and so changes no other's front."""
    return rank(columns, penalty == 0, needed=len(penalty) // 2).fronts
