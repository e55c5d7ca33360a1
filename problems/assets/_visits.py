"""A feasible plan as one list of visits, in an order that every route follows, and the passes over it."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Int

from jaxperm import kernels
from jaxperm.kernels import count, count_before, gather, iota, load, loop, sort_order, store, take
from jaxperm.kernels.types import Index

from ._simulation import Routes, simulate
from ._tables import FAR, Tables

_VEHICLE_BITS = 12
Times = Int[Array, "N"]
Marks = Bool[Array, "N"]


class Visits(NamedTuple):
    codes: Int[Array, "C"]
    """An asset and a vehicle in each. There is room for one more than a plan can have."""
    size: Index

    @classmethod
    def of(cls, tables: Tables, routes: Routes) -> "Visits":
        turns = simulate(tables, routes).turns.ravel()
        codes = encoded(routes, iota(len(routes))[:, None]).ravel()
        return cls(jnp.pad(take(codes, sort_order(turns)), (0, 1)), count(turns < FAR))

    def at(self, place: Array) -> tuple[Index, Index]:
        return _decoded(load(self.codes, place))

    def all(self, tables: Tables) -> tuple[Int[Array, "C"], Int[Array, "C"]]:
        """Beyond the size, they go nowhere in a vehicle that does not exist."""
        unused = encoded(jnp.int32(tables.nowhere), jnp.int32(0))
        assets, vehicles = _decoded(jnp.where(iota(len(self.codes)) < self.size, self.codes, unused))
        return assets, jnp.where(assets == tables.nowhere, tables.vehicles, vehicles)

    def none(self) -> "Visits":
        return Visits(self.codes, jnp.int32(0))


def encoded(assets: Array, vehicles: Array) -> Array:
    return (assets << _VEHICLE_BITS) | vehicles


def _decoded(codes: Array) -> tuple[Array, Array]:
    return codes >> _VEHICLE_BITS, codes & (2**_VEHICLE_BITS - 1)


def _extended_in_turn(head: Visits, tail: Visits, wanted: Marks) -> Visits:
    def append(place: Index, out: Visits) -> Visits:
        code = load(tail.codes, place)
        return Visits(
            store(out.codes, out.size, code), out.size + load(wanted, _decoded(code)[0].astype(jnp.uint32))
        )

    return loop(0, tail.size, append, head)


@kernels.with_sequential_form(_extended_in_turn)
def extended(head: Visits, tail: Visits, wanted: Marks) -> Visits:
    """The head, and then the tail's visits to the wanted assets."""
    keep = (iota(len(tail.codes)) < tail.size) & take(wanted, _decoded(tail.codes)[0])
    places = jnp.where(keep, head.size + count_before(keep), len(head.codes))
    return Visits(head.codes.at[places].set(tail.codes, mode="drop"), head.size + count(keep))


def _sums_in_turn(tables: Tables, visits: Visits, amounts: Int[Array, "C"]) -> Int[Array, "N"]:
    def add(place: Index, sums: Array) -> Array:
        asset = visits.at(place)[0]
        return store(sums, asset, load(sums, asset) + load(amounts, place))

    return loop(0, visits.size, add, jnp.zeros_like(tables.values))


@kernels.with_sequential_form(_sums_in_turn)
def sums_by_asset(tables: Tables, visits: Visits, amounts: Int[Array, "C"]) -> Int[Array, "N"]:
    return jnp.zeros_like(tables.values).at[visits.all(tables)[0]].add(amounts).at[-1].set(0)


def _visited_in_turn(tables: Tables, visits: Visits, crew: Bool[Array, "V"]) -> Marks:
    def note(place: Index, marks: Marks) -> Marks:
        asset, vehicle = visits.at(place)
        return store(marks, jnp.where(load(crew, vehicle), asset, tables.nowhere), True)

    assets = iota(len(tables.values))
    return loop(0, visits.size, note, assets < 0) & (assets != tables.nowhere)


@kernels.with_sequential_form(_visited_in_turn)
def visited_by(tables: Tables, visits: Visits, crew: Bool[Array, "V"]) -> Marks:
    return sums_by_asset(tables, visits, take(crew, visits.all(tables)[1]).astype(jnp.int32)) > 0


def _neighbours_in_turn(tables: Tables, visits: Visits, is_before: Marks) -> Int[Array, "2 V"]:
    def note(place: Index, ends: Array) -> Array:
        asset, vehicle = visits.at(place)
        precedes = load(is_before, asset)
        cell = jnp.where(precedes, vehicle, vehicle + tables.vehicles)
        known = load(ends, cell)
        return store(ends, cell, jnp.where(precedes | (known == tables.nowhere), asset, known))

    nowhere = jnp.full(2 * tables.vehicles, tables.nowhere, jnp.int32)
    return loop(0, visits.size, note, nowhere).reshape(2, -1)


