"""Moves of one or two interventions, priced and carried out in the periods that they touch."""

from collections.abc import Callable
from functools import reduce
from typing import NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int

from jaxperm.kernels import count, iota, load, loop, pairwise_sum, store, total
from jaxperm.kernels.types import Flag, Index

from ._guide import Guide
from ._schedule import Starts, Sums, Window, excess, excesses, overlap, overlaps, summed
from ._tables import ROOM, Tables

Carry = TypeVar("Carry")


class Prices(NamedTuple):
    """The price of each unit of violation, in the units of the risk."""

    resources: Float[Array, "T C"]
    exclusions: Float[Array, "E"]

    def owed(self, resources: Int[Array, "T C"], exclusions: Int[Array, "E"]) -> Float[Array, ""]:
        pairs = zip(self, (resources, exclusions), strict=True)
        return sum((pairwise_sum((price * amount).ravel()) for price, amount in pairs), jnp.float32(0))


class Ledger(NamedTuple):
    """A schedule, with all that is needed to price a move."""

    starts: Starts
    sums: Sums
    excesses: Int[Array, "T"]
    risk: Index
    faults: Index
    """How many limits and exclusions are broken."""

    @classmethod
    def of(cls, tables: Tables, starts: Starts) -> "Ledger":
        windows = Window.of(tables, iota(len(starts)), starts)
        sums = summed(tables, windows)
        by_period = excesses(tables, sums)
        faults = count(beyond(sums.usage, tables.least, tables.most).ravel() > 0) + count(
            overlaps(tables, starts) > 0
        )
        return cls(starts, sums, by_period, total(windows.mean) + total(by_period), faults)


class Shift(NamedTuple):
    """A move of one intervention names it twice, and has empty windows for the second."""

    movers: tuple[Index, Index]
    old: tuple[Window, Window]
    new: tuple[Window, Window]

    @classmethod
    def of(
        cls, tables: Tables, starts: Starts, movers: tuple[Index, Index], targets: tuple[Index, Index]
    ) -> "Shift":
        def windows(first: Index, second: Index) -> tuple[Window, Window]:
            other = (
                jnp.where(movers[0] == movers[1], 0, part) for part in Window.of(tables, movers[1], second)
            )
            return Window.of(tables, movers[0], first), Window(*other)

        return cls(movers, windows(*(load(starts, mover) for mover in movers)), windows(*targets))

    @property
    def mean_change(self) -> Index:
        return self.new[0].mean + self.new[1].mean - self.old[0].mean - self.old[1].mean

    def changed(self, sums: Array, table: Array, period: Index) -> Array:
        """A period's row of sums after the move."""
        gained, lost = (
            sum(load(table, window.cell_at(period)) for window in side) for side in (self.new, self.old)
        )
        return load(sums, period) + gained - lost

    def over_periods(self, happens: Flag, body: Callable[[Index, Carry], Carry], carry: Carry) -> Carry:
        """Visits each period of the four windows once, or none if it does not happen."""

        def next_from(period: Index | int) -> Index:
            firsts = (jnp.maximum(period, window.start) for window in (*self.old, *self.new))
            ends = (window.end for window in (*self.old, *self.new))
            return reduce(
                jnp.minimum,
                (jnp.where(first < end, first, ROOM) for first, end in zip(firsts, ends, strict=True)),
            )

        def visit(state: tuple[Index, Carry]) -> tuple[Index, Carry]:
            return next_from(state[0] + 1), body(*state)

        return lax.while_loop(
            lambda state: state[0] < ROOM, visit, (jnp.where(happens, next_from(0), ROOM), carry)
        )[1]


class Change(NamedTuple):
    """The other amounts mean nothing unless the rise of the penalised risk is finite."""

    rise: Float[Array, ""]
    risk: Index
    faults: Index
    penalty: Float[Array, ""]


def beyond(usage: Array, least: Array, most: Array) -> Array:
    return jnp.maximum(jnp.maximum(usage - most, least - usage), 0)


