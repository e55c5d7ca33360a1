"""Rearrangements of one array, each in a data-parallel and a sequential form."""

from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Int, Shaped

from jaxperm.kernels._loops import iota, load, loop, store, unrolled, with_sequential_form
from jaxperm.kernels._sums import sum_before, total
from jaxperm.kernels.types import Genes, Index

PAD = -1


def _scatter_in_turn(values: Shaped[Array, "n"], places: Int[Array, "n"]) -> Shaped[Array, "n"]:
    places = places.astype(jnp.uint32)
    return unrolled(len(values), lambda i, out: store(out, load(places, i), load(values, i)), values)


@with_sequential_form(_scatter_in_turn)
def scatter(values: Shaped[Array, "n"], places: Int[Array, "n"]) -> Shaped[Array, "n"]:
    """Moves `values[i]` to `places[i]`, where `places` is a permutation."""
    return values.at[places].set(values, mode="drop")


def _placed_in_turn(array: Array, places: Int[Array, "k"], values: Array) -> Array:
    def enter(at: Index, array: Array) -> Array:
        return store(array, load(places, at), load(values, at))

    return loop(0, len(places), enter, jnp.append(array, array[:1], axis=0))[:-1]


@with_sequential_form(_placed_in_turn)
def placed(array: Array, places: Int[Array, "k"], values: Array) -> Array:
    """The `array` with these values. Those whose place is just beyond its end are dropped."""
    return array.at[places].set(values, mode="drop")


def invert(permutation: Int[Array, "n"]) -> Int[Array, "n"]:
    """The position of each element in a `permutation`."""
    return scatter(iota(len(permutation)), permutation)


def _compact_in_turn(values: Shaped[Array, "n"], keep: Bool[Array, "n"]) -> Shaped[Array, "n"]:
    def append(i: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        out, count = carry
        return store(out, count, load(values, i)), count + load(keep, i)

    out, count = unrolled(len(values), append, (values, jnp.uint32(0)))
    return jnp.where(iota(len(values)) < count.astype(jnp.int32), out, 0)


@with_sequential_form(_compact_in_turn)
def compact(values: Shaped[Array, "n"], keep: Bool[Array, "n"]) -> Shaped[Array, "n"]:
    """The kept values in order, then zeros."""
    places = jnp.where(keep, count_before(keep), len(values))
    return jnp.zeros_like(values).at[places].set(values, mode="drop")


def count_before(flags: Bool[Array, "n"]) -> Int[Array, "n"]:
    """For each position, how many of the `flags` before it are set."""
    return sum_before(flags.astype(jnp.int32))


def count(flags: Bool[Array, "n"]) -> Int[Array, ""]:
    """How many of the `flags` are set."""
    return total(flags.astype(jnp.int32))


def differs_from_previous(rows: Shaped[Array, "n k"]) -> Bool[Array, "n"]:
    """True for the first row, and for each that is not a copy of the one above."""
    return (iota(len(rows)) == 0) | (rows != jnp.roll(rows, 1, axis=0)).any(axis=1)


def either(flag: Bool[Array, ""], one: Any, other: Any) -> Any:
    """The pytree `one` if the `flag` is set, and else the `other`."""
    return jax.tree.map(lambda a, b: jnp.where(flag, a, b), one, other)


def precedes(one: Sequence[Array], other: Sequence[Array]) -> Bool[Array, ""]:
    """As `one < other` for tuples."""
    is_less = jnp.bool_(False)
    for mine, theirs in reversed(list(zip(one, other, strict=True))):
        is_less = (mine < theirs) | ((mine == theirs) & is_less)
    return is_less


def first_least(eligible: Bool[Array, "n"], *keys: Shaped[Array, "n"]) -> Index:
    """The eligible position with the least first key, then second, and so on; n if there is none."""
    ranks = ((~eligible).astype(jnp.int32), *keys, iota(len(eligible)))
    # The first rank already puts this behind every position.
    neutral = tuple(rank.dtype.type(2 * (at == 0)) for at, rank in enumerate(ranks))
    best = lax.reduce(ranks, neutral, lambda one, other: either(precedes(one, other), one, other), (0,))
    return jnp.where(best[0] == 0, best[-1], len(eligible))


def worst(dtype: jnp.dtype) -> Array:
    return jnp.asarray(jnp.inf if jnp.issubdtype(dtype, jnp.floating) else jnp.iinfo(dtype).max, dtype)


def rounding_error(scores: Array) -> Array | int:
    """A difference of this size may hide a gain, or feign one."""
    return 4 * jnp.finfo(scores.dtype).eps * abs(scores) if jnp.issubdtype(scores.dtype, jnp.floating) else 0


def swap(x: Genes, one: Index, other: Index) -> Genes:
    """The sequence `x` with its genes at the positions `one` and `other` exchanged."""
    here = iota(len(x))
    return jnp.where(here == one, x[other], jnp.where(here == other, x[one], x))
