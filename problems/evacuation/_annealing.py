"""Moves and swaps vehicles until everyone is out by an earlier limit.

People left behind cost ever more, and spare seats earn a little, which draws vehicles to where they do most.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Int

from jaxperm import _random
from jaxperm._arrays import count, greatest, total
from jaxperm._kernel import load, store
from jaxperm._types import Genes, Index, Key

from ._tables import Tables

_STAGES, _WEIGHT_STEPS = 64, 16
# The price of a person left behind rises from twice that of a spare seat to this many times.
_DEAREST = 18
# The first temperature, as a share of what a usual vehicle is worth.
_HOT = 0.1


class _Move(NamedTuple):
    """Read before the last move was written, XLA would copy the arrays. So it is read a trip ahead."""

    vehicles: tuple[Index, Index]
    towns: tuple[Index, Index]
    surpluses: tuple[Array, Array]
    swaps: Array


def anneal(key: Key, tables: Tables, towns: Genes, steps: int) -> Genes:
    """Gives the plan back as it was if no earlier limit is met."""
    time, size = tables.finishing_time(towns), len(tables.people)
    limit = time - 1 - _random.below(key, -1, jnp.clip((time - tables.lower_bound) // 8, 1, 2**30))
    loads, weights = (
        tables.loads(limit),
        1 + (_WEIGHT_STEPS - 1) * tables.refuge_times // greatest(tables.refuge_times),
    )
    usual = total(tables.people * weights).astype(jnp.float32) / len(towns)
    heat = usual * (_HOT / _STAGES) * (1 + _random.below(key, -2, 3))

    def drawn(step: Index, towns: Genes, surpluses: Int[Array, "J"]) -> _Move:
        word = _random.bits(key, step)
        one, other = ((_random.remix(word, at) % len(towns)).astype(jnp.int32) for at in range(2))
        swaps = (word & 3) != 0
        ends = load(towns, one), jnp.where(swaps, load(towns, other), ((word >> 2) % size).astype(jnp.int32))
        return _Move((one, other), ends, (load(surpluses, ends[0]), load(surpluses, ends[1])), swaps)

    def attempt(carry: tuple[Index, Index, Genes, Array, _Move]) -> tuple[Index, Index, Genes, Array, _Move]:
        step, short, towns, surpluses, ((one, other), (origin, target), old, swaps) = carry
        stage = step // -(-steps // _STAGES)
        price = 2 + (_DEAREST - 2) * stage * stage // _STAGES**2

        def gain(town: Index) -> Array:
            """Of the first vehicle's coming there in place of the second."""
            coming, going = (
                load(loads, load(tables.fleets, vehicle) * size + town) for vehicle in (one, other)
            )
            return coming - swaps * going

        def worth(town: Index, surplus: Array) -> Array:
            return load(weights, town) * jnp.where(surplus < 0, price * surplus, surplus)

        new = old[0] - gain(origin), old[1] + gain(target)
        loss = sum(
            worth(town, a) - worth(town, b) for town, a, b in zip((origin, target), old, new, strict=True)
        )
        allowed = heat * (_STAGES - stage) * _random.exponential(_random.bits(key, ~step - 2))
        moves = (origin != target) & (loss <= allowed)
        towns = store(
            towns, other, jnp.where(moves & swaps, origin, jnp.where(swaps, target, load(towns, other)))
        )
        towns = store(towns, one, jnp.where(moves, target, origin))
        for town, before, after in zip((origin, target), old, new, strict=True):
            surpluses = store(surpluses, town, jnp.where(moves, after, before))
            short += moves * ((after < 0).astype(jnp.int32) - (before < 0))
        return step + 1, short, towns, surpluses, drawn(step + 1, towns, surpluses)

    surpluses, zero = tables.evacuated(towns, limit) - tables.people, jnp.int32(0)
    start = zero, count(surpluses < 0), towns, surpluses, drawn(zero, towns, surpluses)
    _, short, better, *_ = lax.while_loop(lambda carry: (carry[0] < steps) & (carry[1] > 0), attempt, start)
    return jnp.where(short == 0, better, towns)
