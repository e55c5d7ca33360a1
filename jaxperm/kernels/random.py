"""Random choices inside kernels.

Each is a hash of a key and a counter, so both forms of a kernel draw the same numbers. Every use of
`jax.random` instead adds a whole Threefry cipher to trace and compile.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Bool, Float, Int, UInt32

from jaxperm.kernels._loops import iota, load
from jaxperm.kernels._sorting import sort_order
from jaxperm.kernels.types import Index, Key, Word

__all__ = [
    "below", "bits", "chance", "derive", "exponential", "permutation", "position_in", "remix", "segment",
    "two_positions", "uniform",
]  # fmt: skip

_GOLDEN = 0x9E3779B9
_EXPONENTIAL = -np.log((np.arange(256, dtype=np.float32) + 0.5) / 256)


@jax.jit
def mix(word: UInt32[Array, "*n"]) -> UInt32[Array, "*n"]:
    """A bijection in which every input bit affects every output bit (MurmurHash3's finaliser)."""
    word = (word ^ (word >> 16)) * jnp.uint32(0x85EBCA6B)
    word = (word ^ (word >> 13)) * jnp.uint32(0xC2B2AE35)
    return word ^ (word >> 16)


@jax.jit
def bits(key: Key, counter: ArrayLike) -> UInt32[Array, "*n"]:
    """32 random bits for each `counter`. Independent choices need another counter or `key`."""
    words = jax.random.key_data(key)
    return mix(remix(words[0], counter) ^ words[1])


@jax.jit
def remix(word: Word, counter: ArrayLike) -> UInt32[Array, "*n"]:
    """More random bits from a random `word`, for each `counter`, at half the cost of `bits`."""
    return mix(word + jnp.asarray(counter).astype(jnp.uint32) * jnp.uint32(_GOLDEN))


def exponential(word: Word) -> Float[Array, ""]:
    """A number with mean 1, from a random `word`.

    It comes from a table, as a logarithm may round differently on each path.
    """
    return load(jnp.asarray(_EXPONENTIAL), word >> 24)


@jax.jit
def derive(key: Key, label: ArrayLike) -> Key:
    """A key of its own for each label, unrelated to the choices that `key` itself gives."""
    lanes = ~(2 * jnp.asarray(label).astype(jnp.uint32)[..., None] + _lanes(jnp.ndim(label)))
    return jax.random.wrap_key_data(bits(key, lanes), impl="threefry2x32")


def _lanes(rank: int) -> UInt32[Array, "... 2"]:
    return jnp.arange(2, dtype=jnp.uint32).reshape((1,) * rank + (2,))


def below(key: Key, counter: ArrayLike, bound: ArrayLike) -> Int[Array, "*n"]:
    """For the `key` and each `counter`, a whole number from 0 to `bound - 1`."""
    return (bits(key, counter) % jnp.asarray(bound).astype(jnp.uint32)).astype(jnp.int32)


def uniform(key: Key, counter: ArrayLike) -> Float[Array, "*n"]:
    """For the `key` and each `counter`, a number from 0 up to, but excluding, 1."""
    return (bits(key, counter) >> 8).astype(jnp.float32) * 2.0**-24


def chance(key: Key, counter: ArrayLike, probability: ArrayLike) -> Bool[Array, "*n"]:
    """For the `key` and each `counter`, true with this `probability`."""
    return uniform(key, counter) < probability


def position_in(word: Word, mask: Bool[Array, "n"]) -> Index:
    """One of the true positions in `mask`, which the random `word` picks, or 0 if there is none."""
    return lax.argmax(jnp.where(mask, remix(word, iota(len(mask))) | 1, 0), 0, jnp.int32)


def two_positions(key: Key, size: Index | int) -> tuple[Index, Index]:
    """Two positions below `size`, which differ if they can. Uses the counters 0 and 1 of the `key`."""
    places = jnp.maximum(size, 1)
    first = below(key, 0, places)
    return first, (first + 1 + below(key, 1, jnp.maximum(size - 1, 1))) % places


def segment(key: Key, size: Index | int) -> tuple[Index, Index]:
    """The start and exclusive end of a stretch, empty only if `size` is 0.

    Uses the counters 0 and 1 of the `key`.
    """
    one, other = two_positions(key, size + 1)
    return jnp.minimum(one, other), jnp.maximum(one, other)


def permutation(key: Key, size: int) -> Int[Array, "size"]:
    """The numbers below `size`, in an order that the `key` decides."""
    return sort_order(bits(key, iota(size)))
