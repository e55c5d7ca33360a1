"""Clarke and Wright's merging of trips, on the host, between neighbouring tasks."""

from typing import Any

import numpy as np

from ._network import Network, distance_table
from ._plans import Trips

_NEAREST = 24


def trip_length(network: Network, trip: list[int] | Any) -> int:
    places, arcs = np.asarray(network.places), np.asarray(trip)
    legs = distance_table(network)[np.hstack([0, places[arcs ^ 1]]), np.hstack([places[arcs], 0])]
    return int(legs.sum(dtype=np.int64) + np.asarray(network.service)[arcs >> 1].sum(dtype=np.int64))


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
    turnable = (can_turn & (network.arriving is None)).tolist()
    flip = int(network.turnable is not None)
    routes = {number: list(trip) for number, trip in enumerate(trips)}
    owner = {arc >> 1: number for number, trip in routes.items() for arc in trip}
    loads = [sum(demands[arc >> 1] for arc in trip) for trip in trips]
    free = [all(turnable[arc >> 1] for arc in trip) for trip in trips]
    lengths = None if network.longest is None else [trip_length(network, trip) for trip in trips]
    for last, first, saving in _links_by_saving(network):
        one, other = owner[last >> 1], owner[first >> 1]
        if one == other or loads[one] + loads[other] > capacity:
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
        routes[one], loads[one], free[one] = head + tail, loads[one] + loads[other], free[one] and free[other]
        if lengths:
            lengths[one] += lengths[other] - saving
        owner.update((arc >> 1, one) for arc in (routes.pop(other)))
    return list(routes.values())


def _links_by_saving(network: Network) -> list[list[int]]:
    table, places = distance_table(network), np.asarray(network.places)
    tasks, others = np.broadcast_arrays(
        np.arange(network.size)[:, None], np.asarray(network.neighbours)[:, 1 : _NEAREST + 1]
    )
    turns = [(0, 0)] if network.turnable is None else [(0, 0), (0, 1), (1, 0), (1, 1)]
    lasts = np.concatenate([2 * tasks.ravel() + turn for turn, _ in turns])
    firsts = np.concatenate([2 * others.ravel() + turn for _, turn in turns])
    ends, starts = places[lasts ^ 1], places[firsts]
    savings = table[ends, 0].astype(np.int64) + table[0, starts] - table[ends, starts]
    order = np.argsort(-savings, kind="stable")
    return np.column_stack([lasts, firsts, savings])[order[savings[order] >= 0]].tolist()
