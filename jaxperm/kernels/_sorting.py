"""A stable sort by several keys. Its sequential form is a radix sort, as XLA's own is slow on a CPU."""

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Int, Shaped, UInt32

from jaxperm.kernels._arrays import count
from jaxperm.kernels._loops import iota, load, loop, store, take, with_sequential_form
from jaxperm.kernels._sums import sum_before

# Up to here, counting each key's predecessors is as fast as a radix sort, and much quicker to compile.
_FEW = 320


def sort_order(*keys: Shaped[Array, "n"]) -> Int[Array, "n"]:
    """The indices that sort by the first key, ties by the second and so on, and then by position."""
    return _order_of_words(jnp.stack([word for key in keys for word in _ordered_words(key)]))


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


def _distribute(order: Int[Array, "n"], digits: Int[Array, "n"], buckets: int) -> Int[Array, "n"]:
    """One stable counting sort of `order` by `digits`."""

    def tally(i: Array, counts: Array) -> Array:
        digit = load(digits, i)
        return store(counts, digit, load(counts, digit) + 1)

    def place(i: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        ends, out = carry
        ends = tally(i, ends)
        return ends, store(out, load(ends, load(digits, i)) - 1, load(order, i))

    counts = loop(0, len(order), tally, jnp.zeros(buckets, jnp.int32))
    return loop(0, len(order), place, (sum_before(counts), order))[1]


def _radix_order(words: UInt32[Array, "K n"]) -> Int[Array, "n"]:
    size = words.shape[1]
    width = 11 if size > 4096 else 8
    # Bits that are the same in every key need no pass: ranks and flags have few others.
    varying = lax.reduce(words ^ words[:, :1], jnp.uint32(0), lax.bitwise_or, (1,))

    def by_word(turn: Array, order: Array) -> Array:
        row = len(words) - 1 - turn

        def by_digit(carry: tuple[Array, Array]) -> tuple[Array, Array]:
            order, left = carry
            shift = lax.population_count(~left & (left - 1))
            digits = (take(load(words, row), order) >> shift) & (2**width - 1)
            left = left & ~(jnp.uint32(2**width - 1) << shift)
            return _distribute(order, digits.astype(jnp.int32), 2**width), left

        return lax.while_loop(lambda carry: carry[1] != 0, by_digit, (order, load(varying, row)))[0]

    return loop(0, len(words), by_word, iota(size))


def _order_by_counting(words: UInt32[Array, "K n"]) -> Int[Array, "n"]:
    def place(i: Array, order: Array) -> Array:
        precedes = iota(len(order)) < i
        for word in reversed(list(words)):
            precedes = (word < load(word, i)) | ((word == load(word, i)) & precedes)
        return store(order, count(precedes), i)

    return loop(0, words.shape[1], place, iota(words.shape[1]))


def _order_in_turn(words: UInt32[Array, "K n"]) -> Int[Array, "n"]:
    return _order_by_counting(words) if words.shape[1] <= _FEW else _radix_order(words)


@with_sequential_form(_order_in_turn)
def _order_of_words(words: UInt32[Array, "K n"]) -> Int[Array, "n"]:
    return lax.sort((*words, iota(words.shape[1])), num_keys=len(words), is_stable=True)[-1]
