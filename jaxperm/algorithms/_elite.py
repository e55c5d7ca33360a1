"""A population of good sequences that keep their distance, which shrinks as the search goes on.

After Segura et al., "A Novel Diversity-Based Replacement Strategy for Evolutionary Algorithms".
"""

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Int

from jaxperm._local_search._layout import last_positions, nodes_of
from jaxperm._model._population import Population, pick
from jaxperm._model._space import Space, bounds_of
from jaxperm.kernels import PAD, count, iota, precedes, take, total
from jaxperm.kernels.types import Batch, Flag, Genes, Index, Share

# At the start, as a share of the mean distance.
_RADIUS = 0.4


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


def admitted(
    space: Space, likeness: str, members: Population, filled: Index, child: Population, progress: Share
) -> tuple[Population, Index]:
    """Only the first `filled` members have been improved. They are sorted, and the child is one row.

    It takes the place of the nearest member that is too near, unless one of those is better.
    """
    rows = iota(len(members.genes))
    apart = distances(space, likeness, child.genes[0].astype(jnp.int32), members.genes)
    is_member = rows < filled
    radius = _RADIUS * (1 - progress) * total(jnp.where(is_member, apart, 0)) / jnp.maximum(filled, 1)
    is_near, is_better = is_member & (apart <= radius), precedes(_standing(members), _standing(child))
    leaver = jnp.where(
        is_near.any(), jnp.argmin(jnp.where(is_near, apart, 2**30)), jnp.minimum(filled, len(rows) - 1)
    ).astype(jnp.int32)
    place = count(is_member & is_better)
    enters: Flag = ~(is_near & is_better).any() & (place <= leaver)
    sources = jnp.where(rows == place, len(rows), rows - ((rows > place) & (rows <= leaver)))
    return pick(members, child, jnp.where(enters, sources, rows)), filled + (enters & (leaver == filled))


def _standing(group: Population) -> tuple[Array, Array]:
    return group.scores.penalty, group.scores.objectives[:, 0]


def better_of(one: Population, other: Population) -> Population:
    """Row by row. The first wins ties."""
    wins = ~precedes(_standing(other), _standing(one))
    return jax.tree.map(lambda a, b: jnp.where(wins.reshape(-1, *[1] * (a.ndim - 1)), a, b), one, other)
