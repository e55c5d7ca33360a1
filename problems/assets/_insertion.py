"""Adds one asset to a feasible plan: at a random moment of its window, with a team that is free then."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jaxperm.kernels import count, gather, iota, load, random, store, total
from jaxperm.kernels.types import Flag, Index, Word

from ._tables import Tables
from ._visits import Marks, Times, Visits, encoded, extended, neighbours, slack, sums_by_asset

_UNPROTECTED = -1


class Schedule(NamedTuple):
    visits: Visits
    earliest: Times
    latest: Times
    deviations: Int[Array, "N"]
    """What each protected asset adds to the deviation."""

    @classmethod
    def of(cls, tables: Tables, visits: Visits) -> "Schedule":
        assets, vehicles = visits.all(tables)
        is_old = gather(tables.is_old.ravel(), assets * tables.vehicles + vehicles % tables.vehicles)
        visitors, stayers = (
            sums_by_asset(tables, visits, x.astype(jnp.int32)) for x in (assets >= 0, is_old)
        )
        deviations = tables.is_old.sum(axis=1, dtype=jnp.int32) + visitors - 2 * stayers
        return cls(visits, *slack(tables, visits), jnp.where(visitors > 0, deviations, _UNPROTECTED))

    @property
    def is_protected(self) -> Marks:
        return self.deviations != _UNPROTECTED

    @property
    def deviation(self) -> Index:
        return total(jnp.maximum(self.deviations, 0))

    @property
    def middles(self) -> Times:
        """Starts that are feasible together, and so follow the order of every route."""
        return (self.earliest + self.latest) >> 1

    def without(self, tables: Tables, removed: Marks) -> "Schedule":
        visits = extended(self.visits.none(), self.visits, ~removed)
        return Schedule(visits, *slack(tables, visits), jnp.where(removed, _UNPROTECTED, self.deviations))


class Offer(NamedTuple):
    asset: Index
    is_before: Marks
    team: Bool[Array, "V"]
    is_complete: Flag
    deviation: Index


class _Muster(NamedTuple):
    team: Bool[Array, "V"]
    lacking: Int[Array, "K"]
    earliest: Index
    latest: Index
    merits: Float[Array, "V"]


def moment_in_window(word: Word, tables: Tables, asset: Index) -> Index:
    opens, closes = load(tables.opens, asset), load(tables.closes, asset)
    return opens + (word % jnp.maximum(closes - opens + 1, 1).astype(jnp.uint32)).astype(jnp.int32)


def offer(word: Word, tables: Tables, schedule: Schedule, asset: Index, loyalty: Index) -> Offer:
    """Each old visitor comes first with a chance of `loyalty` in 256. Others join by use for their cost."""
    is_before = schedule.middles <= moment_in_window(word, tables, asset)
    before, after = neighbours(tables, schedule.visits, is_before)
    to_here, from_here = tables.gap(before, asset), tables.gap(asset, after)
    opens, closes = load(tables.opens, asset), load(tables.closes, asset)
    ready = jnp.maximum(gather(schedule.earliest, before) + to_here, opens)
    due = jnp.minimum(gather(schedule.latest, after) - from_here, closes)
    lanes, is_old = iota(tables.vehicles), load(tables.is_old, asset)
    luck = random.remix(word, lanes)
    is_loyal = is_old & ((luck >> 24).astype(jnp.int32) < loyalty)
    weights = 64 / jnp.maximum(tables.capabilities.max(axis=0), 1).astype(jnp.float32)

    def strength(amounts: Int[Array, "V K"]) -> Int[Array, "V"]:
        return sum(((amounts[:, at] * one).astype(jnp.int32) for at, one in enumerate(weights)), 0 * lanes)

    detours = (to_here + from_here - tables.gap(before, after)).astype(jnp.float32) / tables.usual_gap
    costs = strength(tables.capabilities) + jnp.clip(detours * 64, 0, 1024).astype(jnp.int32)
    appeal = ((luck & 255) + 256).astype(jnp.float32) / jnp.maximum(costs, 1).astype(jnp.float32)

    def rated(team: Array, lacking: Array, earliest: Index, latest: Index) -> _Muster:
        is_free = ~team & (jnp.maximum(ready, earliest) <= jnp.minimum(due, latest))
        supplied = jnp.minimum(tables.capabilities, lacking[None])
        uses = jnp.where(is_loyal, 2**16, strength(supplied) + (supplied > 0).any(axis=1))
        return _Muster(team, lacking, earliest, latest, jnp.where(is_free, uses * appeal, 0))

    def enlist(muster: _Muster) -> _Muster:
        chosen = lax.argmax(muster.merits, 0, jnp.int32)
        return rated(
            muster.team | (lanes == chosen),
            jnp.maximum(muster.lacking - load(tables.capabilities, chosen), 0),
            jnp.maximum(muster.earliest, load(ready, chosen)),
            jnp.minimum(muster.latest, load(due, chosen)),
        )

    nobody = rated(lanes < 0, load(tables.needs, asset), opens, closes)
    muster = lax.while_loop(lambda muster: (muster.merits > 0).any(), enlist, nobody)
    return Offer(asset, is_before, muster.team, (muster.lacking == 0).all(), count(muster.team != is_old))


def accepted(tables: Tables, schedule: Schedule, offer: Offer) -> Schedule:
    old, goals = schedule.visits, jnp.where(offer.team, offer.asset, tables.nowhere)
    everyone = Visits(encoded(goals, iota(tables.vehicles)), jnp.int32(tables.real_vehicles))
    visits = extended(
        extended(old.none(), old, offer.is_before), everyone, iota(len(tables.values)) == offer.asset
    )
    visits = extended(visits, old, ~offer.is_before)
    return Schedule(visits, *slack(tables, visits), store(schedule.deviations, offer.asset, offer.deviation))
