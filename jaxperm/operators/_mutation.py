"""Mutations that reorder a stretch of random length, and the random permutation itself."""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
from jax import lax

from jaxperm.kernels import iota, random, sort_order, swap, take
from jaxperm.kernels.types import Genes, Index, Key, Mask
from jaxperm.operators._bounds import length_of

Mutation = Callable[[Key, Any, Genes], Genes]


def _stretch(key: Key, problem: Any, x: Genes) -> tuple[Index, Index, Mask]:
    """The first and last position of a stretch of at least two nodes, if there are two, and its mask."""
    one, other = random.two_positions(key, length_of(problem.space, x))
    first, last = jnp.minimum(one, other), jnp.maximum(one, other)
    return first, last, (first <= iota(len(x))) & (iota(len(x)) <= last)


def _move(x: Genes, start: Index, length: Index | int, target: Index) -> Genes:
    """Takes out `length` nodes from `start` on, and puts them back so that they begin at `target`."""
    here = iota(len(x))
    among_others = jnp.where(here < target, here, here - length)
    source = jnp.where(among_others < start, among_others, among_others + length)
    return take(x, jnp.where((target <= here) & (here < target + length), here - target + start, source))


def displacement(key: Key, problem: Any, x: Genes) -> Genes:
    """Moves a segment to another place."""
    size = length_of(problem.space, x)
    start, end = random.segment(key, size)
    places = size - (end - start) + 1
    return _move(
        x, start, end - start, (start + 1 + random.below(key, 2, jnp.maximum(places - 1, 1))) % places
    )


def insertion(key: Key, problem: Any, x: Genes) -> Genes:
    """Moves one node to another place."""
    source, target = random.two_positions(key, length_of(problem.space, x))
    return _move(x, source, 1, target)


def inversion(key: Key, problem: Any, x: Genes) -> Genes:
    """Reverses a segment."""
    first, last, inside = _stretch(key, problem, x)
    mirrored = lax.dynamic_slice_in_dim(jnp.pad(x[::-1], len(x)), 2 * len(x) - 1 - first - last, len(x))
    return jnp.where(inside, mirrored, x)


def scramble(key: Key, problem: Any, x: Genes) -> Genes:
    """Shuffles a segment."""
    first, _, inside = _stretch(key, problem, x)
    here = iota(len(x))
    shuffled = sort_order(~inside, random.bits(key, here + 2))
    return jnp.where(inside, take(x, take(shuffled, here - first)), x)


def transpose(key: Key, problem: Any, x: Genes) -> Genes:
    """Swaps two nodes."""
    return swap(x, *random.two_positions(key, length_of(problem.space, x)))


MUTATIONS: dict[str, Mutation] = {
    "displacement": displacement,
    "insertion": insertion,
    "inversion": inversion,
    "scramble": scramble,
    "transpose": transpose,
}
