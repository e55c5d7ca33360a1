"""One move: ruin some lists, put each item back where it adds least, and keep or undo the outcome."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Int

from jaxperm._list_search._draft import MOST_REMOVED, Draft, Setting, below, chance, in_any_mode
from jaxperm._list_search._exchange import can_exchange, exchanged
from jaxperm._list_search._insertion import Insertion, Offer
from jaxperm._list_search._plans import OUT
from jaxperm._list_search._ruin import Ruin, chosen, taken_out
from jaxperm._list_search._table import BACK, GENE, LIST, NEXT, PLACE, Table
from jaxperm._list_search._tariff import Cost
from jaxperm._model._space import stop_limits
from jaxperm.kernels import either, gather, greatest, iota, load, loop, random
from jaxperm.kernels._loops import when
from jaxperm.kernels.random import remix
from jaxperm.kernels.types import Flag, Index, Word

# The shares of the moves that put their items back at random, and of the others that take the greatest first.
_IN_RANDOM_ORDER, _GREATEST_FIRST = 0.4, 0.75
# The shares of the moves that begin with an exchange, and of those that end there.
_EXCHANGES, _ONLY_EXCHANGES = 0.2, 0.5
_OPENS_A_LIST = 0.03
# An optional item may pay only with others. So at times it is taken at up to this many times its worth.
_IS_HOPEFUL, _MOST_HOPE = 0.5, 3.0
# A rise below this share of the costs is only rounding.
_NOISE = 1e-6


class Outcome(NamedTuple):
    table: Table
    rise: Cost
    """By the objectives alone. 0 if that is only rounding."""


def moved(setting: Setting, table: Table, missing: Ruin, temperature: Cost, word: Word) -> Outcome:
    """If any items are `missing`, it only places those, whatever that costs."""
    is_building = missing.size > 0
    seed, draft = setting.own_items.drawn(remix(word, 0)), Draft.of(table)
    ruin = either(is_building, missing, chosen(setting, table, seed, remix(word, 1)))

    def exchange(now: tuple[Draft, Index]) -> tuple[Draft, Index]:
        draft = exchanged(setting, now[0], seed, remix(word, 2))
        return draft, jnp.where((draft.touches > 0) & chance(word, 3, _ONLY_EXCHANGES), 0, now[1])

    if can_exchange(setting):
        exchanges = ~is_building & chance(word, 6, _EXCHANGES)
        draft, count = when(exchanges, exchange, (draft, ruin.size))
        ruin = ruin._replace(size=count)
    draft, ruin = taken_out(setting, draft, ruin)
    draft = _recreated(setting, draft, ruin, remix(word, 4))
    rise, fines, size = _rises(setting, draft, ruin)
    fines += temperature * _toll(setting, draft)
    is_kept = is_building | (rise + fines <= temperature * random.exponential(remix(word, 5)))
    return Outcome(*_settled(setting, draft, ruin, is_kept, jnp.where(abs(rise) > _NOISE * size, rise, 0)))


def _settled(setting: Setting, draft: Draft, ruin: Ruin, is_kept: Flag, rise: Cost) -> tuple[Table, Cost]:
    """Makes the halves of the table alike again: the touched lists, and then the items that are out."""
    layout, sides = setting.layout, 1 if setting.items.partners is None else 2

    def settle(turn: Index, now: tuple[Table, Cost]) -> tuple[Table, Cost]:
        (table, rise), at = now, turn - draft.touches
        item = jnp.where(at % sides == 0, *setting.items.pair_of(load(ruin.items, at // sides)))
        is_out = layout.read(table, item + jnp.where(is_kept, 0, layout.saved), LIST) < 0
        record = jnp.where(
            at < 0, layout.head(load(draft.touched, turn)), jnp.where(is_out, item, layout.nowhere)
        )
        # The rise passes through the loop, or XLA would read it from a copy of the table afterwards.
        return layout.copied(table, record, is_kept), rise * (turn >= 0)

    items = 0 if setting.items.is_optional is None else sides * ruin.size
    return loop(0, draft.touches + items, settle, (draft.table, rise))


def _recreated(setting: Setting, draft: Draft, ruin: Ruin, word: Word) -> Draft:
    layout, items, ruined = setting.layout, setting.items, draft.touches
    turns = jnp.where(iota(MOST_REMOVED) < ruin.size, _turns(setting, ruin.items, word), 0)
    hope = jnp.where(
        chance(word, 3, _IS_HOPEFUL), 1 + (_MOST_HOPE - 1) * below(word, 4, 256) / 256, 1
    ).astype(jnp.float32)

    def put_back(turn: Index, draft: Draft, previous: Index) -> tuple[Draft, Index, Index]:
        current, own = greatest(jnp.where(turns < previous, turns, 0)), remix(word, 64 + turn)
        pair = items.pair_of(load(ruin.items, current % MOST_REMOVED))
        genes: Any = tuple(
            in_any_mode(setting.form.space, layout.read(draft.table, item, GENE), remix(own, side))
            for side, item in enumerate(pair)
        )
        limit, opens_a_list = jnp.float32(jnp.inf), (turn == ruined) & chance(word, 5, _OPENS_A_LIST)
        if items.is_optional is not None:
            worth = jnp.add(*setting.tariff.absence(pair[0]))
            limit = jnp.where(
                load(items.is_optional, pair[0]) & ~opens_a_list,
                worth + (hope - 1) * jnp.maximum(abs(worth), 1),
                limit,
            )
        if limits := stop_limits(setting.form.space):
            stops, left = layout.sizes(draft.table).sum(), ruined + ruin.size - turn
            limit = jnp.where(
                stops >= limits[1], -jnp.inf, jnp.where(stops + left <= limits[0], jnp.inf, limit)
            )
        others = None if setting.form.is_separable else layout.all_parts(draft.table)
        offer = Insertion(setting, draft.table, pair, genes, others).cheapest(
            ruin.anchors, limit, opens_a_list, remix(own, 2)
        )
        return *_inserted(setting, draft, pair, genes, offer), current

    # The first turns only renew the ruined lists. One loop for both keeps the compiled code small.
    def step(turn: Index, now: tuple[Draft, Index]) -> tuple[Draft, Index]:
        start = now[0], layout.head(load(now[0].touched, turn)), now[1]
        draft, record, previous = when(turn >= ruined, lambda now: put_back(turn, now[0], now[2]), start)
        table = when(record >= 0, lambda table: layout.rewalked(table, record), draft.table)
        return draft._replace(table=table), previous

    return loop(0, ruined + ruin.size, step, (draft, jnp.int32(2**31 - 1)))[0]


def _turns(setting: Setting, items: Int[Array, "k"], word: Word) -> Int[Array, "k"]:
    """The greatest goes first, by chance or by one of the items' ranks. The low bits hold the index."""
    ranks, slots = setting.items.ranks, iota(len(items))
    luck = (remix(word, 16 + slots) >> 8).astype(jnp.int32)
    ranked = gather(ranks.ravel(), below(word, 0, len(ranks)) * setting.layout.size + items)
    ranked = jnp.where(chance(word, 1, _GREATEST_FIRST), ranked, setting.layout.size - ranked) * 64 + (
        luck & 63
    )
    return jnp.where(chance(word, 2, _IN_RANDOM_ORDER), luck, ranked) * MOST_REMOVED + slots


