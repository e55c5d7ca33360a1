"""Adds the limits on the fleet and on a route's length to an instance, if any plan could keep them."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from jaxtyping import Float

from jaxperm import InputError

from ..routing._limits import amount_if_any, fleet_of
from ._instance import Instance

# A route that is exactly as long as the limit can add up to a hair more in binary.
LEEWAY = 1e-12


def with_fleet(instance: Instance, vehicles: Any, place: str) -> Instance:
    demands = np.delete(instance.demands, instance.depot).tolist()
    return replace(instance, fleet=fleet_of(vehicles, demands, instance.capacity, place))


def with_longest(
    instance: Instance, limit: Any, services: Float[np.ndarray, "N"] | None, place_of: Callable[[int], str]
) -> Instance:
    """Service times count towards the limit, and towards nothing else."""
    if (longest := amount_if_any("the greatest length", limit)) is None:
        return instance
    nodes = np.arange(len(instance.ids))
    stays = np.where(nodes == instance.depot, 0.0, 0 if services is None else services)
    home = np.full_like(nodes, instance.depot)
    alone = instance.distances(home, nodes) + instance.distances(nodes, home) + stays
    if instance.rounding is None and alone.max() > longest:
        alone = _by_any_way(instance) + stays
    for node in np.flatnonzero(np.isfinite(alone) & (alone > longest * (1 + LEEWAY))).tolist():
        raise InputError(
            f"{place_of(node)}: the way to customer {instance.ids[node]!r} and back is {alone[node]:.9g} long"
            f"{' with its service' if stays[node] else ''}, and a route may be at most {longest:.9g}"
        )
    return replace(instance, longest=longest, services=stays if stays.any() else None)


def require_open_ways(instance: Instance) -> None:
    if np.isinf(instance.geometry).any():
        for node in np.flatnonzero(np.isinf(_by_any_way(instance)))[:1]:
            raise InputError(
                f"{instance.source}: closed roads leave no way to customer {instance.ids[node]!r} and back"
            )


def _by_any_way(instance: Instance) -> Float[np.ndarray, "N"]:
    """In a matrix, the way through other customers may be the shorter one."""
    from scipy.sparse.csgraph import csgraph_from_dense, dijkstra

    graph = csgraph_from_dense(instance.geometry, null_value=np.inf)
    return dijkstra(graph, indices=instance.depot) + dijkstra(graph.T, indices=instance.depot)
