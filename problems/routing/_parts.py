"""Divides a plan into parts of neighbouring trips, which are annealed apart and then put together again."""

from dataclasses import replace
from typing import Any, NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Int

from jaxperm import Division
from jaxperm.kernels import best_of_each_part, count, divide_lists, iota, random, scatter, sort_order, take
from jaxperm.kernels.types import Genes, Index, Key, Share

from ._annealing import RuinAndRecreate
from ._draft import Draft, genes_from
from ._plans import Tour
from ._ruin import Region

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
        tour, here = Tour.of(network, genes), iota(network.size)
        firsts, lasts = tour.trip_ends
        sizes = jnp.where(here < tour.trip_count(network), lasts - firsts + 1, 0)
        # A random task stands for each trip, so that the borders differ from one division to the next.
        deputies = take(tour.starts, firsts + random.below(key, here, jnp.maximum(sizes, 1)))

        def distance(one: Array, other: Array) -> Array:
            return network.distance(take(deputies, one), take(deputies, other))

        of_trips, number = divide_lists(random.derive(key, 0), sizes, distance, members)
        # The padding forms one more part, which nobody gets.
        owners = jnp.where(here < network.tasks, take(of_trips, tour.trips), number)
        return Parts(
            move.draft_of(genes), take(tour.tasks, sort_order(owners)), scatter(owners, tour.tasks), number
        )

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
        winners = best_of_each_part(parts.number, standings)
        chosen = jnp.take_along_axis(outlines, take(winners, parts.owners)[None, None], axis=0, mode="clip")
        return genes_from(network, chosen[0])

    def moves(members: int) -> Index:
        return jnp.maximum(_FEWEST_MOVES, _MOVES_PER_TASK * network.tasks // members)

    return Division(divide, improve, merge, moves)
