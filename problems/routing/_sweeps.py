"""Annealing in sweeps: every member proposes a move, and those that share no trip are made together."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Int

from jaxperm import Division
from jaxperm.kernels import iota, random, sum_before, take, total
from jaxperm.kernels.types import Genes, Index, Key, Share

from .._shared._size_classes import cut_to
from ._annealing import RuinAndRecreate
from ._bidding import has_won, highest_bids
from ._charging_cost import ChargingCost
from ._layout import Layout
from ._network import Network
from ._plans import Tour, encode
from ._proposals import ITSELF, NEW_TRIP, SLOTS, STRINGS, Proposal, proposed


class Bid(NamedTuple):
    proposal: Proposal
    margin: Int[Array, ""]
    """By how much its rise stays below what is accepted, before any charging."""
    may_pass: Bool[Array, ""]


def sweeping(move: RuinAndRecreate) -> Division:
    network, tuning, charging = move.network, move.tuning, move.charging

    def divide(key: Key, genes: Genes, members: int) -> Layout:
        return Layout.of(network, genes, charging and charging.of_trips(network, Tour.of(network, genes)))

    def improve(key: Key, layout: Layout, member: Index, moves: int, span: tuple[Share, Share]) -> Bid:
        proposal = proposed(network, tuning.reach, tuning.orders, layout, random.bits(key, 0))
        allowance = tuning.temperature(span[1]) * random.exponential(random.bits(key, 1))
        rise, relief = proposal.rise, jnp.int32(0)
        if layout.charging is not None:
            ruined = proposal.trips[:STRINGS]
            relief = total(jnp.where(ruined >= 0, take(layout.charging, ruined), 0))
        # In whole numbers, so that no hardware can round the difference in a way of its own.
        margin = allowance.astype(rise.dtype) - rise
        return Bid(proposal, margin, proposal.counts & (margin + relief >= 0))

    def merge(layout: Layout, bids: Bid) -> Genes:
        wins = _winners(network.size, bids)
        if charging:
            wins &= _dearer_charging(network, charging, layout, bids.proposal, wins) <= bids.margin
        return cut_to(network.tasks, _carried_out(layout, bids.proposal, wins)[0])

    return Division(divide, improve, merge, lambda members: 1)


def _winners(size: int, bids: Bid) -> Bool[Array, "P"]:
    claims = _claims(size, bids.proposal, bids.may_pass)
    return bids.may_pass & has_won(highest_bids(size, bids.margin, claims), claims)


def _claims(size: int, proposals: Proposal, is_wanted: Bool[Array, "P"]) -> Int[Array, "P k"]:
    return jnp.where(is_wanted[:, None] & (proposals.trips >= 0), proposals.trips, size)


def _carried_out(
    layout: Layout, proposals: Proposal, wins: Bool[Array, "P"]
) -> tuple[Genes, Int[Array, "n"]]:
    """The next plan, and for each of its positions the old trip that it belongs to or has split from."""
    tour, size = layout.tour, len(layout.trips)
    moves, stays = wins[:, None] & (proposals.positions < size), SLOTS * iota(size) + ITSELF
    left, entered = (
        jnp.where(moves, slots, SLOTS * size)
        for slots in (SLOTS * proposals.positions + ITSELF, proposals.slots)
    )
    counts = (iota(SLOTS * size) % SLOTS == ITSELF).astype(jnp.int32)
    counts = counts.at[jnp.stack([left, entered])].add(
        jnp.array([-1, 1], jnp.int32)[:, None, None], mode="drop"
    )
    starts = sum_before(counts)
    kept = jnp.where(counts[ITSELF::SLOTS] > 0, starts[ITSELF::SLOTS], size)
    places = jnp.append(kept, jnp.where(moves, take(starts, entered) + proposals.ranks, size))
    moved = encode(take(tour.tasks, proposals.positions), proposals.turned, 0)
    rows = jnp.stack(
        [jnp.append(encode(tour.tasks, tour.turned, 0), moved), jnp.append(stays, entered)], axis=1
    )
    genes, slots = jnp.zeros((size, 2), jnp.int32).at[places].set(rows, mode="drop").T
    trips = take(layout.trips, slots // SLOTS)
    labels = 2 * trips + (slots % SLOTS == NEW_TRIP)
    return genes | ((labels != jnp.roll(labels, 1)) | (iota(size) == 0)), trips


def _dearer_charging(
    network: Network, charging: ChargingCost, layout: Layout, proposals: Proposal, wins: Bool[Array, "P"]
) -> Int[Array, "P"]:
    """What each winner would add. No two share a trip, so one trial of them all tells."""
    assert layout.charging is not None
    (genes, old_trips), size, members = _carried_out(layout, proposals, wins), network.size, len(wins)
    tour, claims = Tour.of(network, genes), _claims(size, proposals, wins)
    owners = jnp.full(size, members, jnp.int32).at[claims].set(iota(members)[:, None], mode="drop")
    rises = (-layout.charging).at[take(old_trips, tour.trip_ends[0])].add(charging.of_trips(network, tour))
    return jnp.zeros(members, rises.dtype).at[owners].add(rises, mode="drop")
