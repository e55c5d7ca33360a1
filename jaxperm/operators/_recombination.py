"""The kernels that crossovers are made of, given their random choices."""

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Int

from jaxperm import kernels
from jaxperm.kernels import compact, count_before, invert, iota, load, loop, scatter, store, take
from jaxperm.kernels._loops import element, unrolled
from jaxperm.kernels.types import Genes, Index, Mask


def keep_and_fill(x: Genes, y: Genes, keep: Mask) -> Genes:
    """x at the kept positions, and the other nodes in y's order."""
    fillers = compact(y, ~take(scatter(keep, x), y))
    return jnp.where(keep, x, take(fillers, count_before(~keep)))


def _keep_segment_in_turn(x: Genes, y: Genes, start: Index, end: Index, origin: Index) -> Genes:
    def take_out(trip: Index, is_free: Array) -> Array:
        for turn in range(4):
            node = element(x, jnp.minimum(start + 4 * trip + turn, end - 1))
            is_free = store(is_free, node.astype(jnp.uint32), 0)
        return is_free

    size = len(x)
    is_free = loop(0, (end - start + 3) >> 2, take_out, jnp.ones(size, jnp.uint8))
    rotated = lax.dynamic_slice_in_dim(jnp.concatenate([y, y]), origin, size)

    def append(i: Index, carry: tuple[Array, Index]) -> tuple[Array, Index]:
        fillers, count = carry
        node = load(rotated, i)
        return store(fillers, count, node), count + element(is_free, node)

    fillers, _ = unrolled(size, append, (y, jnp.uint32(0)))
    return _fill_around(x, fillers, start, end, origin)


@kernels.with_sequential_form(_keep_segment_in_turn)
def keep_segment(x: Genes, y: Genes, start: Index, end: Index, origin: Index) -> Genes:
    """x on a segment. The other nodes are read from y and written from `origin` (0 or `end`) onwards."""
    rotated = jnp.roll(y, -origin)
    in_x = take(invert(x), rotated)
    return _fill_around(x, compact(rotated, (in_x < start) | (end <= in_x)), start, end, origin)


def _fill_around(x: Genes, fillers: Genes, start: Index, end: Index, origin: Index) -> Genes:
    size = len(x)
    padded = jnp.pad(fillers, size)
    wraps = origin > 0
    before = lax.dynamic_slice_in_dim(padded, size + jnp.where(wraps, size - end, 0), size)
    after = lax.dynamic_slice_in_dim(padded, size - end + jnp.where(wraps, 0, start), size)
    return jnp.where(iota(size) < start, before, jnp.where(iota(size) < end, x, after))


def _keep_and_map_in_turn(x: Genes, y: Genes, keep: Mask) -> Genes:
    in_x = invert(x)

    def resolve(i: Index, child: Genes) -> Genes:
        def is_taken(node: Index) -> Array:
            return ~load(keep, i) & load(keep, load(in_x, node))

        return store(child, i, lax.while_loop(is_taken, lambda node: load(y, load(in_x, node)), load(y, i)))

    return jnp.where(keep, x, loop(0, len(x), resolve, y))


@kernels.with_sequential_form(_keep_and_map_in_turn)
def keep_and_map(x: Genes, y: Genes, keep: Mask) -> Genes:
    """x at the kept positions and y elsewhere; a node that x has placed yields to y's at that place."""
    return jnp.where(keep, x, take(_followed(scatter(jnp.where(keep, y, x), x)), y))


def _walk_cycle(following: Int[Array, "L"]) -> Mask:
    def visit(carry: tuple[Mask, Index]) -> tuple[Mask, Index]:
        return store(carry[0], carry[1], True), load(following, carry[1])

    return lax.while_loop(lambda carry: carry[1] != 0, visit, (iota(len(following)) == 0, following[0]))[0]


@kernels.with_sequential_form(_walk_cycle)
def cycle_through_start(following: Int[Array, "L"]) -> Mask:
    """The positions that lead back to position 0 in a permutation."""
    return _followed(jnp.where(iota(len(following)) == 0, 0, following)) == 0


def _followed(pointers: Int[Array, "L"]) -> Int[Array, "L"]:
    """Where each chain ends, by doubling. In a loop, every trip would also copy the array."""
    for _ in range((len(pointers) - 1).bit_length()):
        pointers = take(pointers, pointers)
    return pointers
