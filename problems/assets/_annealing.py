"""Ruin and recreate under a limit on the deviation, whose price adapts so that the plan stays near it."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Int

from jaxperm import _random
from jaxperm._arrays import count, either, precedes, total
from jaxperm._kernel import iota, load, loop, store, take
from jaxperm._random import Word
from jaxperm._types import Flag, Index, Key

from ._insertion import Schedule, accepted, moment_in_window, offer
from ._simulation import Routes
from ._tables import FAR, MEAN_WORTH, Tables
from ._visits import Marks, Visits, as_routes, sums_by_asset

# Prices are kept in sixteenths of a worth, so that they can change by a thirty-second in each move.
_FINE, _PRICE_STEP = 16, 32
_CHEAPEST, _FIRST_PRICE, _DEAREST = 4 * _FINE, MEAN_WORTH * _FINE // 4, 8 * MEAN_WORTH * _FINE
_EXCESS_PRICE = MEAN_WORTH // 7
# An annealing starts at one to four times this temperature.
_HEAT = MEAN_WORTH // 10
_MOST_VEHICLES_FREED, _NEWCOMERS = 6, 5
# Chances are in 256ths.
_OLD_VISITOR_IS_FREED, _REMOVED_IS_RETRIED = 80, 240


class _Terms(NamedTuple):
    limit: Index
    price: Index
    """Of one deviation."""

    def cost(self, deviation: Index) -> Index:
        return self.price // _FINE * deviation + _EXCESS_PRICE * jnp.maximum(deviation - self.limit, 0)


def _below(word: Word, bound: int) -> Index:
    return (word % bound).astype(jnp.int32)


def _bytes(word: Word, size: int) -> Int[Array, "size"]:
    return (_random.remix(word, iota(size)) >> 24).astype(jnp.int32)


def _ruined(word: Word, tables: Tables, schedule: Schedule, seed: Index) -> tuple[Marks, Marks]:
    """What some vehicles do near a moment of the seed's window, and the assets to try in its place."""
    words, assets = _random.remix(word, iota(6)), iota(len(tables.values))
    distances = jnp.abs(schedule.middles - moment_in_window(words[0], tables, seed))
    chances = (1 + _below(words[1], _MOST_VEHICLES_FREED)) * 256 // tables.vehicles + 1
    is_freed = _bytes(words[2], tables.vehicles) < chances + _OLD_VISITOR_IS_FREED * load(tables.is_old, seed)
    freed_visits = take(is_freed, schedule.visits.all(tables)[1]).astype(jnp.int32)
    reach = tables.usual_gap // 8 * (4 + _below(words[3], 8))
    is_hit = (sums_by_asset(tables, schedule.visits, freed_visits) > 0) & (distances <= reach)
    removed = schedule.is_protected & (is_hit | (assets == seed))
    is_near = ~schedule.is_protected & (tables.worths > 0) & (distances <= reach + tables.usual_gap)
    is_tried = is_near & (_bytes(words[4], len(assets)) <= _NEWCOMERS * 256 // jnp.maximum(count(is_near), 1))
    return removed, is_tried | (removed & (_bytes(words[5], len(assets)) < _REMOVED_IS_RETRIED))


def _rebuilt(word: Word, tables: Tables, terms: _Terms, schedule: Schedule) -> Schedule:
    words, assets = _random.remix(word, iota(5)), iota(len(tables.values))
    seed = _random.position_in(words[0], tables.worths > 0)
    removed, is_tried = _ruined(words[1], tables, schedule, seed)
    # A seed that was not protected goes first, whatever it costs.
    is_forced = (assets == seed) & ~schedule.is_protected
    merits = (jnp.minimum(tables.worths, 2**20) + MEAN_WORTH // 4) * (16 + _bytes(words[2], len(assets)))
    urgencies = jnp.where(is_forced, FAR, is_tried * merits)
    # The cheaper a deviation is, the less an old visitor is preferred.
    loyalty = 256 - _below(words[3], 4) * 96 * MEAN_WORTH // (terms.price + MEAN_WORTH)

    def attempt(carry: tuple[Schedule, Int[Array, "N"], Index]) -> tuple[Schedule, Array, Index]:
        schedule, urgencies, asset = carry
        so_far = schedule.deviation

        def pays(added: Index) -> Flag:
            gain = load(tables.worths, asset) + terms.cost(so_far) - terms.cost(so_far + added)
            return load(is_forced, asset) | (gain > 0)

        def tried() -> Schedule:
            made = offer(_random.remix(words[4], asset), tables, schedule, asset, loyalty)
            is_taken = made.is_complete & pays(made.deviation)
            return lax.cond(is_taken, lambda: accepted(tables, schedule, made), lambda: schedule)

        urgencies = store(urgencies, asset, 0)
        onward = lax.cond(pays(load(tables.fewest_added, asset)), tried, lambda: schedule)
        return onward, urgencies, lax.argmax(urgencies, 0, jnp.int32)

    start = schedule.without(tables, removed), urgencies, lax.argmax(urgencies, 0, jnp.int32)
    return lax.while_loop(lambda carry: load(carry[1], carry[2]) > 0, attempt, start)[0]


def _limit_near(key: Key, deviation: Index, assets: int) -> Index:
    """Half the time it leaps, since a front can have wide gaps."""
    leap = _random.chance(key, 0, 0.5) * (_random.below(key, 1, assets + 1) - assets // 4)
    return jnp.maximum(deviation + _random.below(key, 2, 6) - 2 + leap, 0)


def anneal(key: Key, tables: Tables, routes: Routes, steps: int, limit: int | None) -> Routes:
    """The best later plan within the limit. Without one given, that is drawn near the plan's deviation."""
    start, own = Schedule.of(tables, Visits.of(tables, routes)), _random.derive(key, 0)
    most = _limit_near(own, start.deviation, tables.nowhere) if limit is None else jnp.int32(limit)
    heat = (_HEAT * (1 + _random.below(own, 3, 4))).astype(jnp.float32) / steps

    def energy(terms: _Terms, schedule: Schedule) -> Index:
        return terms.cost(schedule.deviation) - total(schedule.is_protected * tables.worths)

    def move(step: Index, carry: tuple[Any, ...]) -> tuple[Any, ...]:
        current, price, best, record = carry
        word, terms = _random.bits(key, step), _Terms(most, price)
        new = _rebuilt(word, tables, terms, current)
        allowed = heat * (steps - step + steps // 8) * _random.exponential(_random.remix(word, 5))
        rank = jnp.maximum(new.deviation - most, 0), -total(new.is_protected * tables.values), new.deviation
        best, record = either(precedes(record, rank), (best, record), (new.visits, rank))
        current = either(energy(terms, new) - energy(terms, current) <= allowed, new, current)
        price += jnp.where(current.deviation > most, 1, -1) * (price // _PRICE_STEP)
        return current, jnp.clip(price, _CHEAPEST, _DEAREST), best, record

    first = start, jnp.int32(_FIRST_PRICE), start.visits, (jnp.int32(FAR),) * 3
    return as_routes(tables, loop(0, steps, move, first)[2])
