"""Clarke and Wright's merging of trips, on the host, between neighbouring tasks."""

from collections.abc import Iterator
from itertools import chain
from typing import Any

import numpy as np
from jaxtyping import Int

from ._network import Network, distance_table
from ._plans import Trips

_NEAREST, _MOST_LINKS, _BATCH = 24, 2**24, 1024


def trip_length(network: Network, trip: list[int] | Any) -> int:
    return int(trip_lengths(network, [trip])[0])


def trip_lengths(network: Network, trips: Trips) -> Int[np.ndarray, "trips"]:
    places, arcs = np.asarray(network.places), np.fromiter(chain.from_iterable(trips), np.int64)
    table, ends = distance_table(network), np.cumsum([len(trip) for trip in trips])
    firsts, origins = np.append(0, ends[:-1]), np.roll(places[arcs ^ 1], 1)
    origins[firsts] = 0
    ways = table[origins, places[arcs]].astype(np.int64) + np.asarray(network.service)[arcs >> 1]
    return np.add.reduceat(ways, firsts) + table[places[arcs[ends - 1] ^ 1], 0]


def single_trips(network: Network) -> list[list[int]]:
    """Each task alone, in its cheaper direction."""
    table, places = distance_table(network), np.asarray(network.places)
    forward = table[0, places[::2]] + table[places[1::2], 0] + np.asarray(network.service)
    return (2 * np.arange(network.size) + (forward > np.asarray(network.round_trips)))[:, None].tolist()


def merged(network: Network, trips: Trips) -> list[list[int]]:
    """Joins the end of one trip to the start of another, greatest saving first, within the limits."""
    demands, capacity = np.asarray(network.demands).tolist(), int(network.capacity)
    places = np.asarray(network.places)
    can_turn = places[::2] == places[1::2] if network.turnable is None else np.asarray(network.turnable)
    # Turning a whole trip keeps its length only if distances are symmetric.
    turnable = (can_turn & network.is_symmetric).tolist()
    flip = int(network.turnable is not None)
    routes = {number: list(trip) for number, trip in enumerate(trips)}
    # The trip of each task that is its first or last, and else -1.
    owners = np.full(network.size, -1)
    for end in (0, -1):
        owners[[trip[end] >> 1 for trip in trips]] = np.arange(len(trips))
    loads = np.array([sum(demands[arc >> 1] for arc in trip) for trip in trips])
    free = [all(turnable[arc >> 1] for arc in trip) for trip in trips]
    lengths = None if network.longest is None else trip_lengths(network, trips).tolist()

    def may_join(one: Any, other: Any) -> Any:
        return (one >= 0) & (other >= 0) & (one != other) & (loads[one] + loads[other] <= capacity)

    for links in _links_by_saving(network):
        # Most links are out of the question by now, and NumPy is quick to tell.
        for last, first, saving in links[may_join(*owners[links[:, :2].T >> 1])].tolist():
            one, other = owners.item(last >> 1), owners.item(first >> 1)
            if not may_join(one, other):
                continue
            if lengths and lengths[one] + lengths[other] - saving > int(network.longest or 0):
                continue
            head, tail = routes[one], routes[other]
            turns_head, turns_tail = head[-1] != last, tail[0] != first
            if (turns_head and not (free[one] and head[0] ^ flip == last)) or (
                turns_tail and not (free[other] and tail[-1] ^ flip == first)
            ):
                continue
            head, tail = (
                [arc ^ flip for arc in reversed(trip)] if turns else trip
                for trip, turns in ((head, turns_head), (tail, turns_tail))
            )
            routes[one], free[one] = head + tail, free[one] and free[other]
            loads[one] += loads[other]
            if lengths:
                lengths[one] += lengths[other] - saving
            owners[last >> 1] = owners[first >> 1] = -1
            owners[head[0] >> 1] = owners[tail[-1] >> 1] = one
            del routes[other]
    return list(routes.values())


def _links_by_saving(network: Network) -> Iterator[Int[np.ndarray, "k 3"]]:
    """In batches: the arc before each link, the arc after it, and what it saves."""
    table, places = distance_table(network), np.asarray(network.places)
    turns = [(0, 0)] if network.turnable is None else [(0, 0), (0, 1), (1, 0), (1, 1)]
    nearest = min(_NEAREST, _MOST_LINKS // (len(turns) * network.size))
    others = np.asarray(network.neighbours)[:, 1 : nearest + 1].ravel()
    tasks = np.arange(network.size, dtype=np.int32).repeat(nearest)
    lasts = np.concatenate([2 * tasks + turn for turn, _ in turns])
    firsts = np.concatenate([2 * others + turn for _, turn in turns])
    ends, starts = places[lasts ^ 1], places[firsts]
    everywhere = np.arange(int(network.stride))
    savings = table[everywhere, 0].astype(np.int64)[ends] + table[0, everywhere][starts] - table[ends, starts]
    order = np.argsort(-savings, kind="stable")[: np.count_nonzero(savings >= 0)]
    for batch in np.split(order, range(_BATCH, len(order), _BATCH)):
        yield np.column_stack([lasts[batch], firsts[batch], savings[batch]])
