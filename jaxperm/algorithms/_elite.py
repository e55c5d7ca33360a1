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
from jaxperm._model._population import Population, pick, rows_of
from jaxperm._model._space import Space, bounds_of
from jaxperm.kernels import PAD, count, iota, load, loop, precedes, random, sort_order, take, total
from jaxperm.kernels.types import Batch, Flag, Genes, Index, Key, Share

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
        def admit(turn: Index, now: tuple[Population, Index]) -> tuple[Population, Index]:
            return _admitted(measure, *now, rows_of(offered, load(order, turn)[None]), progress)

        order = sort_order(~is_offered)
        return loop(0, count(is_offered), admit, (members, filled))

    return admit_all


def _admitted(
    measure: Measure, members: Population, filled: Index, child: Population, progress: Share
) -> tuple[Population, Index]:
    """Only the first `filled` members have been improved. They are sorted, and the child is one row.

    It takes the place of the nearest member that is too near, unless one of those is better.
    """
    rows = iota(len(members.genes))
    apart = measure(child.genes[0].astype(jnp.int32), members.genes)
    is_member = rows < filled
    radius = _RADIUS * (1 - progress) * total(jnp.where(is_member, apart, 0)) / jnp.maximum(filled, 1)
    is_near, is_better = is_member & (apart <= radius), precedes(standing(members), standing(child))
    leaver = jnp.where(
        is_near.any(), jnp.argmin(jnp.where(is_near, apart, 2**30)), jnp.minimum(filled, len(rows) - 1)
    ).astype(jnp.int32)
    place = count(is_member & is_better)
    enters: Flag = ~(is_near & is_better).any() & (place <= leaver)
    sources = jnp.where(rows == place, len(rows), rows - ((rows > place) & (rows <= leaver)))
    return pick(members, child, jnp.where(enters, sources, rows)), filled + (enters & (leaver == filled))


def standing(group: Population) -> tuple[Array, Array]:
    return group.scores.penalty, group.scores.objectives[:, 0]


def better_of(one: Population, other: Population) -> Population:
    """Row by row. The first wins ties."""
    wins = ~precedes(standing(other), standing(one))
    return jax.tree.map(lambda a, b: jnp.where(wins.reshape(-1, *[1] * (a.ndim - 1)), a, b), one, other)
