"""Cuts a giant tour into the cheapest trips.

A trip's length is a term of its first task plus a term of its last. The first tasks that a trip can
have form a window that only slides forward, so a queue keeps its minimum in linear time.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike, Int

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

# The data-parallel form settles so many tasks in one trip of its loop.
_BLOCK = 8
# A way to serve the tasks up to some one: its value, its trips, and minus the start of its last trip.
_Way = tuple[Array, Array, Array]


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

    A value is the cost of the earlier trips plus the opening term of the last. The latest wins a tie.
    """
    size, lanes = len(terms.opening), iota(_BLOCK)
    opening, closing, demands, loaded = (jnp.pad(column, (0, -size % _BLOCK)) for column in terms[:4])
    # What a new trip after each task adds to a value, and the least load left of a trip that reaches it.
    steps, least_loaded = closing + jnp.roll(opening, -1), loaded + demands - terms.capacity
    worst = jnp.iinfo(opening.dtype).max

    def block_of(column: Array, number: Index) -> Array:
        return lax.dynamic_slice_in_dim(column, number * _BLOCK, _BLOCK)

    def better(one: _Way, other: _Way) -> _Way:
        return either(precedes(one, other), one, other)  # type: ignore[no-any-return]

    def settle(number: Index, carry: tuple[Array, ...]) -> tuple[Array, ...]:
        values, trips, firsts, value, count = carry
        least, own_loaded, own_steps = (block_of(column, number) for column in (least_loaded, loaded, steps))

        def look_back(state: tuple[Index, _Way]) -> tuple[Index, _Way]:
            earlier, best = state
            fits = block_of(loaded, earlier)[None] >= least[:, None]
            ways = block_of(values, earlier), block_of(trips, earlier), -(earlier * _BLOCK + lanes)
            for at in range(_BLOCK):
                way: _Way = jax.tree.map(lambda column, at=at: column[at], ways)
                best = either(fits[:, at], better(way, best), best)
            return earlier - 1, best

        def reaches(state: tuple[Index, _Way]) -> Flag:
            return (state[0] >= 0) & for_any_row(block_of(loaded, state[0])[-1] >= least[0])

        nothing = jnp.full(_BLOCK, worst, opening.dtype), lanes, lanes
        from_before = lax.while_loop(reaches, look_back, (number - 1, nothing))[1]
        starts, chosen = list[_Way](), []
        for last in range(_BLOCK):
            starts.append((value, count, -(number * _BLOCK + last)))
            best = better(starts[last], jax.tree.map(lambda column, last=last: column[last], from_before))
            for first in range(last):
                best = either(own_loaded[first] >= least[last], better(starts[first], best), best)
            value, count = best[0] + own_steps[last], best[1] + 1
            chosen.append(-best[2])
        new = [start[0] for start in starts], [start[1] for start in starts], chosen
        values, trips, firsts = (
            lax.dynamic_update_slice_in_dim(whole, jnp.stack(part), number * _BLOCK, 0)
            for whole, part in zip((values, trips, firsts), new, strict=True)
        )
        return values, trips, firsts, value, count

    zeros = jnp.zeros(len(opening), jnp.int32)
    start: tuple[Array, ...] = (opening, zeros, zeros, opening[0], jnp.int32(0))
    return jnp.where(iota(size) < terms.tasks, loop(0, len(opening) // _BLOCK, settle, start)[2][:size], 0)
