"""The places at which a plan's trips can be cut, and the plan that comes of joining the parts anew."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Int

from jaxperm.kernels import gather, iota, scatter, sum_before, take
from jaxperm.kernels.types import Genes

from ._network import Network
from ._plans import Tour, encode


class Cuts(NamedTuple):
    """Cut 2p lies before position p, and cut 2p + 1 behind it. Each parts its trip into a head and a tail."""

    origins: Array
    destinations: Array
    lengths: Array
    """Of the link that is cut."""
    trips: Array
    heads: Array
    """The number of tasks in the head."""
    loads: tuple[Array, Array]
    """Of the head and of the tail."""
    ways: tuple[Array, Array] | None
    """Their lengths, if those are limited."""

    @classmethod
    def of(cls, network: Network, tour: Tour) -> "Cuts":
        firsts, lasts = (take(ends, tour.trips) for ends in tour.trip_ends)

        def of_heads_and_tails(amounts: Int[Array, "n"]) -> tuple[Array, Array]:
            before = sum_before(amounts)
            at_cuts = _in_turn(before, before + amounts)
            at_start, at_end = take(before, firsts), take(before + amounts, lasts)
            return at_cuts - jnp.repeat(at_start, 2), jnp.repeat(at_end, 2) - at_cuts

        origins, destinations = _in_turn(tour.origins, tour.ends), _in_turn(tour.starts, tour.destinations)
        lengths, ways = network.distance(origins, destinations), None
        if network.longest is not None:
            homeward = jnp.where(tour.closes, lengths[1::2], 0)
            head, tail = of_heads_and_tails(lengths[::2] + take(network.service, tour.tasks) + homeward)
            # The link that is cut counts in the tail, unless it leads home.
            in_the_head = _in_turn(0 * homeward, homeward)
            ways = head - in_the_head, tail + in_the_head - lengths
        offsets = iota(len(firsts)) - firsts
        loads = of_heads_and_tails(take(network.demands, tour.tasks))
        trips, heads = jnp.repeat(tour.trips, 2), _in_turn(offsets, offsets + 1)
        return cls(origins, destinations, lengths, trips, heads, loads, ways)

    def at(self, numbers: Int[Array, "k"]) -> Any:
        return jax.tree.map(lambda column: gather(column, numbers), self)


def is_crosswise(cuts: Int[Array, "k"], others: Int[Array, "k"]) -> Bool[Array, "k"]:
    """The tasks of two cuts are to be linked. Then head joins head, or else each gets the other's tail."""
    return (cuts & 1) == (others & 1)


class _Change(NamedTuple):
    """Of a trip. Its mate is the other trip of the move, or else itself."""

    is_made: Array
    is_crosswise: Array
    is_leading: Array
    """Crosswise, that trip gets both heads, and its mate both tails."""
    mate: Array
    head: Array
    tail: Array
    mates_head: Array
    mates_tail: Array
    """These four count tasks."""


def rejoined(
    network: Network, tour: Tour, cuts: Cuts, leading: Int[Array, "n"], partners: Int[Array, "n"]
) -> Genes:
    """Takes for each trip the two cuts of the move that changes it. The `leading` one is -1 for none."""
    here, (firsts, lasts) = iota(network.size), tour.trip_ends
    sizes = jnp.where(here <= tour.trips[-1], lasts - firsts + 1, 0)
    is_leading = take(cuts.trips, leading) == here
    own, others = jnp.where(is_leading, leading, partners), jnp.where(is_leading, partners, leading)
    mate, head, mates_head = take(cuts.trips, others), take(cuts.heads, own), take(cuts.heads, others)
    parts = head, sizes - head, mates_head, take(sizes, mate) - mates_head
    change = _Change(leading >= 0, is_crosswise(leading, partners), is_leading, mate, *parts)
    starts = sum_before(jnp.where(change.is_made & (mate != here), _new_sizes(change), sizes))
    by_position = _Change(*(take(column, tour.trips) for column in change))
    trips, offsets, is_reversed = _new_places(by_position, tour.trips, here - take(firsts, tour.trips))
    turns = False if network.turnable is None else is_reversed & take(network.turnable, tour.tasks)
    return scatter(encode(tour.tasks, tour.turned ^ turns, offsets == 0), take(starts, trips) + offsets)


def _new_sizes(change: _Change) -> Int[Array, "n"]:
    crosswise = jnp.where(change.is_leading, change.head + change.mates_head, change.tail + change.mates_tail)
    return jnp.where(change.is_crosswise, crosswise, change.head + change.mates_tail)


def _new_places(change: _Change, trips: Array, offsets: Array) -> tuple[Array, Array, Bool[Array, "n"]]:
    """For each position: its next trip, its place in that, and whether its stretch is reversed."""
    is_head, is_within = offsets < change.head, change.mate == trips
    is_between_cuts = change.is_made & is_within & (is_head != (offsets < change.mates_head))
    is_exchange, past_the_cut = change.is_made & ~is_within, offsets - change.head
    leaves = is_exchange & jnp.where(change.is_crosswise, is_head != change.is_leading, ~is_head)
    cases = [
        (is_between_cuts | (leaves & is_head), change.mates_head - 1 - past_the_cut),
        (leaves & change.is_crosswise, change.tail - 1 - past_the_cut),
        (leaves, change.mates_head + past_the_cut),
        (is_exchange & ~is_head, change.mates_tail + past_the_cut),
    ]
    new_offsets = jnp.select([case for case, _ in cases], [place for _, place in cases], offsets)
    return (
        jnp.where(leaves, change.mate, trips),
        new_offsets,
        is_between_cuts | (leaves & change.is_crosswise),
    )


def _in_turn(before: Int[Array, "n"], behind: Int[Array, "n"]) -> Int[Array, "2*n"]:
    return jnp.stack([before, behind], axis=1).ravel()
