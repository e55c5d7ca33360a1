"""Rearrangements of one array, each in a data-parallel and a sequential form."""

from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int, Integer, Shaped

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


def _sum_in_turn(numbers: Integer[Array, "n"]) -> Integer[Array, "n"]:
    def note(i: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        sums, so_far = carry
        return store(sums, i, so_far), so_far + load(numbers, i)

    return loop(0, len(numbers), note, (jnp.zeros_like(numbers), jnp.zeros((), numbers.dtype)))[0]


@with_sequential_form(_sum_in_turn)
def sum_before(numbers: Integer[Array, "n"]) -> Integer[Array, "n"]:
    """The sum of the numbers to the left of each position."""
    return jnp.cumsum(numbers, dtype=numbers.dtype) - numbers


def count_before(flags: Bool[Array, "n"]) -> Int[Array, "n"]:
    return sum_before(flags.astype(jnp.int32))


def count(flags: Bool[Array, "n"]) -> Int[Array, ""]:
    return total(flags.astype(jnp.int32))


def total(numbers: Integer[Array, "n"]) -> Integer[Array, ""]:
    return _reduce(numbers, lax.add)


def pairwise_sum(values: Float[Array, "N ..."]) -> Float[Array, "..."]:
    """In a fixed order, and so with the same rounding on every path."""
    while len(values) > 1:
        half = len(values) // 2
        values = jnp.concatenate([values[:half] + values[half : 2 * half], values[2 * half :]])
    return values[0]


def least(numbers: Integer[Array, "n"]) -> Integer[Array, ""]:
    return _reduce(numbers, lax.min, jnp.iinfo(numbers.dtype).max)


def greatest(numbers: Integer[Array, "n"]) -> Integer[Array, ""]:
    """Of numbers that are not negative."""
    return _reduce(numbers, lax.max)


def _reduce(
    numbers: Integer[Array, "n"], combine: Callable[..., Array], neutral: int = 0
) -> Integer[Array, ""]:
    """XLA splits a plain reduction into windows that a CPU cannot vectorise, but not one of two operands."""
    start = numbers.dtype.type(neutral)
    return lax.reduce((numbers, numbers), (start, start), lambda a, b: tuple(map(combine, a, b)), (0,))[0]


def differs_from_previous(rows: Shaped[Array, "n k"]) -> Bool[Array, "n"]:
    """True for the first row, and for each that is not a copy of the one above."""
    return (iota(len(rows)) == 0) | (rows != jnp.roll(rows, 1, axis=0)).any(axis=1)


def either(flag: Bool[Array, ""], one: Any, other: Any) -> Any:
    """The first of two pytrees if the flag is set, and else the second."""
    return jax.tree.map(lambda a, b: jnp.where(flag, a, b), one, other)


def precedes(one: Sequence[Array], other: Sequence[Array]) -> Bool[Array, ""]:
    """As `one < other` for tuples."""
    is_less = jnp.bool_(False)
    for mine, theirs in reversed(list(zip(one, other, strict=True))):
        is_less = (mine < theirs) | ((mine == theirs) & is_less)
    return is_less
