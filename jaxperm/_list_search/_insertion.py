"""Finds the cheapest place for an item, or for a pair.

Two steps from each place give a guess of its cost. The places are then tried in the order of their guesses,
by a walk that ends once the state is as it was or the cost is above the best.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int

from jaxperm._evaluators._lists import Parts, State
from jaxperm._list_search._draft import Setting, below, chance
from jaxperm._list_search._table import BACK, GENE, LIST, NEXT, PLACE, Table
from jaxperm._list_search._tariff import AllParts, Cost
from jaxperm.kernels import either, gather, iota, least, load
from jaxperm.kernels.random import remix
from jaxperm.kernels.types import Flag, Index, Word

_HOSTS, _RANDOM_HOSTS, _RANDOM_LISTS = 32, 4, 5
# A plan with no more places than this has them all tried.
_FEW_PLACES = 128
_BLINKS = 0.01
_SLOT_BITS, _CLOSED, _DEAREST = 8, 2**31 - 1, 1e30


class Offer(NamedTuple):
    cost: Cost
    after: Index
    """The record that the item would follow, or -1 if it stays out."""
    second_after: Index
    """The same for the second of a pair."""


class Insertion(NamedTuple):
    setting: Setting
    table: Table
    pair: tuple[Index, Index]
    genes: tuple[Index, Index]
    others: AllParts | None

    def cheapest(self, anchors: Int[Array, "k"], limit: Cost, opens_a_list: Flag, word: Word) -> Offer:
        """A place that costs less than the `limit`, if there is one."""
        places = jnp.append(self._places(anchors, word), self._sure_place(word))
        numbers = self.setting.layout.read(self.table, places, LIST)
        behind = len(places) - 1 - iota(len(places))
        is_skipped = chance(word, 16 + behind, _BLINKS) | (opens_a_list & (behind > _RANDOM_LISTS))
        is_open = (numbers >= 0) & self._keep_the_rules(places, numbers) & (~is_skipped | (behind == 0))
        guesses = (
            jax.vmap(self._guess)(places) if self.setting.layout.takes_vmap else lax.map(self._guess, places)
        )
        # The low bits hold the slot, shuffled to break ties at random.
        shuffle = (word >> 32 - _SLOT_BITS).astype(jnp.int32)
        keys = _ordered(guesses) & -(2**_SLOT_BITS) | (iota(len(places)) ^ shuffle)

        def try_next(now: tuple[Array, Index, Offer]) -> tuple[Array, Index, Offer]:
            keys, key, best = now
            place = load(places, (key & 2**_SLOT_BITS - 1) ^ shuffle)
            keys = jnp.where(places == place, _CLOSED, keys)
            return keys, least(keys), self._tried(place, best)

        keys = jnp.where(is_open, keys, _CLOSED)
        start = keys, least(keys), Offer(limit, jnp.int32(-1), jnp.int32(-1))
        return lax.while_loop(
            lambda now: now[1] | 2**_SLOT_BITS - 1 < _ordered(now[2].cost), try_next, start
        )[2]

    def _places(self, anchors: Int[Array, "k"], word: Word) -> Int[Array, "places"]:
        """The records that it might follow. The last are the heads of lists that were empty."""
        setting, layout = self.setting, self.setting.layout
        empty = layout.head(setting.empty_lists.drawn(remix(word, -1 - iota(_RANDOM_LISTS))))
        if layout.size + layout.lists <= _FEW_PLACES:
            return jnp.concatenate(
                [
                    iota(layout.size),
                    layout.head(setting.own_lists.drawn(iota(layout.lists).astype(jnp.uint32))),
                    empty,
                ]
            )
        hosts = load(setting.items.neighbours, self.pair[0])[1 : 1 + _HOSTS]
        is_linked = layout.read(self.table, hosts, LIST) >= 0
        before = jnp.where(is_linked, layout.read(self.table, hosts, BACK), hosts)
        anywhere = setting.own_items.drawn(remix(word, 4 + iota(_RANDOM_HOSTS)))
        return jnp.concatenate([hosts, before, anchors, anywhere, empty])

    def _keep_the_rules(self, places: Int[Array, "k"], numbers: Int[Array, "k"]) -> Any:
        items, item, allowed = self.setting.items, self.pair[0], jnp.bool_(True)
        if items.may_join is not None:
            allowed = gather(load(items.may_join, item), jnp.maximum(numbers, 0))
        if items.bounds is not None:
            own = self.setting.layout.read(self.table, places, PLACE)
            first, last = jax.vmap(lambda number: self._range(item, number))(numbers)
            allowed &= (first <= own) & (own < last)
        return allowed

    def _range(self, item: Index, number: Index) -> tuple[Index, Index]:
        """On a list: the places of the last item that must precede it, and of the first that must follow."""
        layout, bounds, places = self.setting.layout, self.setting.items.bounds, []
        assert bounds is not None
        for side, none in zip(bounds, (-1, layout.size), strict=True):
            others = load(side, item)
            is_there = layout.read(self.table, others, LIST) == number
            places.append(jnp.where(is_there, layout.read(self.table, others, PLACE), none))
        return places[0].max(), places[1].min()

    def _sure_place(self, word: Word) -> Index:
        """One that keeps the rules, whatever the others do."""
        setting, layout, item = self.setting, self.setting.layout, self.pair[0]
        number = setting.own_lists.drawn(remix(word, 0))
        if setting.items.may_join is not None:
            own = setting.own_lists
            allowed = gather(load(setting.items.may_join, item), own.values) & (iota(layout.lists) < own.size)
            number = load(own.values, jnp.argmax(jnp.where(allowed, remix(word, iota(layout.lists)) | 1, 0)))
        if setting.items.bounds is None:
            return jnp.where(
                below(word, 1, 2) == 0, layout.head(number), layout.read(self.table, layout.end(number), BACK)
            )
        earlier = load(setting.items.bounds[0], item)
        is_there = layout.read(self.table, earlier, LIST) == number
        latest = load(earlier, jnp.argmax(jnp.where(is_there, layout.read(self.table, earlier, PLACE), -1)))
        return jnp.where(is_there.any(), latest, layout.head(number))

    def _guess(self, place: Index) -> Cost:
        layout, visit = self.setting.layout, self.setting.layout.walk.visit
        number, following = (
            jnp.maximum(layout.read(self.table, place, LIST), 0),
            layout.read(self.table, place, NEXT),
        )
        state = visit(number, layout.state(self.table, place), self.genes[0])
        guess = self._stepped(number, state, following)[1]
        if self.setting.items.partners is not None:
            # What the first takes on may only be too much until the second has put it down.
            at_once = self._stepped(number, visit(number, state, self.genes[1]), following)[1]
            guess = jnp.where(self.pair[0] == self.pair[1], guess, jnp.minimum(guess, at_once))
        return guess

    def _rise(self, number: Index, parts: Parts) -> Cost:
        old = self.setting.layout.parts_of(self.table, number)
        return _finite(self.setting.tariff.rise(number, parts, old, self.others))

    def _stepped(self, number: Index, state: State, record: Index) -> tuple[State, Cost, Flag]:
        """The state after one more record, the rise in cost as far as that tells, and whether it is exact."""
        layout, form = self.setting.layout, self.setting.form
        is_end = record >= layout.size
        state = either(is_end, state, layout.walk.visit(number, state, layout.read(self.table, record, GENE)))
        triples = list(
            zip(
                form.drifts,
                state,
                layout.state(self.table, record),
                layout.state(self.table, layout.end(number)),
                strict=True,
            )
        )
        at_the_end = [
            _drifted(drifts, jnp.where(is_end, new, last), new, old, last)
            for drifts, new, old, last in triples
        ]
        is_as_before = jnp.bool_(True)
        for drifts, new, old, _ in triples:
            is_as_before &= drifts | (new == old)
        parts = layout.walk.finish(number, at_the_end)
        if layout.walk.whole:
            guessed = layout.walk.finish(number, [last for *_, last in triples])
            parts = [
                true + (new - old)
                for true, new, old in zip(layout.parts_of(self.table, number), parts, guessed, strict=True)
            ]
        return state, self._rise(number, parts), is_end | is_as_before

    def _as_a_whole(self, number: Index, place: Index, second_place: Index | None = None) -> Cost:
        """What it adds to put the item, or the two of a pair, behind these records."""
        additions = [(place, self.genes[0])]
        if second_place is not None:
            second_place = jnp.where(second_place == self.pair[0], place, second_place)
            additions.append((jnp.where(self.pair[0] == self.pair[1], -1, second_place), self.genes[1]))
        return self._rise(number, self.setting.layout.as_a_whole(self.table, number, additions))

    def _walked_on(self, number: Index, state: State, record: Index, limit: Cost) -> Cost:
        """What it adds to come to the record in this state. The `limit` or more, if it is not below that."""

        def step(now: tuple[State, Index, Cost, Flag]) -> tuple[State, Index, Cost, Flag]:
            state, rise, is_exact = self._stepped(number, now[0], now[1])
            return state, self.setting.layout.read(self.table, now[1], NEXT), rise, ~is_exact & (rise < limit)

        return lax.while_loop(lambda now: now[3], step, (state, record, limit, jnp.bool_(True)))[2]

    def _tried(self, place: Index, best: Offer) -> Offer:
        layout, visit, table = self.setting.layout, self.setting.layout.walk.visit, self.table
        number, following = layout.read(table, place, LIST), layout.read(table, place, NEXT)
        state = visit(number, layout.state(table, place), self.genes[0])
        if self.setting.items.partners is None:
            cost = (
                self._as_a_whole(number, place)
                if layout.walk.whole
                else self._walked_on(number, state, following, best.cost)
            )
            return either(cost < best.cost, Offer(cost, place, place), best)
        is_alone = self.pair[0] == self.pair[1]
        first, last = (
            (-1, layout.size + 1) if self.setting.items.bounds is None else self._range(self.pair[1], number)
        )

        def try_second(
            now: tuple[State, Index, Index, Offer, Flag],
        ) -> tuple[State, Index, Index, Offer, Flag]:
            state, after, following, best, _ = now
            if layout.walk.whole:
                cost = self._as_a_whole(number, place, after)
            else:
                cost = self._walked_on(
                    number, either(is_alone, state, visit(number, state, self.genes[1])), following, best.cost
                )
            own = layout.read(table, following, PLACE)
            best = either((cost < best.cost) & (own > first), Offer(cost, place, after), best)
            state, so_far, _ = self._stepped(number, state, following)
            goes_on = ~is_alone & (following < layout.size) & (own < last)
            goes_on &= bool(layout.walk.whole) | (so_far < best.cost)
            return state, following, layout.read(table, following, NEXT), best, goes_on

        return lax.while_loop(
            lambda now: now[4], try_second, (state, self.pair[0], following, best, jnp.bool_(True))
        )[3]


def _drifted(drifts: Any, otherwise: Array, new: Array, old: Array, last: Array) -> Array:
    """A number at the end of its list, if a change on the way lasts until there."""
    return otherwise if new.dtype == bool else jnp.where(drifts, last + (new - old), otherwise)


def _finite(cost: Cost) -> Cost:
    return jnp.where(cost < _DEAREST, cost, _DEAREST)


def _ordered(costs: Float[Array, "*k"]) -> Int[Array, "*k"]:
    """Whole numbers that compare as the costs do."""
    bits = lax.bitcast_convert_type(costs, jnp.int32)
    return bits ^ ((bits >> 31) & (2**31 - 1))
