"""Choosing parents and operators."""

import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from jaxperm.kernels import iota, random
from jaxperm.kernels._rounding import in_float64
from jaxperm.kernels.types import Index, Key


def tournament(key: Key, population: Index | int, winners: int, size: int) -> Int[Array, "winners"]:
    """The best of `size` random rows each, in a population that is sorted best first."""
    return random.below(key, iota(size * winners).reshape(size, winners), population).min(axis=0)


def rank_roulette(key: Key, population: int, winners: int) -> Int[Array, "winners"]:
    """Each row with a chance in proportion to its rank from the end."""
    rows = random.below(key, iota(winners), population)
    stays = rows < random.below(key, winners + iota(winners), population + 1)
    return jnp.where(stays, rows, population - 1 - rows)


def roulette(key: Key, probabilities: Float[Array, "K"], draws: int) -> Int[Array, "draws"]:
    edges = in_float64(jnp.cumsum, probabilities)
    spins = random.uniform(key, iota(draws)) * edges[-1]
    return jnp.sum(spins[:, None] >= edges[None, :-1], axis=1, dtype=jnp.int32)
