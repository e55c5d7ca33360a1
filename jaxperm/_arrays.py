"""Rearrangements of one array, each in a data-parallel and a sequential form."""

from collections.abc import Callable

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Int, Integer, Shaped

from jaxperm._kernel import iota, load, loop, store, with_sequential_form


def _scatter_in_turn(values: Shaped[Array, "n"], places: Int[Array, "n"]) -> Shaped[Array, "n"]:
    return loop(0, len(values), lambda i, out: store(out, load(places, i), load(values, i)), values)


@with_sequential_form(_scatter_in_turn)
def scatter(values: Shaped[Array, "n"], places: Int[Array, "n"]) -> Shaped[Array, "n"]:
    """Moves `values[i]` to `places[i]`, where `places` is a permutation."""
    return values.at[places].set(values, mode="drop")


def invert(permutation: Int[Array, "n"]) -> Int[Array, "n"]:
    """The position of each element."""
    return scatter(iota(len(permutation)), permutation)


def _compact_in_turn(values: Shaped[Array, "n"], keep: Bool[Array, "n"]) -> Shaped[Array, "n"]:
    def append(i: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        out, count = carry
        return store(out, count, load(values, i)), count + load(keep, i)

    out, count = loop(0, len(values), append, (values, jnp.int32(0)))
    return jnp.where(iota(len(values)) < count, out, 0)


@with_sequential_form(_compact_in_turn)
def compact(values: Shaped[Array, "n"], keep: Bool[Array, "n"]) -> Shaped[Array, "n"]:
    """The kept values in order, then zeros."""
    places = jnp.where(keep, count_before(keep), len(values))
    return jnp.zeros_like(values).at[places].set(values, mode="drop")


def _count_in_turn(flags: Bool[Array, "n"]) -> Int[Array, "n"]:
    def note(i: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        counts, count = carry
        return store(counts, i, count), count + load(flags, i)

    return loop(0, len(flags), note, (jnp.zeros(len(flags), jnp.int32), jnp.int32(0)))[0]


@with_sequential_form(_count_in_turn)
def count_before(flags: Bool[Array, "n"]) -> Int[Array, "n"]:
    """How many flags are set to the left of each position."""
    return jnp.cumsum(flags, dtype=jnp.int32) - flags


def count(flags: Bool[Array, "n"]) -> Int[Array, ""]:
    return total(flags.astype(jnp.int32))


def total(numbers: Integer[Array, "n"]) -> Integer[Array, ""]:
    return _reduce(numbers, lax.add)


def greatest(numbers: Integer[Array, "n"]) -> Integer[Array, ""]:
    """Of numbers that are not negative."""
    return _reduce(numbers, lax.max)


def _reduce(numbers: Integer[Array, "n"], combine: Callable[..., Array]) -> Integer[Array, ""]:
    """XLA splits a plain reduction into windows that a CPU cannot vectorise, but not one of two operands."""
    zero = numbers.dtype.type(0)
    return lax.reduce((numbers, numbers), (zero, zero), lambda a, b: tuple(map(combine, a, b)), (0,))[0]


def differs_from_previous(rows: Shaped[Array, "n k"]) -> Bool[Array, "n"]:
    """True for the first row, and for each that is not a copy of the one above."""
    return (iota(len(rows)) == 0) | (rows != jnp.roll(rows, 1, axis=0)).any(axis=1)
