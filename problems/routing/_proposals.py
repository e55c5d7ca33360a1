"""Ruin and recreate as a proposal: it only reads the plan, and always takes the same steps."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Int

from jaxperm.kernels import iota, least, load, loop, take, total
from jaxperm.kernels.random import remix
from jaxperm.kernels.types import Flag, Index, Word

from ._layout import Layout, Offers, behind, prices
from ._network import Network
from ._recreate import turn_ranks
from ._ruin import Reach

STRINGS, REMOVED = 5, 16
_NEARBY = 32
# With the offers, a task then chooses among at most 64 gaps.
_CHOICE_BITS = 6
# Each position has four slots in the next plan: the gap before it, itself, the gap behind it, and a new trip.
SLOTS, ITSELF, NEW_TRIP = 4, 1, 3
_NO_TRIP, _OWN_TRIP = -1, -2


class Proposal(NamedTuple):
    positions: Int[Array, "REMOVED"]
    """Of the tasks that move, and then n."""
    turned: Int[Array, "REMOVED"]
    slots: Int[Array, "REMOVED"]
    ranks: Int[Array, "REMOVED"]
    """Within the slot."""
    trips: Int[Array, "STRINGS+REMOVED"]
    """Those that it changes, the ruined ones first. The rest are negative."""
    rise: Int[Array, ""]
    counts: Flag
    """False if a task found no room, or if all are back where they were."""


class _Edits(NamedTuple):
    """For each string and each insertion: its trip, the room in that, and the range of gaps that are gone."""

    trips: Array
    rooms: Array
    firsts: Array
    lasts: Array


class _Openings(NamedTuple):
    """The gaps that a proposal has made. Within a slot, a task takes the middle of its gap's span."""

    origins: Array
    destinations: Array
    lengths: Array
    trips: Array
    slots: Array
    lows: Array
    highs: Array


class _Rebuilding(NamedTuple):
    edits: _Edits
    openings: Int[Array, "fields STRINGS+1+2*REMOVED"]
    staged: Int[Array, "fields 2"]
    """The latest two openings. Writing them before the next reading keeps XLA from copying them all."""
    rooms: Int[Array, "STRINGS+1+2*REMOVED"]
    """Negative for an opening that is unused or split."""
    choices: Int[Array, "REMOVED"]

    def written(self, turn: Index | int) -> Array:
        return lax.dynamic_update_slice_in_dim(self.openings, self.staged, STRINGS - 1 + 2 * turn, 1)


def proposed(
    network: Network, reach: Reach, orders: Int[Array, "kinds*n"], layout: Layout, word: Word
) -> Proposal:
    starts, sizes = _strings(network, reach, layout, remix(word, 0))
    turns, ends = iota(REMOVED), _running_sums(sizes)
    strings = jnp.minimum((turns[:, None] >= ends[None]).sum(axis=1, dtype=jnp.int32), STRINGS - 1)
    homes, is_removed = take(starts, strings), turns < ends[-1]
    offsets = turns - take(ends - sizes, strings)
    tasks = take(layout.tour.tasks, homes + offsets)
    order = _ranked(jnp.where(is_removed, turn_ranks(network, orders, tasks, remix(word, 1)), -1 - turns))
    tasks, homes, offsets, strings = (take(column, order) for column in (tasks, homes, offsets, strings))
    demands = jnp.where(is_removed, take(network.demands, tasks), 0)
    freed = jnp.where(iota(STRINGS)[:, None] == strings[None], demands[None], 0).sum(1, dtype=demands.dtype)
    start, saving = _ruined(network, layout, starts, sizes, freed)
    saving += total(jnp.where(is_removed, take(layout.gaps.lengths, 2 * (homes + offsets)), 0))

    def put_back(turn: Index, now: _Rebuilding) -> _Rebuilding:
        offers = Offers(*(load(table, load(homes + offsets, turn)) for table in layout.offers))
        task = jnp.where(load(is_removed, turn), load(tasks, turn), -1)
        return _inserted(network, layout, now, turn, task, offers, remix(word, 2 + turn))

    end = loop(0, REMOVED, put_back, start)
    made = _Openings(*end.written(REMOVED)[:, STRINGS + 1 :: 2])
    slots, turned = made.slots.astype(jnp.int32), end.choices.astype(jnp.int32) & 1
    is_before = is_removed[None] & (slots[None] == slots[:, None]) & (made.highs[None] < made.highs[:, None])
    ranks = is_before.sum(axis=1, dtype=jnp.int32)
    is_back = (slots == SLOTS * homes) & (ranks == offsets)
    is_back &= turned == take(layout.tour.turned, homes + offsets)
    counts = (is_removed & ~is_back).any() & ~(is_removed & (end.choices == network.unlimited * 2)).any()
    rise = total(jnp.where(is_removed, end.choices >> (_CHOICE_BITS + 1), 0)) - saving
    positions = jnp.where(is_removed, homes + offsets, network.size)
    return Proposal(positions, turned, slots, ranks, end.edits.trips.astype(jnp.int32), rise, counts)


