"""Drives all routes at once, and repairs them greedily on the way."""

from typing import NamedTuple, TypeAlias

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Int

from jaxperm.kernels import for_any_row, gather, iota, take, total
from jaxperm.kernels.types import Index

from ._tables import FAR, Tables

Routes: TypeAlias = Int[Array, "V R"]
"""Each vehicle's assets in order, padded with nowhere."""


class Timetable(NamedTuple):
    turns: Int[Array, "V R"]
    """Visits in the order of these can all be kept. FAR for one that protects nothing, and is dropped."""
    starts: Int[Array, "V R"]
    value: Index
    deviation: Index


class _Fleet(NamedTuple):
    timetable: Timetable
    turn: Index
    slots: Int[Array, "V"]
    places: Int[Array, "V"]
    """Where each vehicle last served, and `since` when."""
    since: Int[Array, "V"]
    is_settled: Bool[Array, "N"]


@jax.jit
def simulate(tables: Tables, routes: Routes) -> Timetable:
    """An asset's turn comes when it is next for all its visitors. Those who would be late skip it.

    In a deadlock the asset that closes first goes ahead without the others. An asset that is not
    protected costs no time and no deviation, since its old visitors can call there after all else.
    """
    assets, lanes, slots = iota(len(tables.values)), iota(tables.vehicles), iota(routes.shape[1])
    visitors = (routes[None] == assets[:, None, None]).any(axis=2).sum(axis=1, dtype=jnp.int32)
    lengths = jnp.where(routes != tables.nowhere, slots[None] + 1, 0).max(axis=1)
    old_visitors = tables.is_old.sum(axis=1, dtype=jnp.int32)

    def take_turn(fleet: _Fleet) -> _Fleet:
        is_here, drives = slots[None] == fleet.slots[:, None], fleet.slots < lengths
        heads = jnp.where(is_here, routes, tables.nowhere).min(axis=1)
        together, closes = heads[:, None] == heads[None], gather(tables.closes, heads)
        is_moot = gather(fleet.is_settled, heads)
        goes = drives & (is_moot | (together.sum(axis=1, dtype=jnp.int32) == gather(visitors, heads)))
        goes |= ~goes.any() & (heads == take(heads, lax.argmin(closes, 0, jnp.int32)))
        arrivals = jnp.maximum(fleet.since + tables.gap(fleet.places, heads), gather(tables.opens, heads))
        joins = goes & ~is_moot & (arrivals <= closes)
        team = together & joins[None]
        present = jnp.where(team[:, None], tables.capabilities.T[None], 0).sum(axis=2, dtype=jnp.int32)
        serves = joins & (present >= take(tables.needs, heads)).all(axis=1)
        starts = jnp.where(team, arrivals[None], 0).max(axis=1)
        leads = serves & ~(team & (lanes[None] < lanes[:, None])).any(axis=1)
        is_old = gather(tables.is_old.ravel(), heads * tables.vehicles + lanes).astype(jnp.int32)
        so_far, is_kept = fleet.timetable, is_here & serves[:, None]
        timetable = Timetable(
            jnp.where(is_kept, fleet.turn, so_far.turns),
            jnp.where(is_kept, starts[:, None], so_far.starts),
            so_far.value + total(leads * gather(tables.values, heads)),
            so_far.deviation + total(serves * (1 - 2 * is_old) + leads * gather(old_visitors, heads)),
        )
        return _Fleet(
            timetable,
            fleet.turn + 1,
            fleet.slots + goes,
            jnp.where(serves, heads, fleet.places),
            jnp.where(serves, starts, fleet.since),
            fleet.is_settled | (goes[None] & (heads[None] == assets[:, None])).any(axis=1),
        )

    zero, never, zeros = jnp.int32(0), jnp.full(routes.shape, FAR, jnp.int32), jnp.zeros_like(lanes)
    start = _Fleet(
        Timetable(never, never, zero, zero),
        zero,
        zeros,
        zeros + tables.nowhere,
        zeros,
        assets == tables.nowhere,
    )
    return lax.while_loop(
        lambda fleet: for_any_row((fleet.slots < lengths).any()), take_turn, start
    ).timetable


def closed_up(tables: Tables, routes: Routes, keep: Bool[Array, "V R"]) -> Routes:
    """Only the kept visits, moved to the front of their routes."""
    slots = iota(routes.shape[1])
    targets = (keep[:, None] & (slots[None] < slots[:, None])[None]).sum(axis=2, dtype=jnp.int32)
    lands = keep[:, None] & (targets[:, None] == slots[None, :, None])
    return jnp.where(lands, routes[:, None], tables.nowhere).min(axis=2)
