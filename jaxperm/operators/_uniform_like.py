"""Uniform-like crossovers of aligned parents, which decide position by position."""

from collections.abc import Callable

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int

from jaxperm.kernels import compact, count, iota, load, loop, random, store, swap, take, total
from jaxperm.kernels.types import Index, Key
from jaxperm.operators._alignment import Pair
from jaxperm.operators._bounds import Bounds, Counts, Nodes, bumped, repeated
from jaxperm.operators._positional import interleaved

Fitness = Callable[[Nodes], Float[Array, ""]]
# The search among them takes a cubic number of evaluations.
MOST_CANDIDATES = 32


def _shuffled(key: Key, values: Int[Array, "W"], size: Index) -> Int[Array, "W"]:
    """Only the first `size` move. They are few among related parents, so this beats a sort."""

    def place(i: Index, out: Array) -> Array:
        other = random.below(key, i, i + 1)
        return store(store(out, i, load(out, other)), other, load(values, i))

    return loop(0, size, place, values)


def uniform_like(key: Key, bounds: Bounds, pair: Pair, in_random_order: bool = False) -> Nodes:
    """ULX and RULX: what the parents share, then their nodes that are needed, then those that are allowed."""
    x, y, _ = pair
    child = jnp.where(x == y, x, bounds.end)
    places, size, counts = compact(iota(len(x)), x != y), count(x != y), bounds.tally(child)[1]
    if in_random_order:
        places = _shuffled(random.derive(key, 0), places, size)

    def filled(
        limits: Counts, child: Nodes, counts: Counts, places: Array, size: Index
    ) -> tuple[Nodes, Counts]:
        def fill(turn: Index, carry: tuple[Array, ...]) -> tuple[Array, ...]:
            child, counts, previous = carry
            counts, at = bumped(counts, previous), load(places, turn)
            a, b = load(x, at), load(y, at)
            a_fits, b_fits = (load(counts, node) < load(limits, node) for node in (a, b))
            takes_a = a_fits & (~b_fits | random.chance(key, at, 0.5))
            node = jnp.where(takes_a, a, jnp.where(b_fits, b, bounds.end))
            return store(child, at, node), counts, node

        start: tuple[Array, ...] = (child, counts, jnp.int32(bounds.end))
        child, counts, last = loop(0, size, fill, start)
        return child, bumped(counts, last)

    child, counts = filled(bounds.lower, child, counts, places, size)
    is_open = (take(child, places) == bounds.end) & (iota(len(x)) < size)
    child, counts = filled(bounds.upper, child, counts, compact(places, is_open), count(is_open))
    lacking = jnp.maximum(bounds.lower - counts, 0)
    missing = _shuffled(random.derive(key, 1), repeated(lacking, bounds.blank), total(lacking))
    return interleaved(bounds, child, child != bounds.end, missing, missing >= 0)


def extended_uniform_like(
    key: Key, bounds: Bounds, pair: Pair, fitness: Fitness, in_random_order: bool = False
) -> Nodes:
    """EULX and ERULX: then the best swaps among the positions that the child has from neither parent."""
    child = uniform_like(key, bounds, pair, in_random_order)
    aligned = child[: len(pair.x)]
    is_foreign = (aligned != pair.x) & (aligned != pair.y) & (iota(len(aligned)) < pair.size)

    def swap_best(carry: tuple[Array, ...]) -> tuple[Array, ...]:
        child, value, places, size = carry

        def try_pair(one: Index, other: Index, best: tuple[Array, ...]) -> tuple[Array, ...]:
            tried = fitness(swap(child, load(places, one), load(places, other)))
            return tuple(
                jnp.where(tried < best[0], *sides) for sides in zip((tried, one, other), best, strict=True)
            )

        def try_pairs(one: Index, best: tuple[Array, ...]) -> tuple[Array, ...]:
            return loop(one + 1, size, lambda other, best: try_pair(one, other, best), best)

        nothing: tuple[Array, ...] = (value, jnp.int32(0), jnp.int32(0))
        value, one, other = loop(0, size, try_pairs, nothing)
        stay = (iota(len(places)) != one) & (iota(len(places)) != other)
        child = swap(child, load(places, one), load(places, other))
        return child, value, compact(places, stay), jnp.where(one == other, 0, size - 2)

    places = compact(iota(len(aligned)), is_foreign)[:MOST_CANDIDATES]
    start: tuple[Array, ...] = (child, fitness(child), places, jnp.minimum(count(is_foreign), len(places)))
    return lax.while_loop(lambda carry: carry[3] > 1, swap_best, start)[0]