def _running_sums(numbers: Int[Array, "k"]) -> Int[Array, "k"]:
    here = iota(len(numbers))
    return jnp.where(here[None] <= here[:, None], numbers[None], 0).sum(axis=1, dtype=jnp.int32)


def _ranked(keys: Int[Array, "k"]) -> Int[Array, "k"]:
    """The indices of distinct keys, the greatest first."""
    here, ranks = iota(len(keys)), (keys[None] > keys[:, None]).sum(axis=1, dtype=jnp.int32)
    return jnp.where(ranks[None] == here[:, None], here[None], 0).sum(axis=1, dtype=jnp.int32)


def _strings(network: Network, reach: Reach, layout: Layout, word: Word) -> tuple[Array, Array]:
    """Where each starts, and its size. They lie in different trips near a random task."""
    seed, here, strings = (
        (remix(word, 0) % jnp.uint32(network.tasks)).astype(jnp.int32),
        iota(_NEARBY),
        iota(STRINGS),
    )
    nearby = take(layout.positions, load(network.neighbours, seed)[:_NEARBY])
    trips = take(layout.trips, nearby)
    is_new = ~((trips[None] == trips[:, None]) & (here[None] < here[:, None])).any(axis=1)
    is_own: Bool[Array, "STRINGS _NEARBY"] = is_new[None] & (
        _running_sums(is_new.astype(jnp.int32))[None] == strings[:, None] + 1
    )
    centres = jnp.where(is_own, nearby[None], -1).max(axis=1)
    firsts, ends = take(layout.firsts, centres), take(layout.lasts, centres) + 1
    dice = (remix(word, 1 + strings) >> 1).astype(jnp.int32)
    is_cut = (centres >= 0) & (strings <= (word >> 8).astype(jnp.int32) % reach.strings)
    sizes = jnp.where(is_cut, jnp.minimum(1 + dice % reach.length, ends - firsts), 0)
    sizes = jnp.clip(REMOVED - _running_sums(sizes) + sizes, 0, sizes)
    return jnp.clip(centres - (dice >> 16) % jnp.maximum(sizes, 1), firsts, ends - sizes), sizes


def _ruined(
    network: Network, layout: Layout, starts: Array, sizes: Array, freed: Array
) -> tuple[_Rebuilding, Array]:
    """Opens a gap for each string and one for a new trip. The saving leaves out the ways to the tasks."""
    gaps, dtype, is_cut = layout.gaps, network.service.dtype, sizes > 0
    firsts, lasts = 2 * starts, behind(layout.tour, starts + sizes - 1)
    origins, destinations = take(gaps.origins, firsts), take(gaps.destinations, lasts)
    is_emptied = sizes > take(layout.lasts, starts) - take(layout.firsts, starts)
    bridges = jnp.where(is_emptied, 0, network.distance(origins, destinations))
    trips = jnp.where(is_cut, take(gaps.trips, firsts), _NO_TRIP)
    rooms = jnp.where(is_cut, take(gaps.rooms, firsts) + freed, -1)
    columns = trips, rooms, firsts, jnp.where(is_cut, lasts, -1)
    edits = _Edits(*(jnp.pad(one.astype(dtype), (0, REMOVED), constant_values=-1) for one in columns))
    bridged = _Openings(
        origins, destinations, bridges, trips, SLOTS * starts, 0 * trips, 0 * trips + 2**REMOVED
    )
    new_trip = 0, 0, 0, _OWN_TRIP, SLOTS * load(layout.lasts, starts[0]) + NEW_TRIP, 0, 2**REMOVED
    openings = jnp.concatenate([jnp.stack(bridged, dtype=dtype), jnp.array(new_trip, dtype)[:, None]], axis=1)
    return _Rebuilding(
        edits,
        jnp.pad(openings, ((0, 0), (0, 2 * REMOVED))),
        openings[:, -2:],
        jnp.pad(jnp.append(rooms, network.capacity), (0, 2 * REMOVED), constant_values=-1),
        jnp.zeros(REMOVED, dtype),
    ), total(jnp.where(is_cut, take(gaps.lengths, lasts) - bridges, 0))


