"""Ruin and recreate under a limit on the deviation, whose price adapts so that the plan stays near it."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Int

from jaxperm import _random
from jaxperm._arrays import count, precedes, total
from jaxperm._kernel import iota, load, loop, store, take
from jaxperm._random import Word
from jaxperm._types import Flag, Index, Key

from ._insertion import Schedule, accepted, moment_in_window, offer
from ._simulation import Routes
from ._tables import FAR, MEAN_WORTH, Tables
from ._visits import Marks, Visits, as_routes, sums_by_asset

# Prices are kept in sixteenths of a worth, so that they can change by a few percent.
_FINE = 4


class _Terms(NamedTuple):
    limit: Index
    price: Index
    """Of one deviation."""
    k: Any

    def cost(self, deviation: Index) -> Index:
        excess = jnp.maximum(deviation - self.limit, 0)
        return (self.price >> _FINE) * deviation + self.k[0] * excess


def _chance(word: Word, size: int, in_256: Index | Array | int) -> Bool[Array, "size"]:
    return (_random.remix(word, iota(size)) >> 24).astype(jnp.int32) < in_256


def _ruined(word: Word, tables: Tables, schedule: Schedule, seed: Index, k: Any) -> tuple[Marks, Marks]:
    """What some vehicles do near a moment of the seed's window, and the assets to try in its place."""
    words, assets = _random.remix(word, iota(5)), iota(len(tables.values))
    distances = jnp.abs(schedule.middles - moment_in_window(words[0], tables, seed))
    others = (1 + (words[1] % k[1].astype(jnp.uint32)).astype(jnp.int32)) * 256 // tables.vehicles + 1
    is_called = _chance(words[2], tables.vehicles, others + k[2] * load(tables.is_old, seed))
    calls = take(is_called, schedule.visits.all(tables)[1]).astype(jnp.int32)
    reach = tables.usual_gap // 8 * (4 + ((words[1] >> 8) % k[3].astype(jnp.uint32)).astype(jnp.int32))
    is_hit = (sums_by_asset(tables, schedule.visits, calls) > 0) & (distances <= reach)
    removed = schedule.is_protected & (is_hit | (assets == seed))
    is_near = ~schedule.is_protected & (tables.worths > 0) & (distances <= reach + tables.usual_gap)
    is_tried = is_near & _chance(words[3], len(assets), k[4] * 256 // jnp.maximum(count(is_near), 1) + 1)
    return removed, is_tried | (removed & _chance(words[4], len(assets), k[5]))


def _rebuilt(word: Word, tables: Tables, terms: _Terms, schedule: Schedule) -> Schedule:
    words, assets = _random.remix(word, iota(5)), iota(len(tables.values))
    seed = _random.position_in(words[0], tables.worths > 0)
    removed, is_tried = _ruined(words[1], tables, schedule, seed, terms.k)
    # A seed that was not protected goes first, whatever it costs.
    is_forced = (assets == seed) & ~schedule.is_protected
    luck = (_random.remix(words[2], assets) >> 24).astype(jnp.int32)
    urgencies = jnp.where(
        is_forced, FAR, is_tried * (jnp.minimum(tables.worths, 2**20) + terms.k[6]) * (luck + 16)
    )
    loyalty = 256 - terms.k[7] * (words[3] & 3).astype(jnp.int32)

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


def _either(flag: Flag, one: Any, other: Any) -> Any:
    return jax.tree.map(lambda a, b: jnp.where(flag, a, b), one, other)


def anneal(key: Key, tables: Tables, routes: Routes, steps: int, limit: int | None, k: Any) -> Routes:
    """The best later plan within the limit. Without one given, that lies near the plan's own deviation."""
    start = Schedule.of(tables, Visits.of(tables, routes))
    leap = jnp.where(_random.chance(key, -1, 0.1), _random.below(key, -2, len(tables.values)), 0)
    near = jnp.maximum(start.deviation + _random.below(key, -3, 6) - 2 + leap, 0)
    most = near if limit is None else jnp.int32(limit)
    heat = (k[8] * (1 + _random.below(key, -4, 4))).astype(jnp.float32) / steps

    def energy(terms: _Terms, schedule: Schedule) -> Index:
        return terms.cost(schedule.deviation) - total(schedule.is_protected * tables.worths)

    def move(step: Index, carry: tuple[Any, ...]) -> tuple[Any, ...]:
        current, price, best, record = carry
        word, terms = _random.bits(key, step), _Terms(most, price, k)
        new = _rebuilt(word, tables, terms, current)
        allowed = heat * (steps - step + steps // 8) * _random.exponential(_random.remix(word, 5))
        rank = jnp.maximum(new.deviation - most, 0), -total(new.is_protected * tables.values), new.deviation
        best, record = _either(~precedes(record, rank), (new.visits, rank), (best, record))
        current = _either(energy(terms, new) - energy(terms, current) <= allowed, new, current)
        price += jnp.where(current.deviation > most, price // k[9] + 1, -(price // k[9]))
        return current, jnp.clip(price, k[11], 8 * MEAN_WORTH << _FINE), best, record

    unset = (jnp.int32(FAR),) * 3
    return as_routes(tables, loop(0, steps, move, (start, k[10] << _FINE, start.visits, unset))[2])