@kernels.with_sequential_form(_neighbours_in_turn)
def neighbours(tables: Tables, visits: Visits, is_before: Marks) -> Int[Array, "2 V"]:
    """Each vehicle's last asset that is before a cut, and its first that is not."""
    (assets, vehicles), places = visits.all(tables), iota(len(visits.codes))
    owns, precedes = vehicles[None] == iota(tables.vehicles)[:, None], take(is_before, assets)[None]
    last = jnp.where(owns & precedes, places[None], -1).max(axis=1)
    first = jnp.where(owns & ~precedes, places[None], len(places) - 1).min(axis=1)
    return assets[jnp.stack([last, first])]


def _slack_in_turn(tables: Tables, visits: Visits) -> tuple[Times, Times]:
    def push(side: tuple[Array, ...], place: Index, step: int) -> tuple[Array, ...]:
        (times, lasts, other), (asset, vehicle) = side, visits.at(place)
        origin, destination = (other, asset)[::step]
        gap = tables.gap(origin, destination, load(tables.offsets, vehicle))
        times = store(times, asset, jnp.maximum(load(times, asset), load(times, other) + gap))
        lasts = store(lasts, vehicle, asset)
        return times, lasts, load(lasts, visits.at(place + step)[1])

    def both_ways(place: Index, sides: tuple[tuple[Array, ...], ...]) -> tuple[tuple[Array, ...], ...]:
        return push(sides[0], place, 1), push(sides[1], visits.size - 1 - place, -1)

    lasts = jnp.full(tables.vehicles, tables.nowhere, jnp.int32)
    start: tuple[tuple[Array, ...], ...] = tuple((t, lasts, lasts[0]) for t in (tables.opens, -tables.closes))
    forwards, backwards = loop(0, visits.size, both_ways, start)
    return forwards[0], -backwards[0]


@kernels.with_sequential_form(_slack_in_turn)
def slack(tables: Tables, visits: Visits) -> tuple[Times, Times]:
    """The earliest and the latest start of each asset. For one without visitors, that is its window."""
    (assets, vehicles), routes = visits.all(tables), as_routes(tables, visits)
    padded, slots = jnp.pad(routes, ((0, 1), (1, 1)), constant_values=tables.nowhere), _slots(tables, visits)
    before = padded[vehicles, slots]
    after = padded[vehicles, slots + 2]
    offsets = take(tables.offsets, vehicles)
    to_here, from_here = tables.gap(before, assets, offsets), tables.gap(assets, after, offsets)

    def push(carry: tuple[Times, Times, Array]) -> tuple[Times, Times, Array]:
        earliest = carry[0].at[assets].max(gather(carry[0], before) + to_here)
        latest = carry[1].at[assets].min(gather(carry[1], after) - from_here)
        return earliest, latest, (earliest != carry[0]).any() | (latest != carry[1]).any()

    return lax.while_loop(lambda carry: carry[2], push, (tables.opens, tables.closes, jnp.bool_(True)))[:2]


def _slots(tables: Tables, visits: Visits) -> Int[Array, "C"]:
    """Each visit's place in its route."""
    owns = visits.all(tables)[1][None] == iota(tables.vehicles)[:, None]
    return jnp.where(owns, jax.vmap(count_before)(owns), 0).sum(axis=0, dtype=jnp.int32)


def _as_routes_in_turn(tables: Tables, visits: Visits) -> Routes:
    width = (len(visits.codes) - 1) // tables.vehicles

    def append(place: Index, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        asset, vehicle = visits.at(place)
        ends = store(carry[1], vehicle, load(carry[1], vehicle) + 1)
        return store(carry[0], load(ends, vehicle) - 1, asset), ends

    empty = jnp.full(len(visits.codes) - 1, tables.nowhere, jnp.int32)
    return loop(0, visits.size, append, (empty, iota(tables.vehicles) * width))[0].reshape(
        tables.vehicles, -1
    )


@kernels.with_sequential_form(_as_routes_in_turn)
def as_routes(tables: Tables, visits: Visits) -> Routes:
    assets, vehicles = visits.all(tables)
    empty = jnp.full(len(assets) - 1, tables.nowhere, jnp.int32).reshape(tables.vehicles, -1)
    return empty.at[vehicles, _slots(tables, visits)].set(assets, mode="drop")
