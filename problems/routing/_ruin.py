"""Removes strings of tasks from trips that pass near one another."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Int

from jaxperm.kernels import iota, least, load, store, take
from jaxperm.kernels.random import remix
from jaxperm.kernels.types import Flag, Index, Word

from ._draft import AFTER, BEFORE, LENGTH, LOAD, MOST_REMOVED, NODE, OWN, TOTALS, TRIP, Draft
from ._network import NEIGHBOURS, Network

MOST_STRINGS = 8
_SKIP_ONE_IN = 16


class Reach(NamedTuple):
    """The most strings that one ruin removes, and the most tasks in each."""

    strings: Index
    length: Index


class Region(NamedTuple):
    """A stretch of a list of tasks. Moves begin at one of these."""

    tasks: Int[Array, "n"]
    first: Index
    size: Index
    offset: Index

    def task(self, move: Index) -> Index:
        """They take turns, so a move finds the data of its neighbourhood still in the cache."""
        return load(self.tasks, self.first + (self.offset + move) % jnp.maximum(self.size, 1))


class Ruin(NamedTuple):
    draft: Draft
    removed: Int[Array, "MOST_REMOVED"]
    """As many count as the draft has logged changes."""
    anchors: Int[Array, "MOST_STRINGS"]
    """A task beside each gap, since those trips now have room; and random ones."""


def remove(network: Network, draft: Draft, task: Index) -> Draft:
    before, after = draft.link(task, BEFORE), draft.link(task, AFTER)
    trip, depot = draft.read(task, OWN + TRIP), network.size
    empties = (before.node == depot) & (after.node == depot)
    gap = jnp.where(empties, 0, network.distance(before.place, after.place))
    saving = before.gap + load(network.service, task) + after.gap - gap
    carried, demand = draft.read(trip, TOTALS + LOAD), load(network.demands, task)
    left, length = jnp.where(empties, draft.unused_trip, carried - demand), draft.read(trip, TOTALS + LENGTH)
    draft = draft.accounted(network, (carried, carried - demand), (length, length - saving), (True, ~empties))
    return draft.staging(
        (before.node, AFTER, after.node, after.place, gap),
        (after.node, BEFORE, before.node, before.place, gap),
        (task, OWN, depot, 0, 0),
        (trip, TOTALS, left, length - saving, 0),
    )._replace(
        unused_trip=jnp.where(empties, trip, draft.unused_trip).astype(jnp.int32), cost=draft.cost - saving
    )


def ruin(
    network: Network, reach: Reach, region: Region | None, draft: Draft, seed: Index, word: Word
) -> Ruin:
    depot = network.size
    choices = jnp.maximum(region.size if region else network.tasks, 1).astype(jnp.uint32)
    randoms = (remix(word, iota(MOST_STRINGS)) % choices).astype(jnp.int32)
    randoms = take(region.tasks, region.first + randoms) if region else randoms
    nearby = load(network.neighbours, seed)
    trips = draft.read(nearby, OWN + TRIP)
    strings = 1 + (word >> 8).astype(jnp.int32) % reach.strings

    def cut(
        carry: tuple[Ruin, Bool[Array, "NEIGHBOURS"], Index],
    ) -> tuple[Ruin, Bool[Array, "NEIGHBOURS"], Index]:
        (draft, removed, anchors), spared, string = carry
        nearest = least(jnp.where(spared, iota(NEIGHBOURS), NEIGHBOURS))
        choices = remix(word, 16 + string)
        limit = jnp.minimum(draft.logged + 1 + (choices >> 8).astype(jnp.int32) % reach.length, MOST_REMOVED)

        def grow(state: tuple[Draft, Array, Index]) -> tuple[Draft, Array, Index]:
            draft, removed, task = state
            draft, dice = draft.written(), remix(word, 32 + draft.logged)
            # One bias for the whole string makes every position of its first task equally likely.
            prefers_forward = (dice & 255 < choices & 255) | (draft.read(task, BEFORE + NODE) == depot)
            side = jnp.where(prefers_forward & (draft.read(task, AFTER + NODE) != depot), AFTER, BEFORE)
            adjacent = draft.read(task, side + NODE)
            skips = ((dice >> 8) % _SKIP_ONE_IN == 0) & (adjacent != depot)
            following = jnp.where(skips, draft.read(adjacent, side + NODE), adjacent).astype(jnp.int32)
            return remove(network, draft, task), store(removed, draft.logged, task), following

        def grows(state: tuple[Draft, Array, Index]) -> Flag:
            return (state[2] != depot) & (state[0].logged < limit)

        first = jnp.where(nearest < NEIGHBOURS, load(nearby, nearest), depot)
        draft, removed, anchor = lax.while_loop(grows, grow, (draft, removed, first))
        return (
            Ruin(draft, removed, store(anchors, string, anchor)),
            spared & (trips != load(trips, nearest)),
            string + 1,
        )

    start = (
        Ruin(draft, jnp.zeros(MOST_REMOVED, jnp.int32), randoms),
        trips != depot,
        jnp.int32(0),
    )
    return lax.while_loop(lambda carry: carry[2] < strings, cut, start)[0]