def _inserted(
    setting: Setting, draft: Draft, pair: tuple[Index, Index], genes: tuple[Index, ...], offer: Offer
) -> tuple[Draft, Index]:
    """Also gives the record from which the states must be renewed, or -1."""
    layout, table, is_in = setting.layout, draft.table, offer.after >= 0
    number = jnp.where(is_in, layout.read(table, offer.after, LIST), OUT)

    def linked(
        item: Index, gene: Index, before: Index, after: Index, is_wanted: Flag
    ) -> list[tuple[Index, int, Index]]:
        links = [(before, NEXT, item), (after, BACK, item), (item, BACK, before), (item, NEXT, after)]
        links += [(item, GENE, gene)] if setting.form.space.modes else []
        return [
            (item, LIST, number),
            *((jnp.where(is_wanted, record, layout.nowhere), field, value) for record, field, value in links),
        ]

    following = layout.read(table, offer.after, NEXT)
    entries = linked(pair[0], genes[0], offer.after, following, is_in)
    if setting.items.partners is not None:
        following = jnp.where(
            offer.second_after == pair[0], following, layout.read(table, offer.second_after, NEXT)
        )
        entries += linked(pair[1], genes[1], offer.second_after, following, is_in & (pair[0] != pair[1]))
    table, (number, record) = layout.written(table, entries, [number, offer.after])
    return draft.touching(number)._replace(table=table), record


def _toll(setting: Setting, draft: Draft) -> Cost:
    layout, ends = setting.layout, setting.layout.end(jnp.maximum(draft.touched, 0))
    new, old = (
        jnp.sqrt(layout.read(draft.table, ends + half, PLACE).astype(jnp.float32))
        for half in (0, layout.saved)
    )
    return setting.toll * jnp.where(draft.touched >= 0, new - old, 0).sum()


def _rises(setting: Setting, draft: Draft, ruin: Ruin) -> tuple[Cost, Cost, Cost]:
    """By the objectives and by the constraints, and the size of the costs behind the first."""
    layout, tariff, table = setting.layout, setting.tariff, draft.table

    def add_list(turn: Index, sums: tuple[Cost, Cost, Cost]) -> tuple[Cost, Cost, Cost]:
        new, old = (layout.parts_of(table, load(draft.touched, turn), half) for half in (0, layout.saved))
        rise, fines = tariff.rises(new, old)
        return sums[0] + rise, sums[1] + fines, sums[2] + tariff.size(old)

    def add_item(turn: Index, sums: tuple[Cost, Cost, Cost]) -> tuple[Cost, Cost, Cost]:
        pair = setting.items.pair_of(load(ruin.items, turn))
        is_out, was_out = (
            (layout.read(table, pair[0] + half, LIST) < 0).astype(jnp.float32) for half in (0, layout.saved)
        )
        costs = tariff.absence(pair[0])
        return sums[0] + (is_out - was_out) * costs[0], sums[1] + (is_out - was_out) * costs[1], sums[2]

    sums = (jnp.float32(0),) * 3
    if not setting.form.is_separable:
        new, old = (tariff.shared(layout.all_parts(table, half)) for half in (0, layout.saved))
        sums = *tariff.shared_rises(new, old), abs(tariff.shared_rises(old, jnp.zeros_like(old))[0])
    sums = loop(0, draft.touches, add_list, sums)
    return sums if setting.items.is_optional is None else loop(0, ruin.size, add_item, sums)
