"""Moves that are proposed side by side bid for the trips that they would change."""

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Int

from jaxperm.kernels import iota, load, loop, store, take, with_sequential_form
from jaxperm.kernels.types import Index

_LOWEST = -(2**31)


def highest_bids(size: int, margins: Int[Array, "P"], claims: Int[Array, "P k"]) -> Int[Array, "size"]:
    """For each trip: the bid with the greatest margin that claims it, or -1. A claim of `size` is none."""
    numbers = 2 ** len(margins).bit_length()
    # The upper bits of a float keep the margins in order, which leaves the lower ones to the bid's number.
    bits = lax.bitcast_convert_type(margins.astype(jnp.float32), jnp.int32)
    priorities = (bits ^ ((bits >> 31) & (2**31 - 1))) & -numbers | iota(len(margins))
    highest = _raised(jnp.full(size + 1, _LOWEST, jnp.int32), claims, priorities)[:size]
    return jnp.where(highest == _LOWEST, -1, highest & (numbers - 1))


def has_won(highest: Int[Array, "size"], claims: Int[Array, "P k"]) -> Bool[Array, "P"]:
    """Whether each bid is the highest for all trips that it claims."""
    return ((take(highest, claims) == iota(len(claims))[:, None]) | (claims == len(highest))).all(axis=1)


def _raised_in_turn(highest: Array, claims: Int[Array, "P k"], priorities: Int[Array, "P"]) -> Array:
    def enter(at: Index, highest: Array) -> Array:
        trip, priority = load(claims.ravel(), at), load(priorities, at // claims.shape[1])
        return store(highest, trip, jnp.maximum(load(highest, trip), priority))

    return loop(0, claims.size, enter, highest)


@with_sequential_form(_raised_in_turn)
def _raised(highest: Array, claims: Int[Array, "P k"], priorities: Int[Array, "P"]) -> Array:
    return highest.at[claims].max(priorities[:, None], mode="drop")
