"""The paper's five moves, each as an exchange of two stretches of the tour that may be turned."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Int

from jaxperm.kernels import compact, greatest, iota, sum_before, take
from jaxperm.kernels.types import Genes, Index

from ..routing._network import Network
from ..routing._plans import Tour, encode

Numbers = Int[Array, "moves"]


class Stretch(NamedTuple):
    """The positions from `start` up to `end`. An empty one is a gap in its trip."""

    trip: Numbers
    start: Numbers
    end: Numbers
    turned: Numbers


class Exchange(NamedTuple):
    early: Stretch
    late: Stretch


class Effect(NamedTuple):
    is_valid: Bool[Array, "moves"]
    cost: Numbers
    """The change in cost."""
    makespan: Numbers
    """The change in makespan."""


def _bounds(tour: Tour) -> tuple[Int[Array, "n"], Int[Array, "n"]]:
    positions = iota(len(tour.tasks))
    return compact(positions, tour.opens), compact(positions + 1, tour.closes)


def exchanges_at(tour: Tour, u: Index) -> Exchange:
    """Every move of the task at position u with that at any position v, in the order of v."""
    v, trips, (firsts, lasts) = iota(len(tour.tasks)), tour.trips, _bounds(tour)
    own = trips[u]
    own_end, other_start, other_end = take(lasts, own), take(firsts, trips), take(lasts, trips)
    apart = trips != own
    # Moving behind v cannot reach the start of a trip, so that gap stands in for the first task's left side.
    gaps = v + 1, jnp.where(tour.opens, v, v + 1)
    moves: list[tuple[tuple[Array | int, ...], tuple[Array | int, ...]]] = [
        ((own, u, u + 1, 1), (own, u, u, 0))
    ]
    moves += [
        ((own, u, u + size, turn), (trips, gap, gap, 0)) for size in (1, 2) for turn in (0, 1) for gap in gaps
    ]
    moves += [((own, u, u + 1, turn), (trips, v, v + 1, other)) for turn in (0, 1) for other in (0, 1)]
    moves += [
        # 2-opt: within a trip it turns a stretch; between two it swaps their tails, or a tail and a head.
        (
            (own, u + apart, jnp.where(apart, own_end, v + 1), ~apart),
            (trips, jnp.where(apart, v + 1, u), jnp.where(apart, other_end, u), 0),
        ),
        ((own, u + 1, jnp.where(apart, own_end, u), 1), (trips, other_start, v + 1, 1)),
    ]

    def column(*values: Array | int) -> Numbers:
        return jnp.stack(
            [jnp.broadcast_to(value, v.shape) for value in values], axis=1, dtype=jnp.int32
        ).ravel()

    one, other = (Stretch(*stretch) for stretch in jax.tree.map(column, *moves))
    in_order = (one.trip < other.trip) | ((one.trip == other.trip) & (one.end <= other.start))
    return jax.tree.map(lambda a, b: jnp.where(in_order, a, b), Exchange(one, other), Exchange(other, one))


def effects(network: Network, tour: Tour, exchange: Exchange) -> Effect:
    """In constant time for each move, from running sums."""
    (early, late), (firsts, lasts) = exchange, _bounds(tour)
    service, following = take(network.service, tour.tasks), jnp.roll(tour.starts, -1)
    fixed = (
        jnp.ones_like(service)
        if network.turnable is None
        else (~take(network.turnable, tour.tasks)).astype(service.dtype)
    )
    amounts = [
        network.distance(tour.ends, following),
        network.distance(following, tour.ends),
        service,
        take(network.demands, tour.tasks),
        fixed,
    ]
    onward, backward, served, loaded, one_way = (
        sum_before(jnp.append(amount, amount[:1])) for amount in amounts
    )

    def within(sums: Array, start: Numbers, end: Numbers) -> Numbers:
        return take(sums, end) - take(sums, start)

    def drive(
        state: tuple[Array, Array], start: Numbers, end: Numbers, turned: Array | bool = False
    ) -> tuple[Array, Array]:
        """The place and the length after a stretch."""
        head, tail = take(tour.starts, start), take(tour.ends, end - 1)
        links = jnp.where(turned, within(backward, start, end - 1), within(onward, start, end - 1))
        length = (
            network.distance(state[0], jnp.where(turned, tail, head)) + links + within(served, start, end)
        )
        return jnp.where(end > start, jnp.where(turned, head, tail), state[0]), state[1] + jnp.where(
            end > start, length, 0
        )

    same = early.trip == late.trip
    depot = (jnp.zeros_like(early.start), jnp.zeros(len(early.start), service.dtype))
    state = drive(drive(depot, take(firsts, early.trip), early.start), late.start, late.end, late.turned == 1)
    state = drive(state, early.end, jnp.where(same, late.start, take(lasts, early.trip)))
    first_length = jnp.where(same, 0, state[1] + network.distance(state[0], 0))
    other = drive(depot, take(firsts, late.trip), late.start)
    state = drive(
        (jnp.where(same, state[0], other[0]), jnp.where(same, state[1], other[1])),
        early.start,
        early.end,
        early.turned == 1,
    )
    state = drive(state, late.end, take(lasts, late.trip))
    second_length = state[1] + network.distance(state[0], 0)

    lengths, loads = tour.lengths(network), tour.loads(network)
    shift = jnp.where(same, 0, within(loaded, late.start, late.end) - within(loaded, early.start, early.end))
    is_valid = early.end <= late.start
    for stretch, gain in ((early, shift), (late, -shift)):
        is_valid &= (stretch.start <= stretch.end) & (stretch.end <= take(lasts, stretch.trip))
        is_valid &= (stretch.turned == 0) | (within(one_way, stretch.start, stretch.end) == 0)
        is_valid &= take(loads, stretch.trip) + gain <= network.capacity
    cost = (
        first_length
        + second_length
        - take(lengths, late.trip)
        - jnp.where(same, 0, take(lengths, early.trip))
    )
    makespan = jnp.maximum(jnp.maximum(first_length, second_length), _longest_other(lengths, exchange))
    return Effect(is_valid, cost, makespan - greatest(lengths))


def _longest_other(lengths: Int[Array, "n"], exchange: Exchange) -> Numbers:
    """A move touches two trips, so one of the longest three is the longest of the others."""
    longest = jnp.zeros(len(exchange.early.trip), lengths.dtype)
    for _ in range(3):
        trip = lengths.argmax()
        is_other = (exchange.early.trip != trip) & (exchange.late.trip != trip)
        longest = jnp.maximum(longest, jnp.where(is_other, lengths[trip], 0))
        lengths = jnp.where(iota(len(lengths)) == trip, 0, lengths)
    return longest


def exchanged(tour: Tour, exchange: Exchange) -> Genes:
    """Carries out one move."""
    (early, late), here = exchange, iota(len(tour.tasks))
    growth = (late.end - late.start) - (early.end - early.start)
    sources = jnp.where((early.start <= here) & (here < late.end), here - growth, here)
    trips, turns = take(tour.trips, sources), jnp.zeros_like(here)
    for stretch, start, trip in ((late, early.start, early.trip), (early, late.start + growth, late.trip)):
        offset = here - start
        inside = (offset >= 0) & (offset < stretch.end - stretch.start)
        sources = jnp.where(
            inside, jnp.where(stretch.turned, stretch.end - 1 - offset, stretch.start + offset), sources
        )
        trips, turns = jnp.where(inside, trip, trips), jnp.where(inside, stretch.turned, turns)
    return encode(
        take(tour.tasks, sources),
        take(tour.turned, sources) ^ turns,
        (here == 0) | (trips != jnp.roll(trips, 1)),
    )