def _inserted(
    network: Network, layout: Layout, now: _Rebuilding, turn: Index, task: Index, offers: Offers, word: Word
) -> _Rebuilding:
    """Into the cheapest offer or opening with room. A task of -1 fits nowhere, and so changes nothing."""
    edits, table, dtype = now.edits, now.written(turn), now.rooms.dtype
    openings = _Openings(*table)
    demand, nowhere = load(network.demands, task), network.unlimited * 2
    is_gone = (offers.gaps[:, None] >= edits.firsts[None]) & (offers.gaps[:, None] <= edits.lasts[None])
    edited = jnp.where(offers.trips[:, None] == edits.trips[None], edits.rooms[None], nowhere)
    edited = jnp.where(is_gone, -1, edited).min(axis=1)
    rooms = jnp.concatenate([now.rooms, jnp.where(edited == nowhere, offers.rooms, edited)])
    asked = jnp.concatenate([prices(network, jnp.maximum(task, 0), *openings[:3]), offers.prices])
    # Shuffling the numbers breaks ties at random. One gap is overlooked, unless it is the new trip's.
    here, shuffle = iota(len(rooms)), (word >> (32 - _CHOICE_BITS)).astype(jnp.int32)
    blinks = (here == (word % 2**_CHOICE_BITS).astype(jnp.int32)) & (here != STRINGS)
    keys = ((asked >> 1) << (_CHOICE_BITS + 1)) + 2 * (here ^ shuffle) + (asked & 1)
    choice = least(jnp.where((rooms >= demand) & ~blinks & (task >= 0), keys, nowhere))
    number, fits = (choice.astype(jnp.int32) >> 1) % 2**_CHOICE_BITS ^ shuffle, choice != nowhere
    is_offer, offer = number >= len(now.rooms), load(offers.gaps, number - len(now.rooms))
    offered = *(load(column, offer) for column in layout.gaps[:4]), 2 * offer, 0, 2**REMOVED
    gap = _Openings(*jnp.where(is_offer, jnp.array(offered, dtype), load(table.T, number)))
    arc, middle = 2 * task + (choice & 1), (gap.lows + gap.highs) // 2
    start, end = load(network.places, arc), load(network.places, arc ^ 1)
    halves = (
        gap._replace(destinations=start, lengths=network.distance_to(start, gap.origins), highs=middle),
        gap._replace(origins=end, lengths=network.distance(end, gap.destinations), lows=middle),
    )
    first, room, own = STRINGS + 1 + 2 * turn, load(rooms, number) - demand, here[: len(now.rooms)]
    is_changed = ((openings.trips == gap.trips) & (now.rooms >= 0)) | (own == first) | (own == first + 1)
    is_edit = fits & (iota(len(edits.trips)) == STRINGS + turn)
    edit = _Edits(gap.trips, room, offer, jnp.where(is_offer, offer, -1))
    edits = jax.tree.map(lambda new, old: jnp.where(is_edit, new, old), edit, edits)
    return _Rebuilding(
        edits._replace(rooms=jnp.where(fits & (edits.trips == gap.trips), room, edits.rooms)),
        table,
        jnp.array(halves, dtype).T,
        jnp.where(fits & is_changed, jnp.where(own == number, -1, room), now.rooms),
        jnp.where(iota(REMOVED) == turn, choice, now.choices),
    )
