"""Crossovers that bring one aligned parent closer to the other by swaps, which keep its counts."""

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from jaxperm.kernels import iota, least, load, loop, random, swap
from jaxperm.kernels.types import Index, Key, Word
from jaxperm.operators._alignment import Pair
from jaxperm.operators._bounds import Bounds, Nodes
from jaxperm.operators._positional import Flags
from jaxperm.operators._uniform_like import Fitness


def _swapped_into(word: Word, x: Nodes, y: Nodes, at: Index, partners: Flags) -> Nodes:
    """Swaps with a random partner, if there is one. Positions at which x and y agree are left alone."""
    partners &= (x != y) & (load(x, at) != load(y, at))
    other = random.position_in(word, partners)
    return swap(x, at, jnp.where(load(partners, other), other, at))


def universal_partially_mapped(key: Key, bounds: Bounds, pair: Pair) -> Nodes:
    """Migkikh's UPMX: for a third of the length, a random node of x swaps into a place that it has in y."""

    def move(turn: Index, child: Nodes) -> Nodes:
        at = random.below(key, 2 * turn, pair.size)
        return _swapped_into(random.bits(key, 2 * turn + 1), child, pair.y, at, pair.y == load(child, at))

    return loop(0, pair.size // 3, move, pair.x)


def swap_path(key: Key, bounds: Bounds, pair: Pair, fitness: Fitness) -> Nodes:
    """SPX: where the parents differ, each swaps to agree, and the fitter goes on. Gives the best seen."""
    size = jnp.maximum(pair.size, 1)
    start = random.below(key, 0, size)
    turns = (iota(len(pair.x)) - start) % size

    def next_difference(x: Nodes, y: Nodes, after: Index | int) -> Index:
        return least(jnp.where((x != y) & (turns > after), turns, size))

    def advance(carry: tuple[Array, ...]) -> tuple[Array, ...]:
        x, y, turn, best, best_value = carry
        at, word = (start + turn) % size, random.bits(key, turn + 1)
        children = jnp.stack([_swapped_into(word, a, b, at, a == load(b, at)) for a, b in ((x, y), (y, x))])
        values = lax.map(fitness, children)
        x_wins, value = values[0] < values[1], jnp.minimum(values[0], values[1])
        x, y = jnp.where(x_wins, children[0], x), jnp.where(x_wins, y, children[1])
        best = jnp.where(value < best_value, jnp.where(x_wins, x, y), best)
        return x, y, next_difference(x, y, turn), best, jnp.minimum(value, best_value)

    first: tuple[Array, ...] = (
        pair.x,
        pair.y,
        next_difference(pair.x, pair.y, -1),
        pair.x,
        jnp.float32(jnp.inf),
    )
    return lax.while_loop(lambda carry: carry[2] < size, advance, first)[3]