def _exclusion_change(
    tables: Tables, guide: Guide, ledger: Ledger, penalties: Prices, move: Shift, is_open: Flag
) -> tuple[Array, Index]:
    """In penalties and in faults. The second mover sees the first in its new place."""
    firsts = [load(guide.first_partners, mover) for mover in move.movers]
    counts = [
        load(guide.first_partners, mover + 1) - first
        for mover, first in zip(move.movers, firsts, strict=True)
    ]

    def add(turn: Index, change: tuple[Array, Index]) -> tuple[Array, Index]:
        is_second = turn >= counts[0]
        partner, season, exclusion = load(
            guide.partners, jnp.where(is_second, firsts[1] - counts[0], firsts[0]) + turn
        )
        start = jnp.where(partner == move.movers[0], move.new[0].start, load(ledger.starts, partner))
        before, after = (
            overlap(
                tables,
                season,
                Window.of(tables, partner, start),
                Window(*(jnp.where(is_second, b, a) for a, b in zip(*side, strict=True))),
            )
            for side in (move.old, move.new)
        )
        price = load(penalties.exclusions, exclusion) * (after - before).astype(jnp.float32)
        return change[0] + price, change[1] + jnp.sign(after) - jnp.sign(before)

    turns = counts[0] + jnp.where(move.movers[0] == move.movers[1], 0, counts[1])
    return loop(0, turns * is_open, add, (jnp.float32(0), jnp.int32(0)))


def attempted(
    tables: Tables,
    guide: Guide,
    ledger: Ledger,
    penalties: Prices,
    move: Shift,
    owed: Float[Array, ""],
    allowance: Float[Array, ""],
) -> Change:
    """Gives up once the penalised risk must rise by more than the allowance. `owed` is today's penalty.

    The cheap terms come first, and the others are left out once they could not make up for those.
    """
    swing = sum(window.swing.astype(jnp.float32) for window in (*move.old, *move.new))
    allowance -= move.mean_change.astype(jnp.float32)
    is_open = allowance + swing + owed >= 0
    price, faults = _exclusion_change(tables, guide, ledger, penalties, move, is_open)

    def add_resources(period: Index, carry: tuple[Array, ...]) -> tuple[Array, ...]:
        price, faults, excess_before = carry
        usages = load(ledger.sums.usage, period), move.changed(ledger.sums.usage, tables.workloads, period)
        before, after = (
            beyond(usage, load(tables.least, period), load(tables.most, period)) for usage in usages
        )
        # Whole numbers add up alike on every path.
        limit = ROOM // len(before)
        prices = jnp.clip(
            load(penalties.resources, period) * (after - before).astype(jnp.float32), -limit, limit
        )
        columns = prices.astype(jnp.int32), (jnp.sign(after) - jnp.sign(before)).astype(jnp.int32)
        rise, broken = lax.reduce(columns, (jnp.int32(0),) * 2, lambda a, b: (a[0] + b[0], a[1] + b[1]), (0,))
        return (
            # A price at the limit stands for any higher one, so that no saving can outweigh a constraint.
            price + rise.astype(jnp.float32) * jnp.where(jnp.abs(rise) >= limit, ROOM // limit * 4, 1),
            faults + broken,
            excess_before + load(ledger.excesses, period),
        )

    is_open &= price <= allowance + swing + owed
    start: tuple[Array, ...] = (price, faults, jnp.int32(0))
    price, faults, excess_before = move.over_periods(is_open, add_resources, start)
    change = -excess_before
    if (table := tables.deviations) is not None and (sums := ledger.sums.deviations) is not None:
        is_open &= price - jnp.minimum(excess_before.astype(jnp.float32), swing) <= allowance
        change = move.over_periods(
            is_open,
            lambda period, change: change + excess(tables, period, move.changed(sums, table, period)),
            change,
        )
    rise = jnp.where(is_open, price + (move.mean_change + change).astype(jnp.float32), jnp.inf)
    return Change(rise, move.mean_change + change, faults, price)


def applied(tables: Tables, ledger: Ledger, move: Shift, change: Change) -> Ledger:
    def write(period: Index, carry: tuple[Sums, Array]) -> tuple[Sums, Array]:
        def written(rows: Array, table: Array) -> Array:
            return store(rows, period, move.changed(rows, table, period))

        sums, by_period = jax.tree.map(written, carry[0], Sums(tables.workloads, tables.deviations)), carry[1]
        if sums.deviations is not None:
            by_period = store(by_period, period, excess(tables, period, load(sums.deviations, period)))
        return sums, by_period

    sums, by_period = move.over_periods(jnp.bool_(True), write, (ledger.sums, ledger.excesses))
    starts = ledger.starts
    for side in (1, 0):
        starts = store(starts, move.movers[side], move.new[side].start)
    return Ledger(starts, sums, by_period, ledger.risk + change.risk, ledger.faults + change.faults)
