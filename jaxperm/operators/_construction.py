"""Ways to build a sequence from nothing but its space, and its scores."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array

from jaxperm._model._population import Scores
from jaxperm._model._prefixes import Prefixes
from jaxperm._model._space import Space, bounds_of
from jaxperm.kernels import PAD, count, either, for_any_row, iota, load, loop, precedes, random, take, total
from jaxperm.kernels._arrays import first_least
from jaxperm.kernels.types import Flag, Genes, Index, Key
from jaxperm.operators._bounds import Bounds, Counts, bumped, fitted
from jaxperm.operators._recounting import inserted, lengthened

# What is compared, in order. The first three are a node's standing, and the last is the objective.
_Merit = tuple[Array, ...]
# A node, its position, and whether the objective had to decide.
_Choice = tuple[Index, Index, Flag]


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


def grown(
    key: Key, space: Space, guide: Prefixes | Callable[[Genes], Scores], seeds: Index | int, in_lockstep: bool
) -> Genes:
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

        def is_open(node: Index) -> Flag:
            is_needed = load(counts, node) < load(bounds.lower, node)
            return is_needed | (may_add_spare & (load(counts, node) < load(bounds.upper, node)))

        def merit(node: Index, position: Index) -> _Merit:
            scores, is_spare = (
                scores_with(growth, position, node),
                load(counts, node) >= load(bounds.lower, node),
            )
            luck = (random.remix(random.bits(key, size), node) >> 8).astype(jnp.float32)
            doubles = (load(x, position - 1) == node) | (load(x, position) == node)
            objective = jnp.nan_to_num(scores.objectives.astype(jnp.float32).sum())
            standing = doubles.astype(jnp.int32), scores.penalty, is_spare | (load(counts, node) > 0)
            return *standing, jnp.where(seeded < seeds, luck, objective)

        if prefixes and in_lockstep:
            node, position, has_rival = _best_at_once(space.nodes, size, is_open, merit)
        else:
            node, position, has_rival = _best_in_turn(
                space.nodes, size if prefixes else 0, size, is_open, merit
            )
        is_spare = load(counts, node) >= load(bounds.lower, node)
        prefix = prefixes.longer(prefix, node) if prefixes else None
        # Under `vmap`, a sequence that is whole waits for the others.
        grows = lacks_nodes(growth)
        x, counts = inserted(x, jnp.where(grows, position, len(x)), node), bumped(counts, node, grows)
        return _Growth(x, prefix, counts, ~is_spare, seeded + has_rival)

    def lacks_nodes(growth: _Growth) -> Flag:
        return (count(growth.counts < bounds.lower) > 0) | (total(growth.counts) < space.min_length)

    empty = prefixes.empty if prefixes else None
    start = _Growth(bounds.blank, empty, jnp.zeros_like(bounds.lower), jnp.bool_(True), jnp.int32(0))
    return lax.while_loop(lambda growth: for_any_row(lacks_nodes(growth)), add_best, start).x


def _best_in_turn(
    nodes: int,
    first: Index | int,
    last: Index,
    is_open: Callable[[Index], Flag],
    merit: Callable[..., _Merit],
) -> _Choice:
    """Of every open node in each of the positions from `first` to `last`."""

    def try_node(node: Index, best: tuple[Array, ...]) -> tuple[Array, ...]:
        def try_position(position: Index, best: tuple[Array, ...]) -> tuple[Array, ...]:
            choice = (*merit(node, position), node, position)
            has_rival = ~precedes(choice[:3], best[:3]) & (best[-1] | ~precedes(best[:3], choice[:3]))
            return *either(precedes(choice, best[:-1]), choice, best[:-1]), has_rival

        return loop(first, jnp.where(is_open(node), last + 1, 0), try_position, best)

    yes, zero = jnp.bool_(True), jnp.float32(0)
    worst: tuple[Array, ...] = (jnp.int32(2), zero, yes, zero, last, last, yes)
    *_, node, position, has_rival = loop(0, nodes, try_node, worst)
    return node, position, has_rival


def _best_at_once(
    nodes: int, position: Index, is_open: Callable[[Index], Flag], merit: Callable[..., _Merit]
) -> _Choice:
    """The same for one position, without a loop."""
    are_open, merits = jax.vmap(is_open)(iota(nodes)), jax.vmap(merit, (0, None))(iota(nodes), position)
    node = first_least(are_open, *merits)
    stand_alike = jnp.stack([rank == load(rank, node) for rank in merits[:3]]).all(axis=0)
    return node, position, count(are_open & stand_alike) > 1
