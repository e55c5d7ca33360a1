"""A stable sort by several keys. Its sequential form is a radix sort, as XLA's own is slow on a CPU."""

import math
from collections.abc import Sequence

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Int, Shaped, UInt32

from jaxperm.kernels._arrays import compact, count, invert, precedes, scatter
from jaxperm.kernels._loops import gather, iota, load, loop, store, with_sequential_form
from jaxperm.kernels._sums import sum_before
from jaxperm.kernels.types import Index

# Up to here, counting each key's predecessors is as fast as a radix sort, and much quicker to compile.
_FEW = 320


def sort_order(*keys: Shaped[Array, "n"]) -> Int[Array, "n"]:
    """The indices that sort by the first of the `keys`, ties by the next, and at last by position."""
    return _order_of_words(_words_of(keys))


def share_of_order(keys: Sequence[Array], needed: int, share: Index, shares: int) -> Int[Array, "n"]:
    """One stretch of `sort_order`, and zeros around it. The stretches together hold the places needed.

    For a native call only. A sorted sample divides the keys, so each stretch can be sorted by itself.
    """
    words = _words_of(keys)
    size = words.shape[1]
    sample = iota(_FEW) * (size // _FEW)
    sample = gather(sample, _order_by_counting(words[:, sample]))
    # Four standard deviations further than the sample says. If even that is short, the last takes the rest.
    last = min(_FEW - 1, _FEW * needed // size + 2 * math.isqrt(_FEW))
    below, within = (
        _precede(words, load(sample, last * end // shares)) & (end > 0) for end in (share, share + 1)
    )
    within |= (share == shares - 1) & (count(within) < needed)
    rows, number = compact(iota(size), within & ~below), count(within & ~below)
    order = jnp.where(iota(size) < number, _radix_order(words, rows, number), 0)
    return jnp.roll(order, count(below))


def _words_of(keys: Sequence[Array]) -> UInt32[Array, "K n"]:
    return jnp.stack([word for key in keys for word in _ordered_words(key)])


def _precede(words: UInt32[Array, "K n"], row: Index) -> Bool[Array, "n"]:
    return precedes([*words, iota(words.shape[1])], [*(load(word, row) for word in words), row])


def _ordered_words(key: Shaped[Array, "n"]) -> list[UInt32[Array, "n"]]:
    """Unsigned words, most significant first, that compare as the key does."""
    wide = key.dtype.itemsize == 8
    unsigned = jnp.uint64 if wide else jnp.uint32
    sign = unsigned(1 << (63 if wide else 31))
    if jnp.issubdtype(key.dtype, jnp.floating):
        bits = lax.bitcast_convert_type(key, unsigned)
        bits = jnp.where(key == 0, sign, jnp.where(key < 0, ~bits, bits | sign))
    elif jnp.issubdtype(key.dtype, jnp.signedinteger):
        bits = key.astype(unsigned) ^ sign
    else:
        bits = key.astype(unsigned)
    return [(bits >> 32).astype(jnp.uint32), bits.astype(jnp.uint32)] if wide else [bits]


def tallied(keys: Int[Array, "n"], bound: int, number: Index | int) -> tuple[Array, Int[Array, "n"]]:
    """Of so many first keys: how often each value occurs, and for each key how many equal ones precede it."""

    def tally(i: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        (counts, turns), i = carry, i.astype(jnp.uint32)
        key = load(keys, i).astype(jnp.uint32)
        counts = store(counts, key, load(counts, key) + 1)
        return counts, store(turns, i, load(counts, key) - 1)

    return loop(0, number, tally, (jnp.zeros(bound, jnp.int32), iota(len(keys))))


def _places_by_counting(keys: Int[Array, "n"], bound: int, number: Index | int) -> Int[Array, "n"]:
    """Of so many first keys. The others stay where they are."""
    counts, turns = tallied(keys, bound, number)
    return jnp.where(iota(len(keys)) < number, gather(sum_before(counts), keys), 0) + turns


@with_sequential_form(lambda keys: _places_by_counting(keys, len(keys) + 1, len(keys)))
def sorted_places(keys: Int[Array, "n"]) -> Int[Array, "n"]:
    """Where a stable sort puts each key, in one pass. The keys are from 0 to n."""
    return invert(sort_order(keys))


def _radix_order(words: UInt32[Array, "K n"], rows: Int[Array, "n"], number: Index | int) -> Int[Array, "n"]:
    """Sorts so many first rows."""
    size = words.shape[1]
    width = 16 if size > 2**16 else 11 if size > 2**12 else 8
    # Bits that are the same in every key need no pass: ranks and flags have few others.
    varying = lax.reduce(words ^ words[:, :1], jnp.uint32(0), lax.bitwise_or, (1,))

    def by_word(turn: Array, order: Array) -> Array:
        row = len(words) - 1 - turn

        def by_digit(carry: tuple[Array, Array]) -> tuple[Array, Array]:
            order, left = carry
            shift = lax.population_count(~left & (left - 1))
            digits = (gather(load(words, row), order) >> shift) & (2**width - 1)
            left = left & ~(jnp.uint32(2**width - 1) << shift)
            return scatter(order, _places_by_counting(digits.astype(jnp.int32), 2**width, number)), left

        return lax.while_loop(lambda carry: carry[1] != 0, by_digit, (order, load(varying, row)))[0]

    return loop(0, len(words), by_word, rows)


def _order_by_counting(words: UInt32[Array, "K n"]) -> Int[Array, "n"]:
    def place(i: Array, order: Array) -> Array:
        return store(order, count(_precede(words, i)), i)

    return loop(0, words.shape[1], place, iota(words.shape[1]))


def _order_in_turn(words: UInt32[Array, "K n"]) -> Int[Array, "n"]:
    size = words.shape[1]
    return _order_by_counting(words) if size <= _FEW else _radix_order(words, iota(size), size)


@with_sequential_form(_order_in_turn)
def _order_of_words(words: UInt32[Array, "K n"]) -> Int[Array, "n"]:
    return lax.sort((*words, iota(words.shape[1])), num_keys=len(words), is_stable=True)[-1]
