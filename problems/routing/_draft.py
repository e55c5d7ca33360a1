"""A plan as linked lists, with changes that take constant time and can be undone.

One flat table holds four records for each task, and for the depot, which is number n. A record is three
numbers and its own address, so a list of records is both a change and, read before it, its undoing.

A change is staged, and written at the start of the next loop trip. Every trip thus writes before it
reads, which is what keeps XLA from copying the table.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Int

from jaxperm import kernels
from jaxperm.kernels import (
    count,
    either,
    gather,
    invert,
    iota,
    load,
    loop,
    scatter,
    store,
    sum_before,
    take,
    total,
)
from jaxperm.kernels.types import Flag, Genes, Index

from .._shared._size_classes import cut_to
from ._network import Network
from ._plans import Tour, encode

MOST_REMOVED = 32
# BEFORE and AFTER: the adjacent task, its nearer place, and the distance to that.
# OWN: the task's trip (n while it has none), and where it starts and ends.
# TOTALS: the load and length of the trip with this number; for an unused trip, the next unused one.
# Its third number is the trip's cost of charging, which every change to the trip sets to 0.
BEFORE, AFTER, OWN, TOTALS = 0, 4, 8, 12
NODE, PLACE, GAP = TRIP, START, END = range(3)
LOAD, LENGTH, CHARGING = range(3)
_STRIDE, _RECORDS_PER_CHANGE = 16, 6

Table = Int[Array, "16*(n+1)"]
Change = Int[Array, "6 4"]
# Before and after a change.
Step = tuple[Any, Any]


class Link(NamedTuple):
    node: Array
    place: Array
    gap: Array


class Draft(NamedTuple):
    table: Table
    staged: Change
    log: Int[Array, "2*MOST_REMOVED 6 4"]
    logged: Index
    unused_trip: Index
    cost: Int[Array, ""]
    overload: Int[Array, ""] | None = None
    overtime: Int[Array, ""] | None = None
    """Both of all trips together. They are only kept where trips may exceed that limit."""
    spare_trips: Index | None = None
    """How many more the fleet allows."""

    @classmethod
    def of(cls, network: Network, genes: Genes, may_overload: bool = False) -> "Draft":
        tour, size, dtype = Tour.of(network, genes), len(genes), network.service.dtype
        lengths, trip_count = tour.lengths(network), count(tour.opens)
        by_position = [
            jnp.where(tour.opens, size, jnp.roll(tour.tasks, 1)),
            tour.origins,
            network.distance(tour.origins, tour.starts),
            jnp.where(tour.closes, size, jnp.roll(tour.tasks, -1)),
            tour.destinations,
            network.distance(tour.ends, tour.destinations),
            *(tour.trips, tour.starts, tour.ends),
        ]
        by_task = take(jnp.stack(by_position, axis=1, dtype=dtype), invert(tour.tasks))
        loads = tour.loads(network)
        totals = jnp.stack(
            [jnp.where(iota(size) < trip_count, loads, iota(size) + 1), lengths, jnp.zeros_like(lengths)],
            axis=1,
            dtype=dtype,
        )
        # The depot's trip is always full, so nothing is inserted next to a task that has been removed.
        depot = jnp.array([[size, 0, 0, size, 0, 0, size, 0, 0, network.unlimited, 0, 0]], dtype)
        records = jnp.concatenate([jnp.concatenate([by_task, totals], axis=1), depot]).reshape(-1, 3)
        table = jnp.concatenate([records, 4 * iota(len(records))[:, None].astype(dtype)], axis=1).ravel()
        log = jnp.zeros((2 * MOST_REMOVED, _RECORDS_PER_CHANGE, 4), dtype)
        accounts = (
            total(network.overload(loads)) if may_overload else None,
            None if network.longest is None else total(network.overtime(lengths)),
            None if network.fleet is None else network.fleet - tour.trip_count(network),
        )
        return cls(table, _no_change(table), log, jnp.int32(0), trip_count, total(lengths), *accounts)

    @property
    def depot(self) -> int:
        return len(self.table) // _STRIDE - 1

    def read(self, node: Any, field: int | Array) -> Array:
        address = node * _STRIDE + field
        return gather(self.table, address) if jnp.ndim(node) else load(self.table, address)

    def link(self, node: Any, side: Any) -> Link:
        return Link(*(self.read(node, side + field) for field in (NODE, PLACE, GAP)))

    def confined(self, is_own: Bool[Array, "n"]) -> "Draft":
        """The other tasks seem to have no trip, so that no move touches them."""
        is_foreign = ~jnp.append(is_own, True)[:, None] & (iota(_STRIDE) == OWN + TRIP)[None]
        return self._replace(table=jnp.where(is_foreign, self.depot, self.table.reshape(-1, _STRIDE)).ravel())

    def accounted(self, network: Network, loads: Step, lengths: Step, trips: Step) -> "Draft":
        """Takes note of a change to one trip: its load, its length, and whether it is in use."""

        def moved(account: Array | None, measure: Callable[[Array], Array], step: Step) -> Array | None:
            return None if account is None else account + measure(step[1]) - measure(step[0])

        return self._replace(
            overload=moved(self.overload, network.overload, loads),
            overtime=moved(self.overtime, network.overtime, lengths),
            spare_trips=moved(self.spare_trips, lambda is_used: -jnp.int32(is_used), trips),
        )

    def written(self) -> "Draft":
        return self._replace(table=_write(self.table, self.staged))

    def flushed(self) -> "Draft":
        """Written, and with nothing staged that would overwrite a later `with_field`."""
        return self.written()._replace(staged=_no_change(self.table))

    def with_field(self, node: Index, field: int, value: Array) -> "Draft":
        """Undone only if that record is in the log."""
        return self._replace(table=store(self.table, node * _STRIDE + field, value))

    def logged_records(self, place: int) -> tuple[Array, Array, Array]:
        """For the record at this place of each change: its node, its kind and its numbers before."""
        address = self.log[:, place, 3]
        return address // _STRIDE, address % _STRIDE, self.log[:, place]

    def staging(self, *records: tuple[Any, ...]) -> "Draft":
        """Each record is a node, a kind and three numbers. What was staged before must have been written."""
        padded = [*records, *records[: _RECORDS_PER_CHANGE - len(records)]]
        dtype = self.table.dtype
        change = jnp.array([[*numbers, node * _STRIDE + kind] for node, kind, *numbers in padded], dtype)
        undoing = gather(self.table, change[:, 3:] + iota(4)[None].astype(dtype))
        return self._replace(staged=change, log=store(self.log, self.logged, undoing), logged=self.logged + 1)

    def settled(self, keep: Flag, before: "Draft") -> "Draft":
        """Keeps or undoes every change since `before`."""
        table = _undone(self.written().table, self.log, jnp.where(keep, 0, self.logged))
        accounts = either(keep, *(one[Draft._fields.index("unused_trip") :] for one in (self, before)))
        return Draft(table, _no_change(table), self.log, jnp.int32(0), *accounts)


def _write(table: Table, change: Change) -> Table:
    for record in change:
        table = lax.dynamic_update_slice_in_dim(table, record, record[3], 0, allow_negative_indices=False)
    return table


def _undone_in_turn(table: Table, log: Int[Array, "K 6 4"], changes: Index) -> Table:
    return loop(0, changes, lambda turn, table: _write(table, load(log, changes - 1 - turn)), table)


@kernels.with_sequential_form(_undone_in_turn)
def _undone(table: Table, log: Int[Array, "K 6 4"], changes: Index) -> Table:
    """Each record gets back the numbers of its oldest entry in the log."""
    records, entries = table.reshape(-1, 4), log.reshape(-1, 4)
    oldest = jnp.full(len(records), len(entries), jnp.int32)
    oldest = oldest.at[entries[:, 3] // 4].min(iota(len(entries)), mode="drop")
    return jnp.where(
        (oldest < changes * _RECORDS_PER_CHANGE)[:, None], take(entries, oldest), records
    ).ravel()


def _no_change(table: Table) -> Change:
    """Writes only to the depot's links, which nothing reads."""
    return jnp.full((_RECORDS_PER_CHANGE, 4), len(table) - _STRIDE + BEFORE, table.dtype)


