"""Breeds plans by exchanging whole trips, and anneals each child.

After Nagata and Kobayashi, "A Memetic Algorithm for the Pickup and Delivery Problem with Time Windows Using
Selective Route Exchange Crossover".
"""

from dataclasses import replace
from functools import partial

import jax.numpy as jnp
from jaxtyping import Array, Int

from jaxperm import Breeding
from jaxperm.kernels import broken_links, compact, iota, load, random, scatter, sort_order, take
from jaxperm.kernels.types import Flag, Genes, Index, Key, Share

from ._annealing import RuinAndRecreate
from ._draft import Draft, genes_from
from ._network import Network
from ._plans import Tour

_MOVES_PER_TASK = 256
# The share of the schedule through which a child cools.
_LEAST_HEAT, _MOST_HEAT = 0.18, 0.42


def breeding(move: RuinAndRecreate) -> Breeding:
    # With overload, more moves get as far as pricing their charging, which is dear.
    network, move = move.network, replace(move, may_overload=move.charging is None)

    def cross(key: Key, x: Genes, y: Genes, is_fresh: Flag) -> tuple[Draft, Share]:
        heat = _LEAST_HEAT + (_MOST_HEAT - _LEAST_HEAT) * random.uniform(key, 0)
        crossed = jnp.where(is_fresh, x, exchanged_trips(random.derive(key, 0), network, x, y))
        return move.draft_of(crossed), jnp.where(is_fresh, 0, 1 - heat)

    def improve(key: Key, start: tuple[Draft, Share], moves: int) -> Genes:
        return genes_from(network, move.cooled(key, start[0], moves, (start[1], jnp.float32(1)))[0])

    return Breeding(cross, improve, partial(distance, network), _MOVES_PER_TASK * network.tasks)


def exchanged_trips(key: Key, network: Network, x: Genes, y: Genes) -> Genes:
    """Up to half of y's trips, which lie near one another, and what is left of x's."""
    own, others, here = Tour.of(network, x), Tour.of(network, y), iota(len(x))
    firsts, lasts = others.trip_ends
    trips, centre = others.trip_count(network), load(others.starts, random.below(key, 0, network.tasks))
    remoteness = network.distance(centre, take(others.starts, (firsts + lasts) // 2))
    is_near = here <= random.below(key, 1, jnp.maximum(trips // 2, 1))
    comes = take(scatter(is_near, sort_order(here >= trips, remoteness)), others.trips)
    kept = jnp.concatenate([comes, ~take(scatter(comes, others.tasks), own.tasks)])
    genes = compact(jnp.concatenate([y, x]), kept)[: len(x)]
    numbers = compact(jnp.concatenate([others.trips, len(x) + own.trips]), kept)[: len(x)]
    return genes & ~1 | ((numbers != jnp.roll(numbers, 1)) | (here == 0))


def distance(network: Network, x: Genes, y: Genes) -> Index:
    return broken_links(_adjacent(network, x), _adjacent(network, y))


def _adjacent(network: Network, genes: Genes) -> list[Int[Array, "n"]]:
    """For each task: the one before and the one after, or -1."""
    tour = Tour.of(network, genes)
    sides = (tour.opens, 1), (tour.closes, -1)
    return [scatter(jnp.where(is_end, -1, jnp.roll(tour.tasks, way)), tour.tasks) for is_end, way in sides]
