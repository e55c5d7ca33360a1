"""Ways to build a sequence from nothing but its space, and its scores."""

from collections.abc import Callable
from functools import reduce

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array

from jaxperm import _random
from jaxperm._arrays import count, total
from jaxperm._kernel import iota, load, loop, take
from jaxperm._population import Scores
from jaxperm._space import PAD, Space, bounds_of
from jaxperm._types import Flag, Genes, Index, Key
from jaxperm.operators._bounds import Bounds, fitted
from jaxperm.operators._mutation import random_permutation
from jaxperm.operators._recounting import inserted

# What is compared, in order, and then the node and its position.
_Choice = tuple[Array, ...]


def random_sequence(key: Key, space: Space) -> Genes:
    """Each node as often as its lower bound says, in a random order."""
    if space.is_permutation:
        return random_permutation(key, space.nodes)
    nodes = np.repeat(np.arange(space.nodes, dtype=np.int32), bounds_of(space)[0])
    shuffled = take(jnp.asarray(nodes), random_permutation(key, len(nodes))) if len(nodes) else iota(0)
    return jnp.pad(shuffled, (0, space.max_length - len(nodes)), constant_values=PAD)


def random_replicate(key: Key, space: Space) -> Genes:
    """Copies of one random permutation until every lower bound is met, without the nodes that are full."""
    copies = max(1, int(bounds_of(space)[0].max()))
    return fitted(Bounds.of(space), jnp.tile(random_permutation(key, space.nodes), copies))


def grown(
    key: Key, space: Space, score: Callable[[Genes], Scores], seeds: Index | int, anywhere: bool
) -> Genes:
    """From some random nodes, adds the best node at the end, or anywhere, until every lower bound is met.

    Best is the least violation, then a node that is needed, then the least objective. As that alone would
    pile up nodes that cost nothing, a node avoids standing beside itself, and no two spare ones are added
    in a row.
    """
    bounds = Bounds.of(space)

    def add_best(carry: tuple[Genes, Flag]) -> tuple[Genes, Flag]:
        x, may_add_spare = carry
        size, counts = count(x != PAD), bounds.tally(bounds.marked(x))[1]
        may_add_spare &= size + total(jnp.maximum(bounds.lower - counts, 0)) < len(x)

        def try_node(node: Index, best: _Choice) -> _Choice:
            is_spare = load(counts, node) >= load(bounds.lower, node)

            def try_position(position: Index, best: _Choice) -> _Choice:
                scores = score(inserted(x, position, node))
                doubles = (load(x, position - 1) == node) | (load(x, position) == node)
                objective = jnp.nan_to_num(scores.objectives.astype(jnp.float32).sum())
                choice = (doubles.astype(jnp.int32), scores.penalty, is_spare, objective, node, position)
                return tuple(
                    jnp.where(_precedes(choice, best), *pair) for pair in zip(choice, best, strict=True)
                )

            is_open = ~is_spare | (may_add_spare & (load(counts, node) < load(bounds.upper, node)))
            return loop(0 if anywhere else size, jnp.where(is_open, size + 1, 0), try_position, best)

        worst: _Choice = (jnp.int32(2), jnp.float32(0), jnp.bool_(True), jnp.float32(0), size, size)
        _, _, is_spare, _, node, position = loop(0, space.nodes, try_node, worst)
        return inserted(x, position, node), ~is_spare

    def is_incomplete(carry: tuple[Genes, Flag]) -> Flag:
        return count(bounds.tally(bounds.marked(carry[0]))[1] < bounds.lower) > 0

    start = jnp.where(iota(space.max_length) < seeds, random_sequence(_random.derive(key, 0), space), PAD)
    return lax.while_loop(is_incomplete, add_best, (start, jnp.bool_(True)))[0]


def _precedes(one: _Choice, other: _Choice) -> Flag:
    pairs = reversed(list(zip(one, other, strict=True)))
    return reduce(
        lambda later, pair: (pair[0] < pair[1]) | ((pair[0] == pair[1]) & later), pairs, jnp.bool_(False)
    )
