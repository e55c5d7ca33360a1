"""Mutations that change how often nodes occur. One that the bounds forbid changes nothing."""

import jax.numpy as jnp

from jaxperm import _random
from jaxperm._arrays import count, count_before
from jaxperm._kernel import iota, load, take
from jaxperm._space import PAD, Space
from jaxperm._types import Genes, Index, Key
from jaxperm.operators._bounds import Bounds


def inserted(x: Genes, position: Index, node: Index) -> Genes:
    here = iota(len(x))
    return jnp.where(here < position, x, jnp.where(here == position, node, jnp.roll(x, 1)))


def removed(x: Genes, position: Index) -> Genes:
    return jnp.where(iota(len(x)) < position, x, jnp.pad(x[1:], (0, 1), constant_values=PAD))


def insert(key: Key, space: Space, x: Genes, *, at_end: bool = False) -> Genes:
    bounds, size = Bounds.of(space), count(x != PAD)
    has_room = (bounds.tally(bounds.marked(x))[1] < bounds.upper)[: bounds.gap] & (size < len(x))
    node = _random.position_in(_random.bits(key, 0), has_room)
    position = size if at_end else _random.below(key, 1, size + 1)
    return jnp.where(load(has_room, node), inserted(x, position, node), x)


def remove(key: Key, space: Space, x: Genes) -> Genes:
    bounds = Bounds.of(space)
    is_spare = take(bounds.tally(bounds.marked(x))[1] > bounds.lower, x) & (x != PAD)
    position = _random.position_in(_random.bits(key, 0), is_spare)
    return jnp.where(load(is_spare, position), removed(x, position), x)


def exchange_ids(key: Key, space: Space, x: Genes, *, only_first: bool = False) -> Genes:
    """Two nodes trade all their occurrences, or a random number of their first ones."""
    bounds, (one, other) = Bounds.of(space), _random.two_positions(key, space.nodes)
    is_one, is_other = x == one, x == other
    if only_first:
        traded = 1 + _random.below(key, 2, jnp.maximum(jnp.maximum(count(is_one), count(is_other)), 1))
        is_one, is_other = (mask & (count_before(mask) < traded) for mask in (is_one, is_other))
    child = jnp.where(is_one, other, jnp.where(is_other, one, x))
    fits = [
        (load(bounds.lower, node) <= count(child == node))
        & (count(child == node) <= load(bounds.upper, node))
        for node in (one, other)
    ]
    return jnp.where(fits[0] & fits[1], child, x)
