"""Mutations that move substrings of given lengths. A sequence that is too short stays as it is."""

import jax.numpy as jnp
from jaxtyping import ArrayLike

from jaxperm._model._space import Space
from jaxperm.kernels import PAD, compact, count_before, iota, load, random, take
from jaxperm.kernels.types import Genes, Index, Key
from jaxperm.operators._bounds import length_of

Twice = tuple[ArrayLike, ArrayLike]


def exchanged(x: Genes, span: Twice, lengths: Twice, turns: Twice) -> Genes:
    """Within a span, the substrings at its two ends trade places. Each may be empty, or turned round."""
    start, end, left, right = (jnp.asarray(number, jnp.int32) for number in (*span, *lengths))
    here = iota(len(x))
    in_right, in_left = here - start, here - (end - left)
    from_right = jnp.where(turns[1], end - 1 - in_right, end - right + in_right)
    from_left = jnp.where(turns[0], start + left - 1 - in_left, start + in_left)
    source = jnp.where(in_right < right, from_right, jnp.where(in_left < 0, here + left - right, from_left))
    return take(x, jnp.where((start <= here) & (here < end), source, here))


def _random_span(key: Key, size: Index | int, least: int) -> tuple[Index, Index]:
    """At least that long, or else empty."""
    start, end = random.segment(key, jnp.maximum(size - least + 1, 0))
    return start, jnp.where(size < least, start, end + least - 1)


def relocate(key: Key, space: Space, x: Genes, length: int = 1, *, turns: bool = False) -> Genes:
    forwards = random.chance(key, 2, 0.5)
    lengths = jnp.where(forwards, length, 0), jnp.where(forwards, 0, length)
    return exchanged(x, _random_span(key, length_of(space, x), length + 1), lengths, (turns, turns))


def exchange(key: Key, space: Space, x: Genes, one: int = 1, other: int = 1, *, turns: bool = False) -> Genes:
    left = jnp.where(random.chance(key, 2, 0.5), one, other)
    span = _random_span(key, length_of(space, x), one + other)
    return exchanged(x, span, (left, one + other - left), (turns, turns))


def central_exchange(key: Key, space: Space, x: Genes, radius: int = 1) -> Genes:
    """Mirrors the nodes within a radius of a random one."""
    places, width = length_of(space, x) - 2 * radius, 2 * radius + 1
    start = random.below(key, 0, jnp.maximum(places, 1))
    return exchanged(x, (start, jnp.where(places > 0, start + width, start)), (width, 0), (True, False))


def move_all(key: Key, space: Space, x: Genes, distance: int = 1) -> Genes:
    """Moves every occurrence of a node to the left or to the right, wrapping round."""
    size, here = jnp.maximum(length_of(space, x), 1), iota(len(x))
    node = load(x, random.below(key, 0, size))
    shift = jnp.where(random.chance(key, 1, 0.5), distance, -distance)
    lands = take(x, (here - shift) % size) == node
    return jnp.where(x == PAD, PAD, jnp.where(lands, node, take(compact(x, x != node), count_before(~lands))))
