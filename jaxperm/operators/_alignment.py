"""Gives two parents the same length by inserting gaps, so that their positions can be compared."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from jaxperm import kernels
from jaxperm.kernels import PAD, count, count_before, invert, iota, load, random, store, sum_before, take
from jaxperm.kernels.types import Genes, Index, Key, Mask
from jaxperm.operators._bounds import Bounds, Nodes
from jaxperm.operators._edits import edit_costs

# One mismatch is cheaper than the two gaps that would avoid it, but two in a row are not.
GAP_COST, MISMATCH_COST = 2, 3


class Pair(NamedTuple):
    """Both have nodes or gaps at the first `size` positions, and then end marks."""

    x: Nodes
    y: Nodes
    size: Index


class _Unequal(NamedTuple):
    longer: Genes
    shorter: Genes
    size: Index
    gaps: Index

    def one_gap(self, start: Index | int) -> Mask:
        here = iota(len(self.longer))
        return (start <= here) & (here < start + self.gaps)


Alignment = Callable[[Key, Bounds, Genes, Genes], Pair]


def _stretching(place_gaps: Callable[[Key, _Unequal], Mask]) -> Alignment:
    def align(key: Key, bounds: Bounds, x: Genes, y: Genes) -> Pair:
        x_length, y_length = count(x != PAD), count(y != PAD)
        stretches_y = y_length <= x_length
        longer, shorter = jnp.where(stretches_y, x, y), jnp.where(stretches_y, y, x)
        size = jnp.maximum(x_length, y_length)
        is_gap = place_gaps(key, _Unequal(longer, shorter, size, jnp.abs(x_length - y_length)))
        stretched = jnp.where(is_gap, bounds.gap, take(shorter, count_before(~is_gap)))
        parents = jnp.where(stretches_y, x, stretched), jnp.where(stretches_y, stretched, y)
        return Pair(bounds.marked(parents[0]), bounds.marked(parents[1]), size)

    return align


def _best_gap(key: Key, parents: _Unequal) -> Mask:
    longer, shorter, size, gaps = parents
    here = iota(len(longer))
    change = (longer != shorter).astype(jnp.int32) - (take(longer, here + gaps) != shorter)
    mismatches = jnp.where(here <= size - gaps, sum_before(change), len(longer))
    return parents.one_gap(lax.argmin(mismatches, 0, jnp.int32))


def _scattered_gaps(key: Key, parents: _Unequal) -> Mask:
    here = iota(len(parents.longer))
    lots = jnp.where(here < parents.size, random.bits(key, here) >> 1, jnp.uint32(2**31))
    return invert(kernels.sort_order(lots)) < parents.gaps


def needleman_wunsch(key: Key, bounds: Bounds, x: Genes, y: Genes) -> Pair:
    """Gaps in both parents, at the least cost of gaps and mismatches."""
    table, width = edit_costs(x, y, GAP_COST, MISMATCH_COST, lambda diagonal: diagonal), 2 * len(x)

    def cost(i: Index, j: Index) -> Index:
        return load(table.ravel(), (i + j) * (len(x) + 1) + i)

    def step_back(carry: tuple[Array, ...]) -> tuple[Array, ...]:
        upper, lower, i, j, size = carry
        a, b = load(x, i - 1), load(y, j - 1)
        pairs = (i > 0) & (j > 0) & (cost(i, j) == cost(i - 1, j - 1) + MISMATCH_COST * (a != b))
        uses_x = pairs | (j == 0) | ((i > 0) & (cost(i, j) == cost(i - 1, j) + GAP_COST))
        uses_y = pairs | ~uses_x
        upper = store(upper, size, jnp.where(uses_x, a, bounds.gap))
        return upper, store(lower, size, jnp.where(uses_y, b, bounds.gap)), i - uses_x, j - uses_y, size + 1

    empty = jnp.zeros(width, jnp.int32)
    start: tuple[Array, ...] = (empty, empty, count(x != PAD), count(y != PAD), jnp.int32(0))
    upper, lower, _, _, size = lax.while_loop(lambda carry: carry[2] + carry[3] > 0, step_back, start)
    backwards = size - 1 - iota(width)
    upper, lower = (jnp.where(backwards >= 0, take(row, backwards), bounds.end) for row in (upper, lower))
    return Pair(upper, lower, size)


ALIGNMENTS: dict[str, Alignment] = {
    "front-fill": _stretching(lambda key, parents: parents.one_gap(0)),
    "back-fill": _stretching(lambda key, parents: parents.one_gap(parents.size - parents.gaps)),
    "random-one-gap": _stretching(
        lambda key, parents: parents.one_gap(random.below(key, 0, parents.size - parents.gaps + 1))
    ),
    "greedy-one-gap": _stretching(_best_gap),
    "random-uniform": _stretching(_scattered_gaps),
    "greedy-uniform": needleman_wunsch,
}
