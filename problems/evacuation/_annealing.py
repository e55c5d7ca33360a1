"""Moves and swaps vehicles until everyone is out by an earlier limit.

People left behind cost ever more, and spare seats earn a little, which draws vehicles to where they do most.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Int

from jaxperm.kernels import Move, Terms, anneal, count, greatest, load, random, store, total
from jaxperm.kernels.types import Flag, Genes, Index, Key, Word

from .._shared._size_classes import below
from ._tables import Tables

_STAGES, _WEIGHT_STEPS = 64, 16
# The price of a person left behind rises from twice that of a spare seat to this many times.
_DEAREST = 18
# The first temperature, as a share of what a usual vehicle is worth.
_HOT = 0.1
# Sixteen random bits choose evenly enough among so many.
_FEW = 2**14


class _Trade(NamedTuple):
    vehicles: tuple[Index, Index]
    towns: tuple[Index, Index]
    surpluses: tuple[Array, Array]
    swaps: Flag


class _State(NamedTuple):
    short: Index
    """How many municipalities have people left."""
    towns: Genes
    surpluses: Int[Array, "J"]
    next: _Trade
    """Read before the last one was written, XLA would copy the arrays. So it is read a move ahead."""


def _one_of(word: Word, real: Index, padded: int) -> Index:
    return below(word, real) if padded <= _FEW else (word // 4 % jnp.uint32(real)).astype(jnp.int32)


def _drawn(word: Word, tables: Tables, towns: Genes, surpluses: Int[Array, "J"]) -> _Trade:
    one, other = (_one_of(random.remix(word, at), tables.vehicles, len(towns)) for at in range(2))
    swaps, anywhere = (word & 3) != 0, _one_of(word, tables.towns, len(surpluses))
    ends = load(towns, one), jnp.where(swaps, load(towns, other), anywhere)
    return _Trade((one, other), ends, (load(surpluses, ends[0]), load(surpluses, ends[1])), swaps)


@dataclass
class _Trading(Move):
    tables: Tables
    loads: Int[Array, "I*J"]
    weights: Int[Array, "J"]
    keeps = "last"

    def propose(self, state: _State, word: Word, terms: Terms) -> tuple[Any, Array]:
        (vehicles, ends, old, swaps), size = state.next, len(self.weights)
        price = 2 + ((_DEAREST - 2) * terms.done * terms.done).astype(jnp.int32)

        def gain(town: Index) -> Array:
            """Of the first vehicle's coming there in place of the second."""
            coming, going = (
                load(self.loads, load(self.tables.fleets, one) * size + town) for one in vehicles
            )
            return coming - swaps * going

        def worth(town: Index, surplus: Array) -> Array:
            return load(self.weights, town) * jnp.where(surplus < 0, price * surplus, surplus)

        new = old[0] - gain(ends[0]), old[1] + gain(ends[1])
        first, second = (worth(town, a) - worth(town, b) for town, a, b in zip(ends, old, new, strict=True))
        return (new, word), first + second

    def settle(self, state: _State, change: Any, is_accepted: Flag) -> _State:
        (short, towns, surpluses, ((one, other), (origin, target), old, swaps)), (new, word) = state, change
        moves = is_accepted & (origin != target)
        partner = jnp.where(moves & swaps, origin, jnp.where(swaps, target, load(towns, other)))
        towns = store(store(towns, other, partner), one, jnp.where(moves, target, origin))
        for town, before, after in zip((origin, target), old, new, strict=True):
            surpluses = store(surpluses, town, jnp.where(moves, after, before))
            short += moves * ((after < 0).astype(jnp.int32) - (before < 0))
        return _State(short, towns, surpluses, _drawn(word, self.tables, towns, surpluses))

    def goes_on(self, state: _State) -> Flag:
        return state.short > 0


def annealed(key: Key, tables: Tables, towns: Genes, steps: int) -> Genes:
    """Gives the plan back as it was if no earlier limit is met."""
    time = tables.finishing_time(towns)
    limit = time - 1 - random.below(key, -1, jnp.clip((time - tables.lower_bound) // 8, 1, 2**30))
    weights = 1 + (_WEIGHT_STEPS - 1) * tables.refuge_times // greatest(tables.refuge_times)
    usual = total(tables.people * weights).astype(jnp.float32) / jnp.float32(tables.vehicles)
    heat = usual * _HOT * (1 + random.below(key, -2, 3))
    surpluses = tables.evacuated(towns, limit) - tables.people
    start = _State(
        count(surpluses < 0), towns, surpluses, _drawn(random.bits(key, -3), tables, towns, surpluses)
    )
    move = _Trading(tables, tables.loads(limit), weights)
    last = anneal(key, move, start, steps, lambda done: heat * (1 - done), block=-(-steps // _STAGES))
    return jnp.where(last.short == 0, last.towns, towns)
