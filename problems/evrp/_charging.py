"""What a trip's charging stops add to its length, by dynamic programming on the device.

A label is a way to have reached a customer: its detours so far, and how far the battery still goes.
Between two customers a vehicle drives on, stops at one station, or goes from the station nearest to the
one to that nearest to the other. The last is always possible, so every order of customers is feasible.
On the way from and to the depot, any chain of stations counts as one.
"""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Int

from jaxperm.kernels import (
    either,
    for_any_row,
    greatest,
    iota,
    least,
    load,
    loop,
    store,
    with_sequential_form,
)
from jaxperm.kernels.types import Flag, Index

from .._shared._size_classes import enlarged, size_class
from ..routing._charging_cost import ChargingCost
from ..routing._draft import AFTER, BEFORE, NODE, Draft, Link
from ..routing._network import Network
from ..routing._plans import Tour
from ._instance import Instance

_LABEL_BITS = 4
_FAR = 2**30
_FEWEST_STATIONS = 16


class Ways(NamedTuple):
    """Between each place and each station, in one direction."""

    lengths: Int[Array, "V S"]
    nearest: Int[Array, "V"]

    def padded(self, places: int, stations: int) -> "Ways":
        return Ways(enlarged(self.lengths, places, stations, fill=_FAR), enlarged(self.nearest, places))


class Chargers(NamedTuple):
    """In whole numbers. Station 0 is the depot."""

    away: Ways
    back: Ways | None
    """From the stations, if that makes a difference."""
    hops: Int[Array, "S*S"]
    reach: Index

    @property
    def charging_cost(self) -> ChargingCost:
        return ChargingCost(self.reach, partial(_detours, self), partial(_detours_of_trips, self))

    def full(self) -> "_Labels":
        return _Labels.full(self)

    def driven(self, labels: "_Labels", *leg: Index) -> tuple["_Labels", Index]:
        """Takes an origin, a destination and the length between. The least detour is taken off all labels."""
        narrow = jax.tree.map(lambda one: jnp.asarray(one, jnp.int32), (self, labels, *leg))
        after = _across(*narrow)
        detour = after.cheapest_with(0)
        return after._replace(detours=jnp.where(after.left >= 0, after.detours - detour, 0)), detour

    def padded(self, places: int) -> "Chargers":
        """Further stations are out of reach."""
        known = self.away.lengths.shape[1]
        stations = size_class(known, _FEWEST_STATIONS, steps=(12, 16))
        return self._replace(
            away=self.away.padded(places, stations),
            back=self.back and self.back.padded(places, stations),
            hops=enlarged(self.hops.reshape(known, known), stations, stations).ravel(),
        )


def longest_leg(instance: Instance) -> float:
    """No way from one customer to the next, with its stops, needs to be longer."""
    return float(instance.grid.hops.max()) + 2 * instance.span


def chargers_of(instance: Instance, nodes: Int[np.ndarray, "V"], scale: float) -> Chargers:
    grid, reach = instance.grid, int(min(instance.reach * scale, _FAR))
    ends, places = (nodes[1:, None], grid.nodes[None]), np.arange(len(nodes))
    away = np.rint(np.vstack([grid.hops[0], instance.distances(*ends)]) * scale)
    back = np.rint(np.vstack([grid.hops[:, 0], instance.distances(*ends[::-1])]) * scale)
    # Rounding must not put a customer out of reach.
    shortfalls = np.ceil(np.maximum(away.min(axis=1) + back.min(axis=1) - reach, 0) / 2)

    def ways(lengths: Any) -> Ways:
        nearest = lengths.argmin(axis=1)
        lengths[places, nearest] -= shortfalls
        return Ways(lengths.astype(np.int32), nearest.astype(np.int32))

    parts: list[Any] = [np.rint(grid.hops * scale).astype(np.int32).ravel(), np.asarray(reach, np.int32)]
    return Chargers(ways(away), None if instance.roads is None else ways(back), *parts)


class _Labels(NamedTuple):
    detours: Int[Array, "K"]
    left: Int[Array, "K"]
    """Negative for a slot that is free."""

    @classmethod
    def full(cls, chargers: Chargers) -> "_Labels":
        slots = iota(2**_LABEL_BITS)
        return cls(jnp.zeros_like(slots), jnp.where(slots == 0, chargers.reach, -1))

    def cheapest_with(self, needed: Index | int) -> Index:
        return least(jnp.where(self.left >= needed, self.detours, _FAR))

    def plus(self, detour: Index, left: Index) -> "_Labels":
        """Takes the place of a label that is spent or beaten, or else of the dearest."""
        slots = iota(len(self.left))
        is_free = (self.left < 0) | ((self.left <= left) & (self.detours >= detour))
        dispensable = jnp.where(is_free, 2**26, jnp.minimum(self.detours, 2**26 - 1))
        is_taken = (
            (slots == greatest((dispensable << _LABEL_BITS) + slots) % len(slots))
            & (detour < _FAR)
            & (left >= 0)
        )
        return _Labels(jnp.where(is_taken, detour, self.detours), jnp.where(is_taken, left, self.left))


