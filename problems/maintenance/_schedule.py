"""What a schedule adds up to in each period, from scratch."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Int, Shaped

from jaxperm import kernels
from jaxperm.kernels import greatest, iota, least, load, loop, pairwise_sum, store, take, total
from jaxperm.kernels.types import Index

from ._tables import CELL, DURATION, MEAN, NEAREST_ALLOWED, ROOM, SWING, Tables

Starts = Int[Array, "I"]
FEW_SCENARIOS = 12


class Window(NamedTuple):
    """When an intervention runs, for one or for many."""

    start: Array
    end: Array
    cell: Array
    mean: Array
    swing: Array

    @classmethod
    def of(cls, tables: Tables, intervention: Array, start: Array) -> "Window":
        read = take if jnp.ndim(start) else load
        option = read(tables.options, intervention * tables.periods + start)
        return cls(
            start, start + option[..., DURATION], *(option[..., column] for column in (CELL, MEAN, SWING))
        )

    def cell_at(self, period: Array) -> Array:
        return jnp.where((self.start <= period) & (period < self.end), self.cell + period - self.start, 0)


class Sums(NamedTuple):
    usage: Int[Array, "T C"]
    deviations: Int[Array, "T S"] | None


def allowed(tables: Tables, intervention: Array, start: Array) -> Array:
    read = take if jnp.ndim(start) else load
    option = intervention * tables.periods + jnp.clip(start, 0, tables.periods - 1)
    return read(tables.options, option)[..., NEAREST_ALLOWED]


def _empty(tables: Tables) -> Sums:
    deviations = (
        None
        if tables.deviations is None
        else jnp.zeros((tables.periods, tables.deviations.shape[1]), jnp.int32)
    )
    return Sums(jnp.zeros_like(tables.most), deviations)


def _summed_in_turn(tables: Tables, windows: Window) -> Sums:
    def add(intervention: Index, sums: Sums) -> Sums:
        start, end, cell = (load(column, intervention) for column in windows[:3])

        def add_period(period: Index, sums: Sums) -> Sums:
            def added(rows: Array, table: Array) -> Array:
                return store(rows, period, load(rows, period) + load(table, cell + period - start))

            return jax.tree.map(added, sums, Sums(tables.workloads, tables.deviations))

        return loop(start, end, add_period, sums)

    return loop(0, tables.real, add, _empty(tables))


@kernels.with_sequential_form(_summed_in_turn)
def summed(tables: Tables, windows: Window) -> Sums:
    def add(age: Index, sums: Sums) -> Sums:
        def added(rows: Array, table: Array) -> Array:
            return rows.at[windows.start + age].add(
                take(table, windows.cell_at(windows.start + age)), mode="drop"
            )

        return jax.tree.map(added, sums, Sums(tables.workloads, tables.deviations))

    return loop(0, greatest(windows.end - windows.start), add, _empty(tables))


def excess(tables: Tables, period: Index, deviations: Int[Array, "S"]) -> Index:
    """The quantile of a period's deviations, if that is above 0. It is selected without sorting."""
    rank = load(tables.ranks, period)
    values = jnp.where(
        iota(len(deviations)) < load(tables.scenarios, period), jnp.maximum(deviations, 0), ROOM
    )
    if len(values) <= FEW_SCENARIOS:
        at_most = sum((value <= values).astype(jnp.int32) for value in values)
        return least(jnp.where(at_most >= rank, values, ROOM))

    def halve(bracket: tuple[Index, Index]) -> tuple[Index, Index]:
        """Both ends move to values that occur, so that this takes about log S rounds."""
        low, high = bracket
        is_low = values <= low + (high - low) // 2
        columns = is_low.astype(jnp.int32), jnp.where(is_low, values, 0), jnp.where(is_low, ROOM, values)
        lower, below, above = lax.reduce(
            columns,
            (jnp.int32(0), jnp.int32(0), jnp.int32(ROOM)),
            lambda a, b: (a[0] + b[0], lax.max(a[1], b[1]), lax.min(a[2], b[2])),
            (0,),
        )
        return jnp.where(lower >= rank, low, above), jnp.where(lower >= rank, below, high)

    whole = jnp.int32(0), greatest(jnp.maximum(deviations, 0))
    return lax.while_loop(lambda bracket: bracket[0] < bracket[1], halve, whole)[0]


def excesses(tables: Tables, sums: Sums) -> Int[Array, "T"]:
    if sums.deviations is None:
        return jnp.zeros(tables.periods, jnp.int32)
    return _excesses(tables, sums.deviations)


def _excesses_in_turn(tables: Tables, deviations: Int[Array, "T S"]) -> Int[Array, "T"]:
    return lax.map(lambda pair: excess(tables, *pair), (iota(tables.periods), deviations))


@kernels.with_sequential_form(_excesses_in_turn)
def _excesses(tables: Tables, deviations: Int[Array, "T S"]) -> Int[Array, "T"]:
    return jax.vmap(lambda period, row: excess(tables, period, row))(iota(tables.periods), deviations)


def overlap(tables: Tables, season: Array, one: Window, other: Window) -> Array:
    """The number of periods of the season in which both run."""
    start, first = jnp.maximum(one.start, other.start), season * (tables.periods + 1)
    end = jnp.maximum(jnp.minimum(one.end, other.end), start)
    read = take if jnp.ndim(season) else load
    return read(tables.seasons, first + end) - read(tables.seasons, first + start)


def overlaps(tables: Tables, starts: Starts) -> Int[Array, "E"]:
    one, other, season = tables.exclusions.T
    return overlap(tables, season, *(Window.of(tables, side, take(starts, side)) for side in (one, other)))


def scores(tables: Tables, starts: Starts) -> tuple[Shaped[Array, ""], ...]:
    """The risk; then the underuse, the overuse and the overlaps of exclusions. Starts must be allowed."""
    windows = Window.of(tables, iota(len(starts)), starts)
    sums = summed(tables, windows)
    risk = (total(windows.mean) + total(excesses(tables, sums))).astype(jnp.float32) * tables.risk_unit
    underuse, overuse = (
        pairwise_sum(jnp.maximum(beyond, 0).astype(jnp.float32).ravel()) * tables.load_unit
        for beyond in (tables.least - sums.usage, sums.usage - tables.most)
    )
    return tables.least_mean + risk, underuse, overuse, total(overlaps(tables, starts))
