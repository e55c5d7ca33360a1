"""Simulated annealing through infeasible schedules, with a penalty for each limit and each exclusion.

After every block of moves, the penalties of what is broken rise. If the block saw a feasible schedule,
all the others fall. So each settles near the least price at which its constraint holds.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from jaxperm import _random
from jaxperm._arrays import compact, count, count_before, least
from jaxperm._kernel import gather, iota, load, loop, take
from jaxperm._types import Flag, Index, Key, Share

from ._guide import LEVELS, Guide
from ._moves import Change, Ledger, Move, Penalties, applied, attempted, beyond
from ._schedule import Starts, Window, allowed, overlaps
from ._tables import ROOM, Tables

_FIRST_PENALTY = 4.0
_TIGHTEN, _RELAX = 1.2, 0.95
_EASE = 0.998
_LIGHTEST, _HEAVIEST = 1e-4, 1e9
_MOVES_PER_INTERVENTION = 8
_RIVALS = 8


class _Suspects(NamedTuple):
    """The interventions that have a part in something broken."""

    interventions: Int[Array, "I"]
    size: Index


class _Best(NamedTuple):
    starts: Starts
    risk: Index
    faults: Index


class _Chain(NamedTuple):
    ledger: Ledger
    best: _Best
    owed: Float[Array, ""]
    """The sum of the penalties."""
    was_feasible: Flag
    """At some time in this block."""

    def after(self, tables: Tables, move: Move, change: Change) -> "_Chain":
        ledger, best = applied(tables, self.ledger, move, change), self.best
        is_best = (ledger.faults < best.faults) | ((ledger.faults == best.faults) & (ledger.risk < best.risk))
        found = _Best(ledger.starts, ledger.risk, ledger.faults)
        return _Chain(
            ledger,
            loop(0, is_best.astype(jnp.int32), lambda _, __: found, best),
            jnp.maximum(self.owed + change.penalty, 0) * (ledger.faults > 0),
            self.was_feasible | (ledger.faults == 0),
        )


def anneal(key: Key, tables: Tables, guide: Guide, starts: Starts, moves: int, progress: Share) -> Starts:
    """At one temperature. Returns the best of the later schedules, so that a chain can go on."""
    block = min(moves, max(256, _MOVES_PER_INTERVENTION * len(starts)))
    blocks = moves // block
    temperature = load(guide.temperatures, (progress * (LEVELS - 1)).astype(jnp.int32))
    units = Penalties(
        jnp.broadcast_to(guide.typical_move / guide.typical_workloads, tables.most.shape),
        jnp.full(len(tables.exclusions), guide.typical_move),
    )

    def run_block(index: Index, carry: tuple[_Chain, Penalties, _Suspects]) -> Any:
        chain, penalties, suspects = carry

        def attempt(number: Index, chain: _Chain) -> _Chain:
            word = _random.bits(key, number)
            move = _proposed(word, tables, guide, chain.ledger.starts, suspects)
            allowance = temperature * _random.exponential(_random.remix(word, 0))
            change = attempted(tables, guide, chain.ledger, penalties, move, chain.owed, allowance)
            # A loop of no trips costs less than choosing between two sets of arrays.
            return loop(
                0, change.happens.astype(jnp.int32), lambda _, c: c.after(tables, move, change), chain
            )

        # Earlier schedules count only while nothing later is as close to feasible.
        best = chain.best._replace(risk=jnp.where(index <= blocks // 2, ROOM, chain.best.risk))
        chain = chain._replace(best=best, was_feasible=chain.ledger.faults == 0)
        chain = loop(index * block, (index + 1) * block, attempt, chain)
        violations = _violations(tables, chain.ledger)
        broken = [amounts > 0 for amounts in violations]
        easing = jnp.where(chain.was_feasible, jnp.float32(_RELAX), jnp.float32(_EASE))
        factors = (jnp.where(is_broken, jnp.float32(_TIGHTEN), easing) for is_broken in broken)
        penalties = Penalties(*map(_scaled, penalties, factors, units))
        chain = chain._replace(owed=penalties.owed(*violations))
        return chain, penalties, _suspects(tables, guide, chain.ledger.starts, *broken)

    ledger, penalties = Ledger.of(tables, starts), Penalties(*(_FIRST_PENALTY * unit for unit in units))
    best, owed = _Best(starts, ledger.risk, ledger.faults), penalties.owed(*_violations(tables, ledger))
    start = _Chain(ledger, best, owed, jnp.bool_(False)), penalties, _Suspects(starts, jnp.int32(0))
    return loop(0, blocks, run_block, start)[0].best.starts


def _violations(tables: Tables, ledger: Ledger) -> tuple[Int[Array, "T C"], Int[Array, "E"]]:
    return beyond(ledger.sums.usage, tables.least, tables.most), overlaps(tables, ledger.starts)


def _scaled(penalties: Array, factors: Array, units: Array) -> Array:
    return jnp.clip(penalties * factors, _LIGHTEST * units, _HEAVIEST * units)


def _suspects(tables: Tables, guide: Guide, starts: Starts, limits: Array, exclusions: Array) -> _Suspects:
    windows = Window.of(tables, iota(len(starts)), starts)
    periods = count_before(jnp.append(limits.any(axis=1), False))
    partners = take(count_before(take(exclusions, guide.partners[:, 2])), guide.first_partners)
    is_suspect = (take(periods, windows.end) > take(periods, windows.start)) | (partners[1:] > partners[:-1])
    return _Suspects(compact(iota(len(starts)), is_suspect), count(is_suspect))


def _below(word: _random.Word, bound: Index | int) -> Index:
    """From the word's upper half, without a division. The bound is at most 2**16."""
    return (((word >> 16) * jnp.asarray(bound).astype(jnp.uint32)) >> 16).astype(jnp.int32)


