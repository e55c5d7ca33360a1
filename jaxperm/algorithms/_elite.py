"""A population of good sequences that keep their distance, which shrinks as the search goes on.

After Segura et al., "A Novel Diversity-Based Replacement Strategy for Evolutionary Algorithms".
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Int

from jaxperm._local_search._layout import last_positions, nodes_of
from jaxperm._model._population import Population, concatenate, rows_of
from jaxperm._model._space import Space, bounds_of
from jaxperm.kernels import (
    PAD,
    count,
    either,
    for_any_row,
    iota,
    load,
    precedes,
    random,
    sort_order,
    take,
    total,
)
from jaxperm.kernels.types import Batch, Flag, Genes, Index, Key, Share

DESCRIPTION = "the best members that keep a distance from each other"
# At the start, as a share of the mean distance.
_RADIUS = 0.4
# Children start afresh until the population is full, but at most for this share of the search.
_FRESH_UNTIL = 0.3
Measure = Callable[[Genes, Batch], Int[Array, "P"]]


def distances(space: Space, likeness: str, x: Genes, rows: Batch) -> Int[Array, "P"]:
    """By what matters to the problem: its "links", its "places", or the "order"."""
    rows = rows.astype(jnp.int32)
    if likeness == "places":
        return (rows != x[None]).sum(axis=1, dtype=jnp.int32)
    positions = last_positions(nodes_of(space, x), jnp.full(space.nodes + 1, -1, jnp.int32))
    own, is_there = take(positions, nodes_of(space, rows) % (space.nodes + 1)), rows != PAD
    if likeness == "links":
        is_kept = (take(x, own[:, :-1] + 1) == rows[:, 1:]) | (take(x, own[:, 1:] + 1) == rows[:, :-1])
        is_kept |= (take(x, own[:, :-1] - 1) == rows[:, 1:]) | (take(x, own[:, 1:] - 1) == rows[:, :-1])
        return (~is_kept & is_there[:, 1:]).sum(axis=1, dtype=jnp.int32)

    def are_last(row: Genes) -> Array:
        return take(last_positions(row, jnp.full_like(positions, -1)), row) == iota(len(x))

    # Where nodes repeat, their last occurrences stand for all.
    is_last = jnp.bool_(True) if bounds_of(space)[1].max() == 1 else lax.map(are_last, nodes_of(space, rows))
    moves = jnp.where(own < 0, len(x) // 3, abs(own - iota(len(x))[None]))
    return jnp.where(is_there & is_last, jnp.minimum(moves, 2**30 // len(x) // len(rows)), 0).sum(
        axis=1, dtype=jnp.int32
    )


def parents(
    key: Key, members: Population, filled: Index, number: Index, progress: Share
) -> tuple[Genes, Genes, Flag]:
    """For the child with this number, and whether it starts afresh from the first of them."""
    # The rows below the improved ones still hold the first population, with any that the user gave.
    is_fresh = (number < len(members.genes)) & ((filled < 2) | (progress < _FRESH_UNTIL))
    one, other = random.two_positions(random.derive(key, 0), filled)
    one = jnp.where(
        is_fresh, jnp.maximum(number, filled), jnp.minimum(one, random.below(key, 1, jnp.maximum(filled, 1)))
    )
    return load(members.genes, one).astype(jnp.int32), load(members.genes, other).astype(jnp.int32), is_fresh


def admitting(measure: Measure) -> Callable[..., tuple[Population, Index]]:
    def admit_all(
        members: Population, filled: Index, offered: Population, is_offered: Array, progress: Share
    ) -> Any:
        pool, size = concatenate(members, offered), len(members.genes)
        order, offers = sort_order(~is_offered), count(is_offered)

        def admit(now: tuple[Index, Array, Index]) -> tuple[Index, Array, Index]:
            turn, rows, filled = now
            after = _admitted(measure, pool, rows, filled, size + load(order, turn), progress)
            rows, filled = either(turn < offers, after, (rows, filled))
            return turn + 1, rows, filled

        start = jnp.int32(0), iota(size), filled
        _, rows, filled = lax.while_loop(lambda now: for_any_row(now[0] < offers), admit, start)
        return rows_of(pool, rows), filled

    return admit_all


def _admitted(
    measure: Measure, pool: Population, members: Int[Array, "P"], filled: Index, child: Index, progress: Share
) -> tuple[Int[Array, "P"], Index]:
    """Takes rows of the pool. Only the first `filled` members have been improved, and they are sorted.

    The child takes the place of the nearest member that is too near, unless one of those is better.
    """
    rows, scores = iota(len(members)), standing(pool)
    apart = measure(load(pool.genes, child).astype(jnp.int32), take(pool.genes, members))
    is_member = rows < filled
    radius = _RADIUS * (1 - progress) * total(jnp.where(is_member, apart, 0)) / jnp.maximum(filled, 1)
    is_near = is_member & (apart <= radius)
    is_better = precedes([take(one, members) for one in scores], [load(one, child) for one in scores])
    leaver = jnp.where(
        is_near.any(), jnp.argmin(jnp.where(is_near, apart, 2**30)), jnp.minimum(filled, len(rows) - 1)
    ).astype(jnp.int32)
    place = count(is_member & is_better)
    enters: Flag = ~(is_near & is_better).any() & (place <= leaver)
    shifted = jnp.where(rows == place, child, take(members, rows - ((rows > place) & (rows <= leaver))))
    return jnp.where(enters, shifted, members), filled + (enters & (leaver == filled))


def standing(group: Population) -> tuple[Array, ...]:
    """Several objectives are ranked ones."""
    return group.scores.penalty, *group.scores.objectives.T


def better_of(one: Population, other: Population) -> Population:
    """Row by row. The first wins ties."""
    wins = ~precedes(standing(other), standing(one))
    return jax.tree.map(lambda a, b: jnp.where(wins.reshape(-1, *[1] * (a.ndim - 1)), a, b), one, other)
