"""Takes strings of items off lists that pass near one another.

After Christiaens and Vanden Berghe, "Slack Induction by String Removals for Vehicle Routing Problems".
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Int

from jaxperm._list_search._draft import MOST_REMOVED, MOST_STRINGS, Draft, Setting, below, chance
from jaxperm._list_search._plans import OUT, WAITING
from jaxperm._list_search._table import BACK, LIST, NEXT, PLACE, Table
from jaxperm.kernels import iota, least, load, loop, store
from jaxperm.kernels.random import remix
from jaxperm.kernels.types import Index, Word

_AVERAGE_REMOVED, _LONGEST_STRING = 10.0, 10.0
# The chances that a string leaves a stop in place, takes a whole list, and does not start at a neighbour.
_SKIPS, _EMPTIES_A_LIST, _STARTS_ANYWHERE = 0.06, 0.05, 0.03
# From this length on, a list may always lose several strings.
_LONG_LIST = 60.0
_MOST_BROUGHT_IN, LONGEST_EMPTIED = 8, MOST_REMOVED * 3 // 4
# The share of the moves that take single items, which suits lists that are full or well balanced.
_IS_SMALL = 0.25


class Ruin(NamedTuple):
    items: Int[Array, "MOST_REMOVED"]
    size: Index
    anchors: Int[Array, "MOST_STRINGS"]
    """The record before each string, since its list now has room."""


def chosen(setting: Setting, table: Table, seed: Index, word: Word) -> Ruin:
    """Changes nothing yet. An item may be named twice."""
    layout, size = setting.layout, setting.layout.size
    nearby = load(setting.items.neighbours, seed)
    lists, turns = layout.read(table, nearby, LIST), iota(len(nearby))
    usual = setting.stops_in_a_list
    longest = jnp.clip(usual, 2, _LONGEST_STRING)
    most_strings = jnp.clip(jnp.round(4 * _AVERAGE_REMOVED / (1 + longest) - 1), 1, MOST_STRINGS)
    longest = jnp.where(chance(word, 4, _IS_SMALL), 1, longest)
    strings, may_repeat = 1 + below(word, 0, most_strings), chance(word, 1, usual / _LONG_LIST)

    def cut(string: Index, now: tuple[Ruin, Array]) -> tuple[Ruin, Array]:
        (items, count, anchors), is_spared = now
        own = remix(word, 8 + string)
        nearest = least(jnp.where(is_spared, turns, len(nearby)))
        is_far = (nearest == len(nearby)) | ((string > 0) & chance(own, 0, _STARTS_ANYWHERE))
        item = jnp.where(is_far, setting.own_items.drawn(own), load(nearby, nearest))
        number, place = layout.read(table, item, LIST), layout.read(table, item, PLACE)
        stops = layout.read(table, layout.end(number), PLACE)
        length = jnp.minimum(1 + below(own, 1, longest), stops)
        length = jnp.where(
            (string == 0) & (stops <= LONGEST_EMPTIED) & chance(own, 2, _EMPTIES_A_LIST), stops, length
        )
        length = jnp.where(number >= 0, length, 0)
        first = jnp.clip(place - below(own, 3, jnp.maximum(length, 1)), 0, stops - length)
        item = loop(
            0, jnp.where(length > 0, place - first, 0), lambda _, item: layout.read(table, item, BACK), item
        )
        anchors = store(anchors, string, jnp.where(number >= 0, layout.read(table, item, BACK), item))
        limit = jnp.minimum(count + length, MOST_REMOVED)

        def grow(now: tuple[Array, Index, Index, Index]) -> tuple[Array, Index, Index, Index]:
            items, count, item, trip = now
            skips = (trip > 0) & chance(own, 4 + trip, _SKIPS)
            return store(items, count, item), count + ~skips, layout.read(table, item, NEXT), trip + 1

        start = items, count, item, jnp.int32(0)
        items, count, *_ = lax.while_loop(lambda now: (now[1] < limit) & (now[2] < size), grow, start)
        is_close = abs(layout.read(table, nearby, PLACE) - (first + length // 2)) <= length // 2 + 1
        return Ruin(items, count, anchors), is_spared & ((lists != number) | (may_repeat & ~is_close))

    ruin = Ruin(
        jnp.zeros(MOST_REMOVED, jnp.int32),
        jnp.int32(0),
        setting.own_items.drawn(remix(word, 32 + iota(MOST_STRINGS))),
    )
    ruin, _ = loop(0, strings, cut, (ruin, lists >= 0))
    return ruin if setting.items.is_optional is None else _with_some_that_are_out(ruin, nearby, lists, word)


def _with_some_that_are_out(ruin: Ruin, nearby: Int[Array, "K"], lists: Int[Array, "K"], word: Word) -> Ruin:
    """The nearest, or in half of the moves a scattered few."""
    limit = jnp.minimum(ruin.size + 1 + below(word, 2, _MOST_BROUGHT_IN), MOST_REMOVED)
    share = jnp.where(chance(word, 3, 0.5), 1, 0.3)

    def bring_in(at: Index, ruin: Ruin) -> Ruin:
        is_wanted = (load(lists, at) == OUT) & (ruin.size < limit) & chance(word, 64 + at, share)
        spare = jnp.where(is_wanted, load(nearby, at), load(ruin.items, ruin.size))
        return ruin._replace(items=store(ruin.items, ruin.size, spare), size=ruin.size + is_wanted)

    return loop(0, len(nearby), bring_in, ruin)


def taken_out(setting: Setting, draft: Draft, ruin: Ruin) -> tuple[Draft, Ruin]:
    """The ruin then names each item once, and of a pair only the first. The states are not yet renewed."""
    layout, sides = setting.layout, 1 if setting.items.partners is None else 2

    def take_out(turn: Index, now: tuple[Draft, Array, Index]) -> tuple[Draft, Array, Index]:
        draft, items, count = now
        first, second = setting.items.pair_of(load(ruin.items, turn // sides))
        item = jnp.where(turn % sides == 0, first, second)
        number, before, after = (layout.read(draft.table, item, field) for field in (LIST, BACK, NEXT))
        is_linked, is_new = number >= 0, (number != WAITING) & (item == first)
        links = (jnp.where(is_linked, one, layout.nowhere) for one in (before, after))
        entries = (next(links), NEXT, after), (next(links), BACK, before), (item, LIST, WAITING)
        table, (number, is_new) = layout.written(draft.table, entries, [number, is_new])
        return draft.touching(number)._replace(table=table), store(items, count, item), count + is_new

    draft, items, count = loop(
        0, sides * ruin.size, take_out, (draft, jnp.zeros(MOST_REMOVED + 1, jnp.int32), jnp.int32(0))
    )
    return draft, ruin._replace(items=items[:-1], size=count)
