"""The kernel of PPX. The nodes that are used are always a prefix of x together with a prefix of y."""

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, UInt32

from jaxperm.kernels import (
    compact,
    count_before,
    for_any_row,
    invert,
    iota,
    load,
    loop,
    take,
    with_sequential_form,
)
from jaxperm.kernels.types import Genes, Index, Mask, Word

_WINDOW, _AT_ONCE = 32, 4


def _leftmost_in_turn(x: Genes, y: Genes, from_x: Mask) -> Genes:
    in_x, in_y = invert(x), invert(y)

    def inspect(carry: tuple[Array, ...], _: None) -> tuple[tuple[Array, ...], tuple[Array, Array]]:
        x_used, y_used, filled = carry
        side = load(from_x, filled)
        node = jnp.where(side, load(x, x_used), load(y, y_used))
        is_new = (load(in_x, node) >= x_used) & (load(in_y, node) >= y_used)
        return (x_used + side, y_used + ~side, filled + is_new), (node, is_new)

    start: tuple[Array, ...] = (jnp.int32(0),) * 3
    _, (nodes, is_new) = lax.scan(inspect, start, length=2 * len(x))
    return compact(nodes, is_new)[: len(x)]


@with_sequential_form(_leftmost_in_turn)
def leftmost_unused(x: Genes, y: Genes, from_x: Mask) -> Genes:
    """For each position, the leftmost unused node of x if the mask is set there, and else that of y.

    Each choice depends on all before it. So a sweep packs the next 32 nodes of each parent into the bits of a
    word, and makes up to 32 choices on those.
    """
    size, window = len(x), iota(_WINDOW)
    across = jnp.stack([take(invert(y), x), take(invert(x), y)])

    def sweep(carry: tuple[Array, Index, Mask]) -> tuple[Array, Index, Mask]:
        used, filled, is_given = carry
        places = used[:, None] + window[None]
        twins = jnp.take_along_axis(across, places, axis=1, mode="clip") - used[::-1, None]
        unused, coins = _packed((twins >= 0) & (places < size)), _packed(take(from_x, filled + window))
        bits = jnp.where((twins >= 0) & (twins < _WINDOW), take(_bits(), twins), 0).ravel()
        start = jnp.append(unused, jnp.zeros(2, jnp.uint32))
        end = loop(0, _WINDOW // _AT_ONCE, lambda _, words: _chosen(bits, coins, words), start)
        is_given = is_given.at[jnp.where(end[2] & _bits() != 0, places[0], size)].set(True, mode="drop")
        return used + _lowest(end[:2]), filled + end[3].astype(jnp.int32), is_given

    start = jnp.zeros(2, jnp.int32), jnp.int32(0), jnp.zeros(size, bool)
    is_given = lax.while_loop(lambda carry: for_any_row(carry[1] < size), sweep, start)[2]
    of_x, of_y = compact(x, is_given), compact(y, ~take(is_given, across[1]))
    return jnp.where(from_x, take(of_x, count_before(from_x)), take(of_y, count_before(~from_x)))


def _chosen(twins: UInt32[Array, "2*_WINDOW"], coins: Word, words: UInt32[Array, "4"]) -> UInt32[Array, "4"]:
    """As many choices as XLA fuses into one kernel without computing them over and over.

    The words are what is unused in each window, what x has given, and the number of choices. `twins` has the
    bit of each node in the other window. The choices stop at a window that is empty.
    """
    in_x, in_y, given, made = words
    for _ in range(_AT_ONCE):
        side = (coins >> made) & 1 == 1
        own = jnp.where(side, in_x, in_y)
        bit, twin = own & -own, jnp.where(own != 0, load(twins, _lowest(own) + _WINDOW * ~side), 0)
        in_x, in_y = in_x & ~jnp.where(side, bit, twin), in_y & ~jnp.where(side, twin, bit)
        given, made = given | jnp.where(side, bit, 0), made + (own != 0)
    return jnp.stack([in_x, in_y, given, made])


def _bits() -> UInt32[Array, "_WINDOW"]:
    return jnp.uint32(1) << iota(_WINDOW).astype(jnp.uint32)


def _packed(flags: Array) -> Array:
    return jnp.where(flags, jnp.broadcast_to(_bits(), flags.shape), 0).sum(axis=-1, dtype=jnp.uint32)


def _lowest(words: Array) -> Array:
    """The number of the lowest bit that is set, or 32."""
    return lax.population_count(~words & (words - 1)).astype(jnp.int32)
