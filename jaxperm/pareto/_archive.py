"""The best front seen so far, one individual for each of its points."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Int, Shaped

from jaxperm._hardware._batching import Batching
from jaxperm._model._population import Population, Scores, concatenate, pick
from jaxperm.kernels import compact, count, iota, sort_order, take
from jaxperm.kernels._arrays import worst
from jaxperm.kernels.types import Flag, Index
from jaxperm.pareto import _pairs
from jaxperm.pareto._columns import columns_of
from jaxperm.pareto._crowding import crowding_distance
from jaxperm.pareto._ranking import rank


class Archive(NamedTuple):
    """Until something feasible turns up, the members are the least violating individuals."""

    members: Population
    size: Index
    """Only this many rows count. The rest repeat the first."""

    @classmethod
    def empty(cls, like: Population, capacity: int) -> "Archive":
        blank = jax.tree.map(lambda array: jnp.zeros((capacity, *array.shape[1:]), array.dtype), like)
        return cls(blank, jnp.int32(0))

    @property
    def front(self) -> Population:
        """On the host: the rows that count."""
        front: Population = jax.tree.map(lambda column: column[: int(self.size)], self.members)
        return front

    def offer(
        self, candidates: Population, batching: Batching, is_rare: bool = False
    ) -> tuple["Archive", Flag]:
        """Returns the new archive, and whether any candidate entered it. If rare, it need not be fast.

        With room for only one, it keeps the best in the first objective, then in the second, and so on.
        """
        capacity = len(self.members.genes)
        scores = concatenate(self.members.scores, candidates.scores)
        positions = iota(len(scores.objectives))
        order, size = batching.once(
            _best_one if capacity == 1 else partial(_best_front, is_rare=is_rare),
            scores,
            (positions < self.size) | (positions >= capacity),
        )
        rows = take(order, jnp.where(iota(capacity) < size, iota(capacity), 0))
        updated = Archive(pick(self.members, candidates, rows), jnp.minimum(size, capacity))
        return updated, (rows >= capacity).any()


def _least_violating(
    scores: Scores, present: Bool[Array, "N"]
) -> tuple[Bool[Array, "N"], Shaped[Array, "N M"]]:
    """Also gives objectives that can all be compared."""
    penalty = scores.penalty
    eligible = present & (penalty == jnp.where(present, penalty, jnp.inf).min())
    return eligible, jnp.where(jnp.isfinite(penalty)[:, None], scores.objectives, 0)


@jax.jit
def _best_one(scores: Scores, present: Bool[Array, "N"]) -> tuple[Int[Array, "N"], Index]:
    eligible, points = _least_violating(scores, present)
    for column in points.T:
        eligible &= column == jnp.where(eligible, column, worst(points.dtype)).min()
    return compact(iota(len(points)), eligible), jnp.int32(1)


@partial(jax.jit, static_argnames="is_rare")
def _best_front(scores: Scores, present: Bool[Array, "N"], is_rare: bool) -> tuple[Int[Array, "N"], Index]:
    """Orders the rows with the front first, from its loneliest point on, and counts that front."""
    eligible, points = _least_violating(scores, present)
    if points.shape[1] == 1:
        return _best_one(scores, present)
    if is_rare and len(points) <= _pairs.MOST_POINTS:
        on_front, crowding = _pairs.first_front(points, eligible), partial(_pairs.crowding_of, points)
    else:
        fronts, is_first = rank(columns := columns_of(points), eligible, needed=1)
        on_front, crowding = (fronts == 0) & is_first, partial(crowding_distance, columns)
    distance = crowding(jnp.where(on_front, 0, len(points)).astype(jnp.int32))
    return sort_order(~on_front, -distance), count(on_front)
