"""Makes a plan do with the trips that the fleet allows."""

import jax.numpy as jnp

from jaxperm.kernels import invert, iota, load, scatter, sort_order, take
from jaxperm.kernels.types import Genes

from .._shared._size_classes import cut_to
from ._network import Network
from ._plans import Tour, encode


def within_fleet(network: Network, genes: Genes) -> Genes:
    """The fullest trips stay. Any other task joins its nearest neighbour there, whatever that overloads."""
    if network.fleet is None:
        return genes
    tour, here = Tour.of(network, genes), iota(len(genes))
    by_load = sort_order(here >= tour.trip_count(network), -tour.loads(network))
    stays = take(scatter(here < network.fleet, by_load), tour.trips) | (here >= network.tasks)
    nearby = take(invert(tour.tasks), take(network.neighbours, tour.tasks))
    is_host = take(stays, nearby)
    nearest = jnp.take_along_axis(nearby, is_host.argmax(axis=1)[:, None], axis=1)[:, 0]
    hosts = jnp.where(is_host.any(axis=1), nearest, load(tour.trip_ends[1], by_load[0]))
    order = sort_order(jnp.where(stays, here, hosts), ~stays)
    return cut_to(network.tasks, take(encode(tour.tasks, tour.turned, tour.opens & stays), order))
