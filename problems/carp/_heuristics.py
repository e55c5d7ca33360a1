"""The three classical heuristics that seed the paper's population, on the host."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import numpy as np
from jaxtyping import Int

from jaxperm.kernels import on_host

from ..routing._network import Network, distance_table
from ..routing._plans import Trips, genes_of, trips_of
from ..routing._savings import merged, single_trips, trip_length
from ..routing._split import split

_RULES = range(5)
_compiled_split = jax.jit(split)


def path_scanning(network: Network) -> Trips:
    """The best of five runs, which differ in how they choose among equally near edges."""
    return min((_scan(network, rule, int(network.capacity)) for rule in _RULES), key=partial(_cost, network))


def ulusoy(network: Network) -> Trips:
    """Path-Scanning without a capacity gives giant tours, and Split makes trips of them."""
    tours = (_scan(network, rule, int(np.sum(network.demands, dtype=np.int64))) for rule in _RULES)
    return min((trips_of(_split_again(network, tour)) for tour in tours), key=partial(_cost, network))


def augment_merge(network: Network) -> Trips:
    """The longest single trips first take in the edges that they pass anyway. Then trips are merged."""
    table, places = distance_table(network), np.asarray(network.places)
    arcs = np.arange(len(places))
    demands, service = np.repeat(np.asarray(network.demands), 2), np.repeat(np.asarray(network.service), 2)
    waiting, singles, trips = _allowed_arcs(network), single_trips(network), []
    for task in np.argsort(-np.asarray(network.round_trips), kind="stable"):
        if not waiting[2 * task]:
            continue
        trip, gap = singles[task], 0
        waiting[2 * task : 2 * task + 2] = False
        while gap <= len(trip):
            origin = places[trip[gap - 1] ^ 1] if gap else 0
            destination = places[trip[gap]] if gap < len(trip) else 0
            passed = (
                table[origin, places] + service + table[places[arcs ^ 1], destination]
                == table[origin, destination]
            )
            found = np.flatnonzero(
                waiting & passed & (demands <= int(network.capacity) - demands[trip].sum())
            )
            if len(found):
                trip.insert(gap, int(found[0]))
                waiting[[found[0], found[0] ^ 1]] = False
            else:
                gap += 1
        trips.append(trip)
    return merged(network, trips)


def as_seed(heuristic: Callable[[Network], Trips]) -> Callable[[Any], Int[np.ndarray, "n"]]:
    """As in the paper, the trips are joined into a giant tour, which Split then cuts again."""
    return lambda problem: _split_again(problem._network, heuristic(problem._network))


@on_host()
def _split_again(network: Network, trips: Trips) -> Int[np.ndarray, "n"]:
    return np.asarray(_compiled_split(network, genes_of(trips)))


def _cost(network: Network, trips: Trips) -> int:
    return sum(trip_length(network, trip) for trip in trips)


def _allowed_arcs(network: Network) -> np.ndarray:
    allowed = np.ones(2 * network.size, bool)
    allowed[1::2] = False if network.turnable is None else network.turnable
    return allowed


def _scan(network: Network, rule: int, capacity: int) -> Trips:
    table, places = distance_table(network), np.asarray(network.places)
    demands = np.repeat(np.asarray(network.demands), 2)
    to_depot = table[places[np.arange(len(places)) ^ 1], 0]
    yields = demands / np.maximum(np.repeat(np.asarray(network.service), 2), 1e-9)
    preferences = -to_depot, to_depot, -yields, yields
    waiting, trips = _allowed_arcs(network), []
    while waiting.any():
        trip, here, load = [], 0, 0
        while len(fitting := np.flatnonzero(waiting & (demands <= capacity - load))):
            distances = table[here, places[fitting]]
            nearest = fitting[distances == distances.min()]
            # The fifth rule leaves the depot while the vehicle is under half full, and then heads back.
            preference = preferences[rule if rule < 4 else int(2 * load >= capacity)]
            arc = int(nearest[preference[nearest].argmin()])
            waiting[[arc, arc ^ 1]] = False
            trip.append(arc)
            here, load = places[arc ^ 1], load + int(demands[arc])
        trips.append(trip)
    return trips
