"""A plan as tables that many moves can read at once.

Gap 2p lies before position p. Gap 2p + 1 lies behind it, and counts only where p closes a trip.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Int

from jaxperm.kernels import invert, iota, take
from jaxperm.kernels.types import Genes

from ._network import Network
from ._plans import Tour

_NEAREST = 12


class Gaps(NamedTuple):
    origins: Array
    destinations: Array
    lengths: Array
    trips: Array
    rooms: Array
    """The load that the trip could still take."""


class Offers(NamedTuple):
    """For each position: the gaps beside its task's nearest neighbours."""

    gaps: Int[Array, "n 2*_NEAREST"]
    prices: Int[Array, "n 2*_NEAREST"]
    trips: Int[Array, "n 2*_NEAREST"]
    rooms: Int[Array, "n 2*_NEAREST"]


class Layout(NamedTuple):
    tour: Tour
    positions: Int[Array, "n"]
    """Of each task."""
    trips: Int[Array, "n"]
    firsts: Int[Array, "n"]
    lasts: Int[Array, "n"]
    """By position: its trip, and the positions at which that starts and ends."""
    gaps: Gaps
    offers: Offers
    charging: Int[Array, "n"] | None
    """What each trip pays for it."""

    @classmethod
    def of(cls, network: Network, genes: Genes, charging: Int[Array, "n"] | None) -> "Layout":
        tour = Tour.of(network, genes)
        positions, trips = invert(tour.tasks), tour.trips
        origins = jnp.stack([tour.origins, tour.ends], axis=1).ravel()
        destinations = jnp.stack([tour.starts, tour.destinations], axis=1).ravel()
        rooms = network.capacity - take(tour.loads(network), trips)
        lengths = network.distance(origins, destinations)
        gaps = Gaps(origins, destinations, lengths, jnp.repeat(trips, 2), jnp.repeat(rooms, 2))
        hosts = take(positions, take(network.neighbours[:, 1 : 1 + _NEAREST], tour.tasks))
        beside = jnp.concatenate([2 * hosts, take(behind(tour, iota(len(genes))), hosts)], axis=1)
        near = Gaps(*(take(column, beside) for column in gaps))
        offers = Offers(beside, prices(network, tour.tasks[:, None], *near[:3]), near.trips, near.rooms)
        firsts, lasts = (take(ends, trips) for ends in tour.trip_ends)
        return cls(tour, positions, trips, firsts, lasts, gaps, offers, charging)


def behind(tour: Tour, positions: Int[Array, "k"]) -> Int[Array, "k"]:
    """The gap that follows each position."""
    return 2 * positions + 2 - take(tour.closes, positions)


def prices(network: Network, tasks: Array, origins: Array, destinations: Array, lengths: Array) -> Array:
    """Twice what a task adds to a gap in its better direction, plus one if that is the turned one."""
    starts, ends = (take(network.places, 2 * tasks + side) for side in (0, 1))
    ahead = 2 * (network.distance_to(starts, origins) + network.distance(ends, destinations) - lengths)
    if network.turnable is None:
        return ahead
    turned = 2 * (network.distance_to(ends, origins) + network.distance(starts, destinations) - lengths) + 1
    return jnp.where(take(network.turnable, tasks), jnp.minimum(ahead, turned), ahead)
