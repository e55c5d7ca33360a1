"""The kernel of PPX. The nodes that are used are always a prefix of x together with a prefix of y."""

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from jaxperm.kernels import compact, count_before, invert, iota, load, take, with_sequential_form
from jaxperm.kernels.types import Genes, Index, Mask, Word

_WINDOW = 32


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

    def sweep(carry: tuple[Array, Index], _: None) -> tuple[tuple[Array, Index], tuple[Array, Word]]:
        used, filled = carry
        places = used[:, None] + window[None]
        twins = jnp.take_along_axis(across, places, axis=1, mode="clip") - used[::-1, None]
        unused, coins = _packed((twins >= 0) & (places < size)), _packed(take(from_x, filled + window))
        (in_x, in_y), twin_bits = unused, _bit(twins).ravel()
        given, goes_on = jnp.uint32(0), jnp.bool_(True)
        for turn in range(_WINDOW):
            side = (coins >> turn) & 1 == 1
            own = jnp.where(side, in_x, in_y)
            goes_on &= own != 0
            bit = jnp.where(goes_on, own & -own, 0)
            twin = jnp.where(goes_on, load(twin_bits, _lowest(own) + _WINDOW * ~side), 0)
            in_x, in_y = in_x & ~jnp.where(side, bit, twin), in_y & ~jnp.where(side, twin, bit)
            given, filled = given | jnp.where(side, bit, 0), filled + goes_on
        return (used + _lowest(jnp.stack([in_x, in_y])), filled), (places[0], given)

    # Every sweep gets at least a window further in the two parents together.
    start = jnp.zeros(2, jnp.int32), jnp.int32(0)
    places, given = lax.scan(sweep, start, length=-(-2 * size // _WINDOW))[1]
    places = jnp.where(given[:, None] & _bit(window)[None] != 0, places, size)
    is_given = jnp.zeros(size, bool).at[places].set(True, mode="drop")
    of_x, of_y = compact(x, is_given), compact(y, ~take(is_given, across[1]))
    return jnp.where(from_x, take(of_x, count_before(from_x)), take(of_y, count_before(~from_x)))


def _bit(numbers: Array) -> Array:
    """Zero for those outside the window."""
    return jnp.where((numbers >= 0) & (numbers < _WINDOW), jnp.uint32(1) << numbers.astype(jnp.uint32), 0)


def _packed(flags: Array) -> Array:
    bits = jnp.broadcast_to(_bit(iota(_WINDOW)), flags.shape)
    return jnp.where(flags, bits, 0).sum(axis=-1, dtype=jnp.uint32)


def _lowest(words: Array) -> Array:
    """The number of the lowest bit that is set, or 32."""
    return lax.population_count(~words & (words - 1)).astype(jnp.int32)