def _across(chargers: Chargers, labels: _Labels, origin: Index, destination: Index, length: Index) -> _Labels:
    ways_back = chargers.back or chargers.away
    leaving, arriving = load(chargers.away.lengths, origin), load(ways_back.lengths, destination)

    def stopping(onward: _Labels, first: Index, last: Index, between: Index | int) -> _Labels:
        there, back = load(leaving, first), load(arriving, last)
        before = labels.cheapest_with(jnp.where(origin == 0, 0, there))
        detour = before + jnp.maximum(there + between + back - length, 0)
        return onward.plus(detour, chargers.reach - jnp.where(destination == 0, 0, back))

    def try_station(carry: tuple[_Labels, Index]) -> tuple[_Labels, Index]:
        """Only stations that no other beats at both ends matter. They come by distance from the origin."""
        onward, station = carry
        is_closer = arriving < load(arriving, station)
        following = lax.argmin(jnp.where(is_closer, leaving, _FAR), 0, jnp.int32)
        following = jnp.where(load(is_closer, following) & (station >= 0), following, -1)
        return either(station >= 0, stopping(onward, station, station, 0), onward), following

    first, last = load(chargers.away.nearest, origin), load(ways_back.nearest, destination)
    onward = labels._replace(left=jnp.maximum(labels.left - length, -1))
    onward, _ = lax.while_loop(
        lambda carry: for_any_row(carry[1] >= 0), try_station, (onward, jnp.where(first == last, -1, first))
    )
    return stopping(onward, first, last, load(chargers.hops, first * len(leaving) + last))


def _detours(chargers: Chargers, draft: Draft, task: Index) -> Index:
    # The steps are counted, since genes that repeat a task can link up in a ring.
    def goes_back(carry: tuple[Index, Index]) -> Flag:
        return (draft.read(carry[0], BEFORE + NODE) != draft.depot) & (carry[1] < draft.depot)

    def go_back(carry: tuple[Index, Index]) -> tuple[Index, Index]:
        return draft.read(carry[0], BEFORE + NODE).astype(jnp.int32), carry[1] + 1

    def drive(carry: tuple[_Labels, Index, Link, Index]) -> tuple[_Labels, Index, Link, Index]:
        labels, origin, ahead, steps = carry
        onward = Link(*(number.astype(jnp.int32) for number in draft.link(ahead.node, AFTER)))
        steps = jnp.where(ahead.node == draft.depot, 0, steps - 1)
        return _across(chargers, labels, origin, ahead.place, ahead.gap), ahead.place, onward, steps

    # Under vmap, rows with nothing to price come here too. From the depot they would hold up all others.
    is_idle = task == draft.depot
    first, _ = lax.while_loop(goes_back, go_back, (task, is_idle * jnp.int32(draft.depot)))
    start = (
        _Labels.full(chargers),
        jnp.int32(0),
        Link(first, first + 1, draft.link(first, BEFORE).gap.astype(jnp.int32)),
        ~is_idle * jnp.int32(draft.depot + 1),
    )
    return lax.while_loop(lambda carry: carry[3] > 0, drive, start)[0].cheapest_with(0)


class _Legs(NamedTuple):
    """Leg 2p leads to position p, and leg 2p + 1 from there to the depot."""

    origins: Int[Array, "2n"]
    destinations: Int[Array, "2n"]
    lengths: Int[Array, "2n"]

    def driven(self, chargers: Chargers, labels: _Labels, leg: Index) -> _Labels:
        return _across(chargers, labels, *(load(column, leg) for column in self))


def _detours_of_trips(chargers: Chargers, network: Network, tour: Tour) -> Int[Array, "n"]:
    origins = jnp.stack([tour.origins, tour.ends], axis=1).ravel()
    destinations = jnp.stack([tour.starts, jnp.zeros_like(tour.starts)], axis=1).ravel()
    legs = _Legs(origins, destinations, network.distance(origins, destinations).astype(jnp.int32))
    return _detours_between(chargers, legs, *tour.trip_ends, tour.trip_count(network))


def _trip_by_trip(chargers: Chargers, legs: _Legs, firsts: Array, lasts: Array, trips: Index) -> Array:
    def price(trip: Index, detours: Array) -> Array:
        return store(detours, trip, _of_stretch(chargers, legs, load(firsts, trip), load(lasts, trip)))

    return loop(0, trips, price, jnp.zeros_like(firsts))


@with_sequential_form(_trip_by_trip)
def _detours_between(chargers: Chargers, legs: _Legs, firsts: Array, lasts: Array, trips: Index) -> Array:
    is_trip = iota(len(firsts)) < trips
    detours = jax.vmap(partial(_of_stretch, chargers, legs))(firsts, jnp.where(is_trip, lasts, -1))
    return jnp.where(is_trip, detours, 0)


def _of_stretch(chargers: Chargers, legs: _Legs, first: Index, last: Index) -> Index:
    def drive(carry: tuple[_Labels, Index]) -> tuple[_Labels, Index]:
        labels, at = carry
        onward = legs.driven(chargers, labels, jnp.minimum(2 * at, 2 * last + 1))
        return either(at <= last + 1, onward, labels), at + 1

    start = _Labels.full(chargers), first
    return lax.while_loop(lambda carry: for_any_row(carry[1] <= last + 1), drive, start)[0].cheapest_with(0)
