"""Cuts a giant tour into the cheapest trips, in linear time.

A trip's length is a term of its first task plus a term of its last. The first tasks that a trip can
have form a window that only slides forward, so a queue keeps its minimum.
"""

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike

from jaxperm.kernels import load, loop, precedes, store, sum_before, take
from jaxperm.kernels.types import Flag, Genes, Index, Mask

from .._shared._size_classes import cut_to
from ._network import Network
from ._plans import Tour, encode


def split(network: Network, genes: Genes, longest: ArrayLike) -> Genes:
    """Keeps the order and the directions. Only a trip of one task may be longer than `longest`.

    Under that limit, the result is optimal if distances obey the triangle inequality. Of equally cheap
    cuts, it takes one with the fewest trips.
    """
    tour, size = Tour.of(network, genes), len(genes)
    longest = longest if network.longest is None else jnp.minimum(longest, network.longest)
    service, demands = take(network.service, tour.tasks), take(network.demands, tour.tasks)
    along = sum_before(service + network.distance(tour.ends, jnp.roll(tour.starts, -1)))
    opening = network.distance(0, tour.starts) - along
    closing = along + service + network.distance(tour.ends, 0)
    loaded = sum_before(demands)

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
            overloaded = load(loaded, last) - load(loaded, first) + load(demands, last) > network.capacity
            return (place < back) & (overloaded | (load(opening, first) + load(closing, last) > longest))

        front = lax.while_loop(is_too_much, lambda place: place + 1, front)
        best_firsts = store(best_firsts, last, load(firsts, front))
        cheapest = load(values, front) + load(closing, last), load(counts, front) + 1
        return *cheapest, values, counts, firsts, front, back + 1, best_firsts

    zero, positions = jnp.int32(0), jnp.zeros(size, jnp.int32)
    start: tuple[Array, ...] = (
        jnp.zeros((), along.dtype),
        zero,
        along,
        positions,
        positions,
        zero,
        zero,
        positions,
    )
    best_firsts = loop(0, network.tasks, extend, start)[-1]

    def open_trip(carry: tuple[Mask, Index]) -> tuple[Mask, Index]:
        first = load(best_firsts, carry[1] - 1)
        return store(carry[0], first, True), first

    opens, _ = lax.while_loop(
        lambda carry: carry[1] > 0, open_trip, (jnp.zeros(size, bool), jnp.int32(network.tasks))
    )
    return cut_to(network.tasks, encode(tour.tasks, tour.turned, opens))
