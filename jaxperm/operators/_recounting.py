"""Mutations that change how often nodes occur. One that the bounds forbid changes nothing."""

import functools

import jax.numpy as jnp
import numpy as np

from jaxperm._model._space import Space, bounds_of
from jaxperm.kernels import PAD, count, count_before, iota, load, random, sort_order, take
from jaxperm.kernels.types import Flag, Genes, Index, Key, Word
from jaxperm.operators._bounds import Bounds

# A label for keys, beyond those that the operators derive.
_LENGTHENING = 2**20 + 1


def inserted(x: Genes, position: Index, node: Index) -> Genes:
    here = iota(len(x))
    return jnp.where(here < position, x, jnp.where(here == position, node, jnp.roll(x, 1)))


def removed(x: Genes, position: Index) -> Genes:
    return jnp.where(iota(len(x)) < position, x, jnp.pad(x[1:], (0, 1), constant_values=PAD))


def insert(key: Key, space: Space, x: Genes, *, at_end: bool = False) -> Genes:
    """Where all sequences are equally long, another node makes room."""
    bounds, is_full = Bounds.of(space), space.min_length == space.max_length
    has_room = (bounds.tally(bounds.marked(x))[1] < bounds.upper)[: bounds.gap]
    x = removed(x, _spare_position(random.bits(key, 2), bounds, x)[0]) if is_full else x
    size = count(x != PAD)
    has_room &= size < len(x)
    node = random.position_in(random.bits(key, 0), has_room)
    position = size if at_end else random.below(key, 1, size + 1)
    return jnp.where(load(has_room, node), inserted(x, position, node), x)


def remove(key: Key, space: Space, x: Genes) -> Genes:
    """Where all sequences are equally long, another node takes its place."""
    if space.min_length == space.max_length:
        return replace(key, space, x)
    position, is_spare = _spare_position(random.bits(key, 0), Bounds.of(space), x)
    return jnp.where(is_spare & (count(x != PAD) > space.min_length), removed(x, position), x)


def replace(key: Key, space: Space, x: Genes) -> Genes:
    bounds = Bounds.of(space)
    position, is_spare = _spare_position(random.bits(key, 0), bounds, x)
    has_room = (bounds.tally(bounds.marked(x))[1] < bounds.upper)[: bounds.gap]
    node = random.position_in(random.bits(key, 1), has_room)
    return jnp.where((iota(len(x)) == position) & is_spare & load(has_room, node), node, x)


def _spare_position(word: Word, bounds: Bounds, x: Genes) -> tuple[Index, Flag]:
    """That of a random node above its lower bound, and whether there is one."""
    is_spare = take(bounds.tally(bounds.marked(x))[1] > bounds.lower, x) & (x != PAD)
    position = random.position_in(word, is_spare)
    return position, load(is_spare, position)


def lengthened(key: Key, space: Space, x: Genes, *parents: Genes) -> Genes:
    """Appends random nodes up to the least length, and prefers those that the parents have and `x` lacks."""
    if not space.min_length:
        return x
    bounds, most = Bounds.of(space), np.minimum(bounds_of(space)[1], space.min_length)
    nodes = jnp.asarray(np.repeat(np.arange(space.nodes), most), jnp.int32)
    copies = iota(len(nodes)) - take(jnp.asarray(np.cumsum(most) - most, jnp.int32), nodes)
    has_it = [copies < take(bounds.tally(bounds.marked(one))[1], nodes) for one in (x, *parents)]
    is_foreign = ~functools.reduce(jnp.logical_or, has_it)
    lots = random.bits(random.derive(key, _LENGTHENING), iota(len(nodes))) >> 2
    order = sort_order(lots | (has_it[0].astype(jnp.uint32) << 31) | (is_foreign.astype(jnp.uint32) << 30))
    here = iota(len(x))
    added = take(nodes, take(order, here - count(x != PAD)))
    return jnp.where((x == PAD) & (here < space.min_length), added, x)


def exchange_ids(key: Key, space: Space, x: Genes, *, only_first: bool = False) -> Genes:
    """Two nodes trade all their occurrences, or a random number of their first ones."""
    bounds, (one, other) = Bounds.of(space), random.two_positions(key, space.nodes)
    is_one, is_other = x == one, x == other
    if only_first:
        traded = 1 + random.below(key, 2, jnp.maximum(jnp.maximum(count(is_one), count(is_other)), 1))
        is_one, is_other = (mask & (count_before(mask) < traded) for mask in (is_one, is_other))
    child = jnp.where(is_one, other, jnp.where(is_other, one, x))
    fits = [
        (load(bounds.lower, node) <= count(child == node))
        & (count(child == node) <= load(bounds.upper, node))
        for node in (one, other)
    ]
    return jnp.where(fits[0] & fits[1], child, x)