def _target(
    word: _random.Word, tables: Tables, guide: Guide, mover: Index, near: Index, is_near: Flag
) -> Index:
    """Close to a given period, or else anywhere, with a taste for starts of low mean risk."""
    rank = _below(word, (load(guide.choices, mover) - 1 >> (word & 3).astype(jnp.int32)) + 1)
    shift = load(jnp.array([0, 0, -1, 1, -1, 1, -2, 2], jnp.int32), (word >> 2) & 7)
    return jnp.where(
        is_near, allowed(tables, mover, near + shift), load(guide.by_mean, mover * tables.periods + rank)
    )


def _proposed(word: _random.Word, tables: Tables, guide: Guide, starts: Starts, suspects: _Suspects) -> Move:
    """One intervention moves. In half of the moves, one that runs there takes its place or goes elsewhere."""
    dice = [_random.remix(word, counter) for counter in (1, 2, 3)]
    anyone = (dice[0] % len(starts)).astype(jnp.int32)
    mover = jnp.where(
        (word & 1 == 0) & (suspects.size > 0),
        load(suspects.interventions, _below(dice[0], suspects.size)),
        anyone,
    )
    origin = load(starts, mover)
    step = jnp.where(word & 2 == 0, -1, 1).astype(jnp.int32)
    new = Window.of(tables, mover, _target(dice[1], tables, guide, mover, origin + step, word & 12 == 0))
    rivals = (_random.remix(word, 4 + iota(_RIVALS)) % len(starts)).astype(jnp.int32)
    theirs = Window.of(tables, rivals, gather(starts, rivals))
    distances = jnp.maximum(jnp.maximum(theirs.start - new.end, new.start - theirs.end) + 1, 0)
    rival = jnp.where(
        word & 16 == 0, mover, load(rivals, least(distances * _RIVALS + iota(_RIVALS)) % _RIVALS)
    )
    swaps = word & 96 != 0
    return Move.of(
        tables, starts, (mover, rival), (new.start, _target(dice[2], tables, guide, rival, origin, swaps))
    )
