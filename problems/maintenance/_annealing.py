"""Simulated annealing through infeasible schedules, with a penalty for each limit and each exclusion.

After every block of moves, the penalties of what is broken rise. If the block saw a feasible schedule,
all the others fall. So each settles near the least price at which its constraint holds.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from jaxperm import kernels
from jaxperm.kernels import compact, count, count_before, gather, iota, least, load, loop, random, take
from jaxperm.kernels.types import Flag, Index, Key, Share, Word

from .._shared._size_classes import below
from ._guide import LEVELS, Guide
from ._moves import Change, Ledger, Prices, Shift, applied, attempted, beyond
from ._schedule import Starts, Window, allowed, overlaps
from ._tables import Tables

# In typical moves: the first, the least and the greatest price of a typical violation.
_PRICES = 4.0, 1e-4, 1e9
_TIGHTEN, _RELAX, _EASE = 1.2, 0.95, 0.998
_MOVES_PER_INTERVENTION = 8
_RIVALS = 8


class _Suspects(NamedTuple):
    """The interventions that have a part in something broken."""

    interventions: Int[Array, "I"]
    size: Index


class _State(NamedTuple):
    ledger: Ledger
    owed: Float[Array, ""]
    """The sum of the penalties."""
    suspects: _Suspects


@dataclass
class _Rescheduling(kernels.Move):
    tables: Tables
    guide: Guide

    def propose(self, state: _State, word: Word, terms: kernels.Terms) -> tuple[tuple[Shift, Change], Array]:
        tables, guide, ledger = self.tables, self.guide, state.ledger
        shift = _proposed(word, tables, guide, ledger.starts, state.suspects)
        change = attempted(tables, guide, ledger, terms.penalties, shift, state.owed, terms.allowance)
        return (shift, change), change.rise

    def settle(self, state: _State, proposal: tuple[Shift, Change], is_accepted: Flag) -> _State:
        def apply(_: Index, now: tuple[Ledger, Array]) -> tuple[Ledger, Array]:
            ledger = applied(self.tables, now[0], *proposal)
            return ledger, jnp.maximum(now[1] + proposal[1].penalty, 0) * (ledger.faults > 0)

        # A loop of no trips costs less than choosing between two sets of arrays.
        return _State(*loop(0, is_accepted.astype(jnp.int32), apply, state[:2]), state.suspects)

    def standing(self, state: _State) -> tuple[Index, Index]:
        return state.ledger.faults, state.ledger.risk

    def plan(self, state: _State) -> Starts:
        return state.ledger.starts

    def violations(self, state: _State) -> Prices:
        tables, ledger = self.tables, state.ledger
        return Prices(beyond(ledger.sums.usage, tables.least, tables.most), overlaps(tables, ledger.starts))

    def repriced(self, state: _State, penalties: Prices) -> _State:
        violations = self.violations(state)
        suspects = _suspects(self.tables, self.guide, state.ledger.starts, *(one > 0 for one in violations))
        return _State(state.ledger, penalties.owed(*violations), suspects)


def annealed(key: Key, tables: Tables, guide: Guide, starts: Starts, moves: int, progress: Share) -> Starts:
    """At one temperature. Returns the best of the later schedules, so that a chain can go on."""
    block, move = (
        jnp.minimum(moves, jnp.maximum(256, _MOVES_PER_INTERVENTION * tables.real)),
        _Rescheduling(tables, guide),
    )
    blocks, heat = moves // block, load(guide.temperatures, (progress * (LEVELS - 1)).astype(jnp.int32))
    resources = jnp.broadcast_to(guide.typical_move / guide.typical_workloads, tables.most.shape)
    exclusions = jnp.full(len(tables.exclusions), guide.typical_move)
    first, lightest, heaviest = (Prices(one * resources, one * exclusions) for one in _PRICES)
    penalties = kernels.Penalties(first, lightest, heaviest, _TIGHTEN, _RELAX, _EASE)
    start = _State(Ledger.of(tables, starts), jnp.float32(0), _Suspects(starts, jnp.int32(0)))
    start = start._replace(owed=first.owed(*move.violations(start)))
    options: Any = {"block": block, "forgets": blocks // 2 + 1, "penalties": penalties}
    return kernels.anneal(key, move, start, blocks * block, lambda done: heat, **options)


def _suspects(tables: Tables, guide: Guide, starts: Starts, limits: Array, exclusions: Array) -> _Suspects:
    windows = Window.of(tables, iota(len(starts)), starts)
    periods = count_before(jnp.append(limits.any(axis=1), False))
    partners = take(count_before(take(exclusions, guide.partners[:, 2])), guide.first_partners)
    is_suspect = (take(periods, windows.end) > take(periods, windows.start)) | (partners[1:] > partners[:-1])
    return _Suspects(compact(iota(len(starts)), is_suspect), count(is_suspect))


def _target(word: Word, tables: Tables, guide: Guide, mover: Index, near: Index, is_near: Flag) -> Index:
    """Close to a given period, or else anywhere, with a taste for starts of low mean risk."""
    rank = below(word, (load(guide.choices, mover) - 1 >> (word & 3).astype(jnp.int32)) + 1)
    shift = load(jnp.array([0, 0, -1, 1, -1, 1, -2, 2], jnp.int32), (word >> 2) & 7)
    return jnp.where(
        is_near, allowed(tables, mover, near + shift), load(guide.by_mean, mover * tables.periods + rank)
    )


def _proposed(word: Word, tables: Tables, guide: Guide, starts: Starts, suspects: _Suspects) -> Shift:
    """One intervention moves. In half of the moves, one that runs there takes its place or goes elsewhere."""
    dice = [random.remix(word, counter) for counter in (1, 2, 3)]
    anyone = below(dice[0], tables.real)
    mover = jnp.where(
        (word & 1 == 0) & (suspects.size > 0),
        load(suspects.interventions, below(dice[0], suspects.size)),
        anyone,
    )
    origin = load(starts, mover)
    step = jnp.where(word & 2 == 0, -1, 1).astype(jnp.int32)
    new = Window.of(tables, mover, _target(dice[1], tables, guide, mover, origin + step, word & 12 == 0))
    rivals = below(random.remix(word, 4 + iota(_RIVALS)), tables.real)
    theirs = Window.of(tables, rivals, gather(starts, rivals))
    distances = jnp.maximum(jnp.maximum(theirs.start - new.end, new.start - theirs.end) + 1, 0)
    rival = jnp.where(
        word & 16 == 0, mover, load(rivals, least(distances * _RIVALS + iota(_RIVALS)) % _RIVALS)
    )
    swaps = word & 96 != 0
    return Shift.of(
        tables, starts, (mover, rival), (new.start, _target(dice[2], tables, guide, rival, origin, swaps))
    )
