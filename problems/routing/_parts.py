"""Divides a plan into parts of neighbouring trips, which are annealed apart and then put together again."""

from dataclasses import replace
from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from jaxperm import Division
from jaxperm.kernels import (
    best_of_each_part,
    count,
    divide_lists,
    iota,
    loop,
    random,
    scatter,
    sort_order,
    take,
)
from jaxperm.kernels.types import Genes, Index, Key, Share, Word

from ._annealing import RuinAndRecreate
from ._draft import Draft, genes_from
from ._plans import Tour
from ._ruin import Region
from ._two_opt import two_opt_sweep

_FEWEST_MOVES, _MOVES_PER_TASK = 512, 4
# Of 2-opt, after each merge.
_SWEEPS = 3
# A part has too few moves for the prices of excess to adapt, so each time it draws them.
_STRICTEST = 100.0
# Most trips are full, so the nearest tasks often offer no room. Fewer but better moves pay.
_HOSTS = 40


class Parts(NamedTuple):
    draft: Draft
    tasks: Int[Array, "n"]
    """Part by part."""
    owners: Int[Array, "n"]
    """The part of each task."""
    number: Index
    word: Word
    """For the random choices of the merge."""


class Outcome(NamedTuple):
    outline: Int[Array, "3 n"]
    standing: tuple[Int[Array, ""], ...]
    temperature: Float[Array, ""]
    """At the end."""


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
        tasks, by_task = take(tour.tasks, sort_order(owners)), scatter(owners, tour.tasks)
        return Parts(move.draft_of(genes), tasks, by_task, number, random.bits(key, -1))

    def improve(key: Key, parts: Parts, member: Index, moves: int, span: tuple[Share, Share]) -> Outcome:
        own = member % parts.number
        region = Region(
            parts.tasks,
            count(parts.owners < own),
            count(parts.owners == own),
            random.below(key, -3, network.tasks),
        )
        draft = parts.draft.confined(parts.owners == own)
        tuning = move.tuning.for_effort(moves, region.size, span[1] - span[0])
        own_move = replace(move, tuning=tuning, region=region, hosts=_HOSTS)
        if draft.spare_trips is not None:
            draft = draft._replace(spare_trips=(draft.spare_trips + own) // parts.number)
        if network.has_limits:
            power = random.uniform(key, -1) * jnp.where(move.standing(draft)[0] > 0, 3, 1)
            own_move = replace(own_move, strictness=_STRICTEST**power)
        outline, standing = own_move.cooled(key, draft, moves, span)
        return Outcome(outline, standing, tuning.temperature(span[1]))

    def merge(parts: Parts, outcomes: Outcome) -> Genes:
        winners = best_of_each_part(parts.number, outcomes.standing)
        owners = take(winners, parts.owners)[None, None]
        genes = genes_from(network, jnp.take_along_axis(outcomes.outline, owners, axis=0, mode="clip")[0])
        temperatures = outcomes.temperature[0] * move.tuning.warmth

        def swept(number: Index, genes: Genes) -> Genes:
            return two_opt_sweep(network, genes, temperatures, random.remix(parts.word, number))

        # A sweep cannot tell what a trip would pay for charging.
        return genes if move.charging else loop(0, _SWEEPS, swept, genes)

    def moves(members: int) -> Index:
        return jnp.maximum(_FEWEST_MOVES, _MOVES_PER_TASK * network.tasks // members)

    return Division(divide, improve, merge, moves)
