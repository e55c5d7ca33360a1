"""Ways to build a sequence from nothing but its space, and its scores."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array

from jaxperm._model._population import Scores
from jaxperm._model._prefixes import Prefixes
from jaxperm._model._space import Space, bounds_of
from jaxperm.kernels import PAD, count, iota, load, loop, precedes, random, take, total
from jaxperm.kernels.types import Flag, Genes, Index, Key
from jaxperm.operators._bounds import Bounds, Counts, bumped, fitted
from jaxperm.operators._recounting import inserted, lengthened

# What is compared, in order, then the node and its position, and whether the objective had to decide.
_Choice = tuple[Array, ...]


def random_sequence(key: Key, space: Space) -> Genes:
    """Each node as often as its lower bound says, and others up to the least length, in a random order."""
    if space.is_permutation:
        return random.permutation(key, space.nodes)
    nodes = np.repeat(np.arange(space.nodes, dtype=np.int32), bounds_of(space)[0])
    shuffled = take(jnp.asarray(nodes), random.permutation(key, len(nodes))) if len(nodes) else iota(0)
    x = jnp.pad(shuffled, (0, space.max_length - len(nodes)), constant_values=PAD)
    if space.min_length:
        order = random.permutation(random.derive(key, 0), space.min_length)
        x = jnp.concatenate([take(lengthened(key, space, x), order), x[space.min_length :]])
    return x


def random_replicate(key: Key, space: Space) -> Genes:
    """Copies of one random permutation until every lower bound is met, without the nodes that are full."""
    copies = max(1, int(bounds_of(space)[0].max()))
    x = fitted(Bounds.of(space), jnp.tile(random.permutation(key, space.nodes), copies))
    return lengthened(key, space, x)


class _Growth(NamedTuple):
    x: Genes
    prefix: Any
    counts: Counts
    may_add_spare: Flag
    seeded: Index


def grown(key: Key, space: Space, guide: Prefixes | Callable[[Genes], Scores], seeds: Index | int) -> Genes:
    """Adds the best node until the sequence is in the space: at the end with prefixes, else anywhere.

    Best is the least violation, then a node that is needed and new, then the least objective. The first
    `seeds` times that the objective would decide, chance does. As those rules would pile up nodes that cost
    nothing, a node avoids standing beside itself, and no two spare ones are added in a row.
    """
    bounds, prefixes = Bounds.of(space), guide if isinstance(guide, Prefixes) else None

    def scores_with(growth: _Growth, position: Index, node: Index) -> Scores:
        if isinstance(guide, Prefixes):
            return guide.score(guide.longer(growth.prefix, node))
        return guide(inserted(growth.x, position, node))

    def add_best(growth: _Growth) -> _Growth:
        x, prefix, counts, may_add_spare, seeded = growth
        size = count(x != PAD)
        promised = size + total(jnp.maximum(bounds.lower - counts, 0))
        may_add_spare = (may_add_spare & (promised < len(x))) | (promised < space.min_length)

        def try_node(node: Index, best: _Choice) -> _Choice:
            is_spare = load(counts, node) >= load(bounds.lower, node)
            luck = (random.remix(random.bits(key, size), node) >> 8).astype(jnp.float32)

            def try_position(position: Index, best: _Choice) -> _Choice:
                scores = scores_with(growth, position, node)
                doubles = (load(x, position - 1) == node) | (load(x, position) == node)
                objective = jnp.nan_to_num(scores.objectives.astype(jnp.float32).sum())
                standing = doubles.astype(jnp.int32), scores.penalty, is_spare | (load(counts, node) > 0)
                choice = (*standing, jnp.where(seeded < seeds, luck, objective), node, position)
                wins = precedes(choice, best[:-1])
                has_rival = ~precedes(standing, best[:3]) & (best[-1] | ~precedes(best[:3], standing))
                return *(jnp.where(wins, *pair) for pair in zip(choice, best, strict=False)), has_rival

            is_open = ~is_spare | (may_add_spare & (load(counts, node) < load(bounds.upper, node)))
            return loop(size if prefixes else 0, jnp.where(is_open, size + 1, 0), try_position, best)

        yes, zero = jnp.bool_(True), jnp.float32(0)
        worst: _Choice = (jnp.int32(2), zero, yes, zero, size, size, yes)
        *_, node, position, has_rival = loop(0, space.nodes, try_node, worst)
        is_spare = load(counts, node) >= load(bounds.lower, node)
        prefix = prefixes.longer(prefix, node) if prefixes else None
        return _Growth(
            inserted(x, position, node), prefix, bumped(counts, node), ~is_spare, seeded + has_rival
        )

    empty = prefixes.empty if prefixes else None
    start = _Growth(bounds.blank, empty, jnp.zeros_like(bounds.lower), jnp.bool_(True), jnp.int32(0))

    def lacks_nodes(growth: _Growth) -> Flag:
        return (count(growth.counts < bounds.lower) > 0) | (total(growth.counts) < space.min_length)

    return lax.while_loop(lacks_nodes, add_best, start).x
