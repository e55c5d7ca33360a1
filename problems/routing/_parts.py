"""Divides a plan into parts of neighbouring trips, which are annealed apart and then put together again."""

from dataclasses import replace
from typing import Any, NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Int

from jaxperm import Division
from jaxperm.kernels import compact, count, iota, loop, random, scatter, sort_order, take
from jaxperm.kernels.types import Genes, Index, Key, Share

from ._annealing import RuinAndRecreate
from ._draft import Draft, genes_from
from ._network import Network
from ._plans import Tour
from ._ruin import Region

# A move takes strings from about three trips.
_FEWEST_TRIPS = 5
_FEWEST_MOVES, _MOVES_PER_TASK = 512, 4
# A part has too few moves for the prices of excess to adapt, so each time it draws them.
_STRICTEST = 100.0


class Parts(NamedTuple):
    draft: Draft
    tasks: Int[Array, "n"]
    """Part by part."""
    owners: Int[Array, "n"]
    """The part of each task."""
    number: Index


def division(move: RuinAndRecreate) -> Division:
    """With more members than parts, several try each part, and the cheapest outcome counts."""
    network = move.network

    def divide(key: Key, genes: Genes, members: int) -> Parts:
        number = jnp.clip(Tour.of(network, genes).trip_count(network) // _FEWEST_TRIPS, 1, members)
        tasks, owners = _bisected(key, network, genes, number, (members - 1).bit_length())
        return Parts(move.draft_of(genes), tasks, scatter(owners, tasks), number)

    def improve(key: Key, parts: Parts, member: Index, moves: int, span: tuple[Share, Share]) -> Any:
        own = member % parts.number
        region = Region(parts.tasks, count(parts.owners < own), count(parts.owners == own))
        draft, own_move = parts.draft.confined(parts.owners == own), move.within(region)
        if draft.spare_trips is not None:
            draft = draft._replace(spare_trips=(draft.spare_trips + own) // parts.number)
        if network.has_limits:
            power = random.uniform(key, -1) * jnp.where(move.standing(draft)[0] > 0, 3, 1)
            own_move = replace(own_move, strictness=_STRICTEST**power)
        return own_move.cooled(key, draft, moves, span)

    def merge(parts: Parts, outcomes: tuple[Int[Array, "P 3 n"], tuple[Int[Array, "P"], ...]]) -> Genes:
        outlines, standings = outcomes
        members = iota(len(outlines))
        order = sort_order(members % parts.number, *standings)
        winners = compact(
            order, order % parts.number != jnp.where(members > 0, jnp.roll(order, 1) % parts.number, -1)
        )
        chosen = jnp.take_along_axis(outlines, take(winners, parts.owners)[None, None], axis=0, mode="clip")
        return genes_from(network, chosen[0])

    def moves(members: int) -> Index:
        return jnp.maximum(_FEWEST_MOVES, _MOVES_PER_TASK * network.tasks // members)

    return Division(divide, improve, merge, moves)


def _bisected(
    key: Key, network: Network, genes: Genes, parts: Index, levels: int
) -> tuple[Int[Array, "n"], Int[Array, "n"]]:
    """The tasks in the order of their parts, and those parts. The padding forms one more, which nobody gets.

    On each level, every group of trips is cut in two between two of its tasks. A random task stands for each
    trip, so that the borders differ from one division to the next.
    """
    tour, size = Tour.of(network, genes), network.tasks
    here = iota(network.size)
    firsts, lasts = (take(ends, tour.trips) for ends in tour.trip_ends)
    deputies = take(tour.starts, firsts + random.below(key, tour.trips, lasts - firsts + 1))
    to_middle = (firsts + lasts) // 2 - here

    def cut(level: Index, now: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
        order, low, high = now
        start, end, places = low * size // parts, high * size // parts, take(deputies, order)
        poles = (
            start + random.below(key, size * (2 * level + side) + low, jnp.maximum(end - start, 1))
            for side in (1, 2)
        )
        one, other = (network.distance(take(places, pole), places) for pole in poles)
        order, middle = take(order, sort_order(low, one - other)), (low + high) // 2
        is_lower = ((here + take(to_middle, order)) * parts < middle * size) & (middle > low)
        return order, jnp.where(is_lower, low, middle), jnp.where(is_lower, middle, high)

    start = here, jnp.where(here < size, 0, parts), jnp.full(len(here), parts)
    order, owners, _ = loop(0, levels, cut, start)
    return take(tour.tasks, order), owners