def outline(table: Table) -> Int[Array, "3 n"]:
    """All that `genes_from` needs of a table."""
    records = table.reshape(-1, _STRIDE)[:-1]
    return jnp.stack(
        [records[:, field] for field in (BEFORE + NODE, AFTER + NODE, OWN + START)], dtype=jnp.int32
    )


def genes_from(network: Network, outlined: Int[Array, "3 n"]) -> Genes:
    """Trips come in the order of their first tasks, so that equal plans have equal genes."""
    size = outlined.shape[1]
    tasks = iota(size)
    is_end = (outlined[:2] == size).ravel()
    # Pointer doubling, backwards in the first half and forwards in the second.
    pointers = jnp.where(is_end, iota(2 * size), jnp.concatenate([outlined[0], outlined[1] + size]))

    def double(_: Index, carry: tuple[Array, Array]) -> tuple[Array, Array]:
        pointers, steps = carry
        return take(pointers, pointers), steps + take(steps, pointers)

    pointers, steps = loop(0, size.bit_length(), double, (pointers, (~is_end).astype(jnp.int32)))
    opens = is_end[:size]
    positions = take(sum_before(jnp.where(opens, steps[size:] + 1, 0)), pointers[:size]) + steps[:size]
    genes = encode(tasks, outlined[2] != network.places[::2], opens).astype(jnp.int32)
    return cut_to(network.tasks, scatter(genes, positions))
