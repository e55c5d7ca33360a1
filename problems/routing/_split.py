"""Cuts a giant tour into the cheapest trips.

A trip's length is a term of its first task plus a term of its last. The first tasks that a trip can
have form a window that only slides forward, so a queue keeps its minimum in linear time.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike, Bool, Int

from jaxperm.kernels import (
    either,
    for_any_row,
    iota,
    load,
    loop,
    precedes,
    store,
    sum_before,
    take,
    with_sequential_form,
)
from jaxperm.kernels.types import Flag, Genes, Index, Mask

from .._shared._size_classes import cut_to
from ._network import Network
from ._plans import Tour, encode

_BLOCK = 16


class _Way(NamedTuple):
    """To serve the tasks before a last trip. Less is better, so the latest start wins a tie."""

    value: Array
    """The cost of the earlier trips, plus the opening term of the last."""
    trips: Array
    minus_start: Array


class _Terms(NamedTuple):
    """By position in the tour."""

    opening: Int[Array, "n"]
    closing: Int[Array, "n"]
    demands: Int[Array, "n"]
    loaded: Int[Array, "n"]
    """The demands to the left."""
    capacity: Int[Array, ""]
    tasks: Index


def split(network: Network, genes: Genes, longest: ArrayLike | None = None) -> Genes:
    """Keeps the order and the directions. Only a trip of one task may be longer than `longest`.

    Under that limit, the result is optimal if distances obey the triangle inequality. Of equally cheap
    cuts, it takes one with the fewest trips.
    """
    tour, size = Tour.of(network, genes), len(genes)
    if network.longest is not None:
        longest = network.longest if longest is None else jnp.minimum(longest, network.longest)
    service, demands = take(network.service, tour.tasks), take(network.demands, tour.tasks)
    along = sum_before(service + network.distance(tour.ends, jnp.roll(tour.starts, -1)))
    opening = network.distance(0, tour.starts) - along
    closing = along + service + network.distance(tour.ends, 0)
    terms = _Terms(opening, closing, demands, sum_before(demands), network.capacity, network.tasks)
    # Under a limit on the length, the window depends on the queue unless the triangle inequality holds.
    best_firsts = _best_firsts(terms) if longest is None else _best_firsts_by_queue(terms, longest)

    def open_trip(carry: tuple[Mask, Index]) -> tuple[Mask, Index]:
        first = load(best_firsts, carry[1] - 1)
        return store(carry[0], first, True), first

    start = jnp.zeros(size, bool), jnp.int32(network.tasks)
    opens, _ = lax.while_loop(lambda carry: for_any_row(carry[1] > 0), open_trip, start)
    return cut_to(network.tasks, encode(tour.tasks, tour.turned, opens))


def _best_firsts_by_queue(terms: _Terms, longest: ArrayLike | None = None) -> Int[Array, "n"]:
    opening, closing, demands, loaded, capacity, tasks = terms
    size = len(opening)

    def extend(last: Index, carry: tuple[Array, ...]) -> tuple[Array, ...]:
        cost, trips, values, counts, firsts, front, back, best_firsts = carry
        value = cost + load(opening, last)

        def is_outdone(end: Index) -> Flag:
            return (end > front) & ~precedes((load(values, end - 1), load(counts, end - 1)), (value, trips))

        back = lax.while_loop(is_outdone, lambda end: end - 1, back)
        values, counts, firsts = (
            store(values, back, value),
            store(counts, back, trips),
            store(firsts, back, last),
        )

        def is_too_much(place: Index) -> Flag:
            first = load(firsts, place)
            overloaded = load(loaded, last) - load(loaded, first) + load(demands, last) > capacity
            too_long = False if longest is None else load(opening, first) + load(closing, last) > longest
            return (place < back) & (overloaded | too_long)

        front = lax.while_loop(is_too_much, lambda place: place + 1, front)
        best_firsts = store(best_firsts, last, load(firsts, front))
        cheapest = load(values, front) + load(closing, last), load(counts, front) + 1
        return *cheapest, values, counts, firsts, front, back + 1, best_firsts

    zero, positions = jnp.int32(0), jnp.zeros(size, jnp.int32)
    start: tuple[Array, ...] = (
        jnp.zeros((), opening.dtype),
        zero,
        opening,
        positions,
        positions,
        zero,
        zero,
        positions,
    )
    return loop(0, tasks, extend, start)[-1]


@with_sequential_form(_best_firsts_by_queue)
def _best_firsts(terms: _Terms) -> Int[Array, "n"]:
    """For each task: where the last trip starts, in the cheapest way to serve all tasks up to that one.

    It settles a block of tasks at a time, in as many sweeps as that block has trips.
    """
    size, lanes = len(terms.opening), iota(_BLOCK)
    opening, closing, demands, loaded = (jnp.pad(column, (0, -size % _BLOCK)) for column in terms[:4])
    # What a new trip after each task adds to a value, and the least load left of a trip that reaches it.
    steps, least_loaded = closing + jnp.roll(opening, -1), loaded + demands - terms.capacity
    unknown = jnp.iinfo(opening.dtype).max
    no_way = _Way(jnp.full(_BLOCK, unknown, opening.dtype), lanes, lanes)

    def block(column: Array, number: Index) -> Array:
        return lax.dynamic_slice_in_dim(column, number * _BLOCK, _BLOCK)

    def settle(number: Index, carry: tuple[_Way, Int[Array, "n"]]) -> tuple[_Way, Int[Array, "n"]]:
        starts, firsts = carry

        def fits(earlier: Index) -> Bool[Array, "last first"]:
            return block(loaded, earlier)[None] >= block(least_loaded, number)[:, None]

        def look_back(state: tuple[Index, _Way]) -> tuple[Index, _Way]:
            earlier, best = state
            own = _Way(*(block(column, earlier) for column in starts))
            return earlier - 1, _better(_cheapest(own, fits(earlier)), best)

        def reaches(state: tuple[Index, _Way]) -> Flag:
            return (state[0] >= 0) & for_any_row(fits(state[0])[0, -1])

        from_before = lax.while_loop(reaches, look_back, (number - 1, no_way))[1]
        within = (fits(number) & (lanes[None] < lanes[:, None])) | (lanes[None] == lanes[:, None])

        def after(best: _Way) -> _Way:
            value = jnp.where(best.value == unknown, unknown, best.value + block(steps, number))
            return _Way(value, best.trips + 1, -(number * _BLOCK + lanes + 1))

        def sweep(state: tuple[_Way, Flag]) -> tuple[_Way, Flag]:
            pairs = zip(starts, after(state[0]), strict=True)
            own = _Way(*(jnp.append(load(known, number * _BLOCK), new[:-1]) for known, new in pairs))
            best = _better(_cheapest(own, within), from_before)
            return best, (precedes(best, state[0]) & (best.value != unknown)).any()

        best = lax.while_loop(lambda state: for_any_row(state[1]), sweep, (from_before, jnp.bool_(True)))[0]
        write = partial(lax.dynamic_update_slice_in_dim, axis=0)
        starts = jax.tree.map(partial(write, start_index=number * _BLOCK + 1), starts, after(best))
        return starts, write(firsts, -best.minus_start, number * _BLOCK)

    zeros = jnp.zeros(len(opening) + 1, jnp.int32)
    start = _Way(jnp.pad(opening, (0, 1)), zeros, zeros), zeros
    return jnp.where(iota(size) < terms.tasks, loop(0, len(opening) // _BLOCK, settle, start)[1][:size], 0)


def _better(one: _Way, other: _Way) -> _Way:
    return _Way(*either(precedes(one, other), one, other))


def _cheapest(starts: _Way, fits: Bool[Array, "last first"]) -> _Way:
    """For each last task of a block, among the starts in a block."""
    worst = _Way(*(column.dtype.type(jnp.iinfo(column.dtype).max) for column in starts))
    ways = _Way(*(jnp.where(fits, column[None], most) for column, most in zip(starts, worst, strict=True)))
    return _Way(*lax.reduce(ways, worst, _better, (1,)))
