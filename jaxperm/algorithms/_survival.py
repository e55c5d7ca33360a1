"""NSGA-II's order of merit, with Deb's constrained domination."""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int, Shaped

from jaxperm._hardware._batching import Batching
from jaxperm._model._population import Digest, Scores, is_repeat, repeats_among
from jaxperm.kernels import iota, sort_order
from jaxperm.kernels._sorting import share_of_order
from jaxperm.pareto import _pairs
from jaxperm.pareto._columns import Column, columns_of
from jaxperm.pareto._crowding import crowding_distance, gaps
from jaxperm.pareto._ranking import rank

# With fewer, the cores would lose more in waiting for each other.
_FEWEST_SHARED = 2**13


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


def _points(scores: Scores) -> Shaped[Array, "N M"]:
    return jnp.where(jnp.isfinite(scores.penalty)[:, None], scores.objectives, 0)


def _fronts(columns: Column, penalty: Float[Array, "N"]) -> Int[Array, "N"]:
    """A repeat is the same point as its original, and so changes no other's front."""
    return rank(columns, penalty == 0, needed=len(penalty) // 2).fronts
