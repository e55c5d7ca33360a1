"""Plans as genes, and what their trips add up to."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Int

from jaxperm.kernels import (
    compact,
    count,
    count_before,
    invert,
    iota,
    load,
    loop,
    store,
    sum_before,
    take,
    with_sequential_form,
)
from jaxperm.kernels.types import Genes, Index

from ._network import Network

GENES_PER_TASK = 4
# On the host, a trip is a list of arcs: twice the task, plus one if it is turned.
Trips = Sequence[Sequence[int]]


def encode(tasks: Any, turned: Any, opens: Any) -> Any:
    return tasks * 4 + turned * 2 + opens


def genes_of(trips: Trips) -> Int[np.ndarray, "n"]:
    return np.array([2 * arc + (at == 0) for trip in trips for at, arc in enumerate(trip)], np.int32)


def trips_of(genes: Int[np.ndarray, "n"]) -> list[list[int]]:
    return [trip.tolist() for trip in np.split(genes >> 1, np.flatnonzero(genes[1:] & 1) + 1)]


class Tour(NamedTuple):
    """A plan by position."""

    tasks: Int[Array, "n"]
    turned: Int[Array, "n"]
    opens: Bool[Array, "n"]
    starts: Int[Array, "n"]
    ends: Int[Array, "n"]

    @classmethod
    def of(cls, network: Network, genes: Genes) -> "Tour":
        """Each task that only pads the tables gets a trip of its own, after all others."""
        here = iota(len(genes))
        genes = jnp.where(here < network.tasks, genes, encode(here, 0, 1))
        arcs, opens = genes >> 1, (genes & 1 == 1) | (here == 0)
        return cls(arcs >> 1, arcs & 1, opens, take(network.places, arcs), take(network.places, arcs ^ 1))

    @property
    def closes(self) -> Bool[Array, "n"]:
        return jnp.roll(self.opens, -1)

    @property
    def trips(self) -> Int[Array, "n"]:
        """The trip at each position."""
        return count_before(self.closes)

    @property
    def trip_ends(self) -> tuple[Int[Array, "n"], Int[Array, "n"]]:
        """The first and the last position of each trip, and then zeros."""
        here = iota(len(self.tasks))
        return compact(here, self.opens), compact(here, self.closes)

    @property
    def origins(self) -> Int[Array, "n"]:
        """The place that the vehicle comes from."""
        return jnp.where(self.opens, 0, jnp.roll(self.ends, 1))

    @property
    def destinations(self) -> Int[Array, "n"]:
        return jnp.where(self.closes, 0, jnp.roll(self.starts, -1))

    def trip_count(self, network: Network) -> Index:
        """Of the real ones."""
        return count(self.opens) - (network.size - network.tasks)

    def lengths(self, network: Network) -> Int[Array, "n"]:
        """Of each trip, and then zeros."""
        home = jnp.where(self.closes, network.distance(self.ends, 0), 0)
        ways = network.distance(self.origins, self.starts) + take(network.service, self.tasks) + home
        return _by_trip(ways, self.opens)

    def loads(self, network: Network) -> Int[Array, "n"]:
        return _by_trip(take(network.demands, self.tasks), self.opens)

    def defects(self, network: Network) -> Index:
        """How many tasks are left out, or served in a forbidden direction."""
        missing = take(self.tasks, invert(self.tasks)) != iota(len(self.tasks))
        may_turn = False if network.turnable is None else take(network.turnable, self.tasks)
        return count(missing) + count((self.turned == 1) & jnp.logical_not(may_turn))


def _by_trip_in_turn(amounts: Int[Array, "n"], opens: Bool[Array, "n"]) -> Int[Array, "n"]:
    def add(at: Index, carry: tuple[Array, Index]) -> tuple[Array, Index]:
        sums, trip = carry[0], carry[1] + load(opens, at)
        return store(sums, trip, load(sums, trip) + load(amounts, at)), trip

    return loop(0, len(amounts), add, (jnp.zeros_like(amounts), jnp.int32(-1)))[0]


@with_sequential_form(_by_trip_in_turn)
def _by_trip(amounts: Int[Array, "n"], opens: Bool[Array, "n"]) -> Int[Array, "n"]:
    before = sum_before(amounts)
    return compact(before + amounts, jnp.roll(opens, -1)) - compact(before, opens)
