"""Ruin and recreate under a limit on the deviation, whose price adapts so that the plan stays near it."""

from dataclasses import dataclass
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Int

from jaxperm.kernels import Move, Penalties, Terms, anneal, count, iota, load, random, store, total
from jaxperm.kernels.types import Flag, Index, Key, Word

from ._insertion import Schedule, accepted, moment_in_window, offer
from ._simulation import Routes
from ._tables import FAR, MEAN_WORTH, Tables
from ._visits import Marks, Visits, as_routes, visited_by

# The price of a deviation, which changes with each move.
_PRICE = Penalties(np.float32(MEAN_WORTH / 4), 4, 8 * MEAN_WORTH, tighten=33 / 32, relax=31 / 32)
_EXCESS_PRICE = MEAN_WORTH // 7
# An annealing starts at one to four times this temperature.
_HEAT = MEAN_WORTH // 10
_MOST_VEHICLES_FREED, _NEWCOMERS = 6, 5
# Chances are in 256ths.
_OLD_VISITOR_IS_FREED, _REMOVED_IS_RETRIED = 80, 240


class _Prices(NamedTuple):
    limit: Index
    price: Index
    """Of one deviation."""

    def cost(self, deviation: Index) -> Index:
        return self.price * deviation + _EXCESS_PRICE * jnp.maximum(deviation - self.limit, 0)


def _below(word: Word, bound: int) -> Index:
    return (word % bound).astype(jnp.int32)


def _bytes(word: Word, size: int) -> Int[Array, "size"]:
    return (random.remix(word, iota(size)) >> 24).astype(jnp.int32)


def _ruined(word: Word, tables: Tables, schedule: Schedule, seed: Index) -> tuple[Marks, Marks]:
    """What some vehicles do near a moment of the seed's window, and the assets to try in its place."""
    words, assets = random.remix(word, iota(6)), iota(len(tables.values))
    distances = jnp.abs(schedule.middles - moment_in_window(words[0], tables, seed))
    chances = (1 + _below(words[1], _MOST_VEHICLES_FREED)) * 256 // tables.real_vehicles + 1
    is_freed = _bytes(words[2], tables.vehicles) < chances + _OLD_VISITOR_IS_FREED * load(tables.is_old, seed)
    reach = tables.usual_gap // 8 * (4 + _below(words[3], 8))
    is_hit = visited_by(tables, schedule.visits, is_freed) & (distances <= reach)
    removed = schedule.is_protected & (is_hit | (assets == seed))
    is_near = ~schedule.is_protected & (tables.worths > 0) & (distances <= reach + tables.usual_gap)
    is_tried = is_near & (_bytes(words[4], len(assets)) <= _NEWCOMERS * 256 // jnp.maximum(count(is_near), 1))
    return removed, is_tried | (removed & (_bytes(words[5], len(assets)) < _REMOVED_IS_RETRIED))


def _rebuilt(word: Word, tables: Tables, prices: _Prices, schedule: Schedule) -> Schedule:
    words, assets = random.remix(word, iota(5)), iota(len(tables.values))
    seed = random.position_in(words[0], tables.worths > 0)
    removed, is_tried = _ruined(words[1], tables, schedule, seed)
    # A seed that was not protected goes first, whatever it costs.
    is_forced = (assets == seed) & ~schedule.is_protected
    merits = (jnp.minimum(tables.worths, 2**20) + MEAN_WORTH // 4) * (16 + _bytes(words[2], len(assets)))
    urgencies = jnp.where(is_forced, FAR, is_tried * merits)
    # The cheaper a deviation is, the less an old visitor is preferred.
    loyalty = 256 - _below(words[3], 4) * 96 * MEAN_WORTH // (16 * prices.price + MEAN_WORTH)

    def attempt(carry: tuple[Schedule, Int[Array, "N"], Index]) -> tuple[Schedule, Array, Index]:
        schedule, urgencies, asset = carry
        so_far = schedule.deviation

        def pays(added: Index) -> Flag:
            gain = load(tables.worths, asset) + prices.cost(so_far) - prices.cost(so_far + added)
            return load(is_forced, asset) | (gain > 0)

        def tried() -> Schedule:
            made = offer(random.remix(words[4], asset), tables, schedule, asset, loyalty)
            is_taken = made.is_complete & pays(made.deviation)
            return lax.cond(is_taken, lambda: accepted(tables, schedule, made), lambda: schedule)

        urgencies = store(urgencies, asset, 0)
        onward = lax.cond(pays(load(tables.fewest_added, asset)), tried, lambda: schedule)
        return onward, urgencies, lax.argmax(urgencies, 0, jnp.int32)

    start = schedule.without(tables, removed), urgencies, lax.argmax(urgencies, 0, jnp.int32)
    return lax.while_loop(lambda carry: load(carry[1], carry[2]) > 0, attempt, start)[0]


def _limit_near(key: Key, deviation: Index, assets: Index) -> Index:
    """Half the time it leaps, since a front can have wide gaps."""
    leap = random.chance(key, 0, 0.5) * (random.below(key, 1, assets + 1) - assets // 4)
    return jnp.maximum(deviation + random.below(key, 2, 6) - 2 + leap, 0)


@dataclass
class _Rebuilding(Move):
    tables: Tables
    limit: Index
    # A plan within the limit may be refused for one that is beyond it and worth more.
    keeps = "proposed"

    def propose(self, schedule: Schedule, word: Word, terms: Terms) -> tuple[Schedule, Index]:
        prices = _Prices(self.limit, terms.penalties.astype(jnp.int32))
        new = _rebuilt(word, self.tables, prices, schedule)
        gain = total((new.is_protected.astype(jnp.int32) - schedule.is_protected) * self.tables.worths)
        return new, prices.cost(new.deviation) - prices.cost(schedule.deviation) - gain

    def standing(self, schedule: Schedule) -> tuple[Index, ...]:
        value = total(schedule.is_protected * self.tables.values)
        return self.violations(schedule), -value, schedule.deviation

    def plan(self, schedule: Schedule) -> Visits:
        return schedule.visits

    def violations(self, schedule: Schedule) -> Index:
        return jnp.maximum(schedule.deviation - self.limit, 0)


def annealed(key: Key, tables: Tables, routes: Routes, steps: int, limit: int | None) -> Routes:
    """The best later plan within the limit. Without one given, that is drawn near the plan's deviation."""
    start, own = Schedule.of(tables, Visits.of(tables, routes)), random.derive(key, 0)
    most = _limit_near(own, start.deviation, tables.real_assets) if limit is None else jnp.int32(limit)
    heat, move = _HEAT * (1 + random.below(own, 3, 4)), _Rebuilding(tables, most)
    best = anneal(key, move, start, steps, lambda done: heat * (1.125 - done), forgets=1, penalties=_PRICE)
    return as_routes(tables, best)
