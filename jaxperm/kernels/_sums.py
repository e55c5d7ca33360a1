"""Sums and extremes of one array, which round alike on every path."""

from collections.abc import Callable

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Integer

from jaxperm.kernels._loops import load, store, unrolled, with_sequential_form


def _sum_in_turn(numbers: Integer[Array, "n"]) -> Integer[Array, "n"]:
    def note(i: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        sums, so_far = carry
        return store(sums, i, so_far), so_far + load(numbers, i)

    return unrolled(len(numbers), note, (jnp.zeros_like(numbers), jnp.zeros((), numbers.dtype)))[0]


@with_sequential_form(_sum_in_turn)
def sum_before(numbers: Integer[Array, "n"]) -> Integer[Array, "n"]:
    """The sum of the numbers to the left of each position."""
    return jnp.cumsum(numbers, dtype=numbers.dtype) - numbers


def total(numbers: Integer[Array, "n"]) -> Integer[Array, ""]:
    """The sum of whole `numbers`."""
    return _reduce(numbers, lax.add)


def pairwise_sum(values: Float[Array, "N ..."]) -> Float[Array, "..."]:
    """Adds the `values` in a fixed order, and so with the same rounding on every path."""
    while len(values) > 1:
        half = len(values) // 2
        values = jnp.concatenate([values[:half] + values[half : 2 * half], values[2 * half :]])
    return values[0]


def least(numbers: Integer[Array, "n"]) -> Integer[Array, ""]:
    """The minimum of whole `numbers`."""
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
