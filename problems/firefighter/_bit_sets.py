"""Sets of vertices as bits. On a graph that is small enough, they beat lists of arcs in both forms."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Int, UInt32

from jaxperm.kernels import iota, load, loop, store
from jaxperm.kernels.types import Index, Word

Bits = UInt32[Array, "W"]
BitRows = UInt32[Array, "n W"]
_AT_ONCE = 4


def bit_rows(
    starts: Int[np.ndarray, "n+1"], neighbours: Int[np.ndarray, "arcs"]
) -> UInt32[np.ndarray, "n W"]:
    """The neighbours of each vertex."""
    size = len(starts) - 1
    is_arc = np.zeros((size, -(-size // 32) * 32), bool)
    is_arc[np.repeat(np.arange(size), np.diff(starts)), neighbours] = True
    return np.packbits(is_arc, axis=1, bitorder="little").view("<u4")


def unsigned(index: Index) -> Word:
    """Such an index is clamped in half the time."""
    return index.astype(jnp.uint32)


def packed(mask: Bool[Array, "n"]) -> Bits:
    flags = jnp.pad(mask, (0, -len(mask) % 32)).reshape(-1, 32)
    return (flags.astype(jnp.uint32) << unsigned(iota(32))[None]).sum(axis=1, dtype=jnp.uint32)


def unpacked(bits: Bits, size: int) -> Bool[Array, "size"]:
    return ((bits[:, None] >> unsigned(iota(32))[None]) & 1 == 1).ravel()[:size]


def touching(rows: BitRows, members: Bool[Array, "n"]) -> Bool[Array, "n"]:
    """The neighbours of a set, for the data-parallel forms. A GPU is quickest at a matrix product."""
    arcs = jax.vmap(lambda row: unpacked(row, len(members)))(rows)
    return members.astype(jnp.bfloat16) @ arcs.astype(jnp.bfloat16) > 0


def united(rows: BitRows, bits: Bits) -> Bits:
    """The neighbours of a set, for the sequential forms. Several at a time spare most mispredicted exits."""

    def list_word(at: Index, carry: tuple[Array, Word]) -> tuple[Array, Word]:
        (members, listed), word = carry, load(bits, unsigned(at))

        def list_some(trip: Index, carry: tuple[Array, Word]) -> tuple[Array, Word]:
            members, left = carry
            for turn in range(_AT_ONCE):
                lowest = 32 * unsigned(at) + lax.population_count(~left & (left - 1))
                members = store(members, listed + unsigned(_AT_ONCE * trip + turn), lowest)
                left &= left - 1
            return members, left

        found = lax.population_count(word)
        return loop(0, _trips(found), list_some, (members, word))[0], listed + found

    def unite(trip: Index, union: Bits) -> Bits:
        for turn in range(_AT_ONCE):
            union |= load(rows, load(members, jnp.minimum(unsigned(_AT_ONCE * trip + turn), listed - 1)))
        return union

    members, listed = loop(
        0, len(bits), list_word, (jnp.zeros(len(rows) + _AT_ONCE, jnp.uint32), jnp.uint32(0))
    )
    return loop(0, _trips(listed), unite, jnp.zeros_like(bits))


def _trips(members: Word) -> Index:
    return ((members + _AT_ONCE - 1) // _AT_ONCE).astype(jnp.int32)
