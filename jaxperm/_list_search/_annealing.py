"""Anneals some or all of a plan's lists."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool

from jaxperm._evaluators._lists import Items, Lists, Walk
from jaxperm._list_search._climate import Climate, Standing, no_record
from jaxperm._list_search._draft import MOST_REMOVED, MOST_STRINGS, Choices, Setting
from jaxperm._list_search._move import moved
from jaxperm._list_search._plans import FOREIGN, OUT, Plan
from jaxperm._list_search._ruin import Ruin
from jaxperm._list_search._table import Layout, Table
from jaxperm._list_search._tariff import Cost, Scores, Tariff
from jaxperm.kernels import compact, count, iota, loop, precedes, random, take
from jaxperm.kernels._loops import when
from jaxperm.kernels.types import Index, Key, Share

# The moves from one look at the whole plan to the next.
_BLOCK = 32
# The share of the worse moves that the objectives alone would accept, as a schedule starts and ends.
_HEATS = 0.6, 0.008


class Part(NamedTuple):
    """What one member may change."""

    items: Bool[Array, "n"]
    lists: Bool[Array, "V"]
    toll: Cost | float = 0.0
    """What each list pays for the root of its length, in temperatures. That draws the stops together."""

    @classmethod
    def whole(cls, items: int, lists: int) -> "Part":
        return cls(jnp.ones(items, bool), jnp.ones(lists, bool))


class Annealed(NamedTuple):
    last: Plan
    best: Plan
    record: Standing
    """That of the best."""
    climate: Climate


def annealed(
    key: Key,
    form: Lists,
    walk: Walk,
    start: tuple[Plan, Part, Climate],
    moves: int,
    span: tuple[Share, Share],
) -> Annealed:
    """Through a span of the schedule, which runs from 0 to 1. It first places any items that a plan lacks."""
    plan, part, climate = start
    layout, are_own = Layout(walk, len(plan.lists)), part.items & form.items.are_real
    missing = _choices(_are_missing(form.items, plan) & are_own)
    own_items, own_lists = _choices(are_own), _choices(part.lists)
    building = -(-missing.size // MOST_REMOVED)
    blocks = -(-(moves + building) // _BLOCK)

    def setting_of(table: Table, weights: Scores) -> Setting:
        sizes = layout.sizes(table)
        stops, is_empty = sizes.sum(dtype=jnp.int32), part.lists & (sizes == 0)
        tariff = Tariff.of(form, walk, weights, layout.all_parts(table), stops)
        empty_lists = _choices(jnp.where(is_empty.any(), is_empty, part.lists))
        usual = stops.astype(jnp.float32) / jnp.maximum(count(sizes > 0), 1)
        return Setting(form, layout, tariff, own_items, own_lists, empty_lists, usual, part.toll)

    def lacking(number: Index) -> Ruin:
        """Each of the first moves takes items from all over, so that later ones find their neighbours."""
        places = number + building * iota(MOST_REMOVED)
        size = jnp.where(number < building, count(places < missing.size), 0)
        return Ruin(take(missing.values, places), size, jnp.zeros(MOST_STRINGS, jnp.int32))

    def run_block(block: Index, now: tuple[Table, Plan, Standing, Climate]) -> Any:
        table, best, record, climate = now
        setting = setting_of(table, climate.weights)

        def move(number: Index, now: tuple[Table, Cost, Cost]) -> tuple[Table, Cost, Cost]:
            table, rise = moved(
                setting, now[0], lacking(number), climate.temperature, random.bits(key, number)
            )
            is_worse = (rise > 0) & (number >= building)
            odds = jnp.where(is_worse, jnp.exp(-rise / climate.temperature), 0)
            return table, now[1] + is_worse, now[2] + odds

        first, end = block * _BLOCK, (block + 1) * _BLOCK
        table, worse, accepted = loop(first, end, move, (table, jnp.float32(0), jnp.float32(0)))
        scores = form.scores(walk, layout.all_parts(table), layout.plan_in(table).lists == OUT)
        own = climate.standing(form, scores)
        is_best = (end >= building) & ~precedes(record, own)
        best, record = when(is_best, lambda _: (layout.plan_in(table), own), (best, record))
        progress = within(span, block, blocks)
        climate = climate.steered(worse, accepted, _HEATS, progress).repriced(
            form, scores, own_items.size, progress
        )
        return table, best, record, climate

    plan = plan._replace(lists=jnp.where(part.items, plan.lists, FOREIGN))
    first = layout.table_of(plan), plan, no_record(form), climate
    table, best, record, climate = loop(0, blocks, run_block, first)
    return Annealed(layout.plan_in(table), best, record, climate)


def within(span: tuple[Share, Share], done: Index, steps: Any) -> Share:
    """Where a schedule is after so many of the steps that take it through the span."""
    return span[0] + (span[1] - span[0]) * (done / steps).astype(jnp.float32)


def _are_missing(items: Items, plan: Plan) -> Bool[Array, "n"]:
    """Optional items only count in a plan that has none at all, and of a pair only the first."""
    is_missing = plan.lists == OUT
    if items.is_optional is not None:
        is_missing &= ~items.is_optional | is_missing.all()
    return is_missing if items.partners is None else is_missing & (items.partners[0] == iota(len(is_missing)))


def _choices(mask: Bool[Array, "k"]) -> Choices:
    return Choices(compact(iota(len(mask)), mask), count(mask))
