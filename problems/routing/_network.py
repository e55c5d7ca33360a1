"""The tasks and the distances between their places, in whole numbers."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from jaxperm import InputError
from jaxperm.kernels import gather
from jaxperm.kernels.types import Index

from .._shared._size_classes import enlarged, is_worth_padding
from .._shared._units import whole_loads
from ._metric import Metric
from ._plane import Plane

NEIGHBOURS = 48
# An insertion's cost shares a word with the number of its position.
POSITION_BITS = 8
_ROWS_AT_ONCE = 256


class Tasks(NamedTuple):
    """On the host."""

    distances: Int[np.ndarray, "V V"] | Metric
    places: Int[np.ndarray, "n 2"]
    """Where each task starts and ends, unless it is turned."""
    service: Int[np.ndarray, "n"]
    demands: Float[np.ndarray, "n"]
    capacity: float
    turnable: Bool[np.ndarray, "n"]
    stays: int = 0
    """The part of all the service that is spent standing still, and so says nothing about distances."""
    longest: int | None = None
    fleet: int | None = None


class Network(NamedTuple):
    """On the device; in 64 bits if any sum could overflow 32."""

    leaving: Int[Array, "V*V"] | Metric
    arriving: Int[Array, "V*V"] | None
    """The transpose, so that distances to one place are adjacent too. None if the same, or if no table."""
    places: Int[Array, "2*n"]
    service: Int[Array, "n"]
    demands: Int[Array, "n"]
    capacity: Int[Array, ""]
    turnable: Bool[Array, "n"] | None
    neighbours: Int[Array, "n NEIGHBOURS"]
    """Each task itself, and then the nearest others."""
    round_trips: Int[Array, "n"]
    """The length of the shortest trip that serves a task alone."""
    tasks: Index
    """Only so many are real. The rest pad the tables: they lie at the depot, and no move touches them."""
    stride: Index
    """The number of places."""
    longest: Int[Array, ""] | None = None
    """The limit on a trip's length, service included."""
    fleet: Index | None = None
    """The limit on the number of trips."""

    @property
    def has_limits(self) -> bool:
        return self.longest is not None or self.fleet is not None

    @property
    def is_symmetric(self) -> bool:
        return self.leaving.is_symmetric if isinstance(self.leaving, Metric) else self.arriving is None

    @property
    def size(self) -> int:
        """With the padding."""
        return len(self.service)

    @property
    def unlimited(self) -> int:
        """More than any length or load, with room to add one."""
        return int(jnp.iinfo(self.service.dtype).max) // 2

    def overload(self, loads: Array) -> Array:
        return jnp.maximum(loads - self.capacity, 0)

    def overtime(self, lengths: Array) -> Array:
        assert self.longest is not None
        return jnp.maximum(lengths - self.longest, 0)

    def distance(self, origin: ArrayLike, destination: ArrayLike) -> Int[Array, "..."]:
        if isinstance(self.leaving, Metric):
            return self.leaving.between(origin, destination).astype(self.service.dtype)
        return gather(jnp.asarray(self.leaving), jnp.asarray(origin * self.stride + destination))

    def distance_to(self, destination: ArrayLike, origins: Array) -> Int[Array, "..."]:
        """`distance`, but faster for many origins."""
        if self.arriving is None and not self.is_symmetric:
            return self.distance(origins, destination)
        return (self if self.arriving is None else self._replace(leaving=self.arriving)).distance(
            destination, origins
        )


def distance_table(network: Network) -> Int[np.ndarray, "V V"] | Metric:
    if isinstance(network.leaving, Metric):
        return network.leaving
    return np.asarray(network.leaving).reshape(int(network.stride), -1)


def network_of(tasks: Tasks) -> Network:
    distances, places, service = tasks.distances, tasks.places, tasks.service.astype(np.int64)
    demands, capacity = whole_loads(tasks.demands, tasks.capacity)
    farthest = distances.farthest() if isinstance(distances, Metric) else distances.max(axis=1).astype(float)
    longest_plan = (farthest[places].max(axis=1) + service + distances[0, places].max(axis=1)).sum()
    if longest_plan >= 2**61 or farthest.max() >= 2**52:
        raise InputError("the costs are too large to add up exactly. Give them in a larger unit")
    is_narrow = (
        max(longest_plan / 2, 2.0 * capacity, demands.sum() / 2) < 2**30 - 1
        and farthest.max() < 2 ** (30 - POSITION_BITS)
        and longest_plan / len(service) < 2**24
    )
    dtype = np.int32 if is_narrow else np.int64
    kept, leaving, arriving = min(len(places), NEIGHBOURS), distances, None
    if isinstance(distances, Metric):
        nearest = distances.nearest(places, kept)
    else:
        leaving = distances.astype(dtype, copy=False).ravel()
        arriving = (
            None if np.array_equal(distances, distances.T) else np.ascontiguousarray(distances.T, dtype)
        )
        nearest = _nearest(distances, arriving, places, kept)
    alone = distances[0, places].astype(np.int64) + distances[places[:, ::-1], 0] + service[:, None]
    parts: list[Any] = [
        leaving,
        None if arriving is None else arriving.ravel(),
        places.astype(np.int32).ravel(),
        service.astype(dtype),
        demands.astype(dtype),
        dtype(capacity),
        tasks.turnable if tasks.turnable.any() else None,
        # With few tasks, the list goes round again.
        nearest[:, np.arange(NEIGHBOURS) % kept].astype(np.int32),
        np.where(tasks.turnable, alone.min(axis=1), alone[:, 0]).astype(dtype),
        np.int32(len(places)),
        np.int32(len(farthest)),
        None if tasks.longest is None else dtype(min(tasks.longest, np.iinfo(dtype).max // 2)),
        None if tasks.fleet is None else np.int32(min(tasks.fleet, len(places))),
    ]
    return Network(*parts)


def can_be_padded(network: Network) -> bool:
    """The shapes of any other metric depend on the instance, so it would share no compiled code."""
    has_fixed_shapes = isinstance(network.leaving, Plane) or not isinstance(network.leaving, Metric)
    return (
        has_fixed_shapes
        and is_worth_padding(network.leaving, network.arriving)
        and is_worth_padding(network.neighbours)
    )


def padded_network(network: Network, size: int) -> Network:
    places = size + 1 if network.stride <= size + 1 else 2 * size + 1
    by_task = ("service", "demands", "turnable", "neighbours", "round_trips")
    leaving = network.leaving
    return network._replace(
        leaving=leaving.padded(places) if isinstance(leaving, Plane) else enlarged(leaving, places**2),
        arriving=enlarged(network.arriving, places**2),
        places=enlarged(network.places, 2 * size),
        **{name: enlarged(getattr(network, name), size) for name in by_task},
    )


def _nearest(
    distances: Int[np.ndarray, "V V"],
    arriving: Int[np.ndarray, "V V"] | None,
    places: Int[np.ndarray, "n 2"],
    kept: int,
) -> Int[np.ndarray, "n kept"]:
    """By the closest two ends, in either direction."""
    size, lists = len(places), []
    ends = places.T[:1] if (places[:, 0] == places[:, 1]).all() else places.T
    tables = [distances] if arriving is None else [distances, arriving]
    for first in range(0, size, _ROWS_AT_ONCE):
        tasks = np.arange(first, min(first + _ROWS_AT_ONCE, size))
        to_places = np.minimum.reduce([table[end[tasks]] for table in tables for end in ends])
        to_tasks = np.minimum.reduce([to_places.take(end, axis=1) for end in ends]).astype(np.int64)
        to_tasks[np.arange(len(tasks)), tasks] = -1
        # Unique keys, so that ties do not depend on NumPy's choice of algorithm.
        keys = np.minimum(to_tasks, 2**62 // size) * size + (np.arange(size) - tasks[:, None]) % size
        nearest = np.sort(np.partition(keys, kept - 1, axis=1)[:, :kept], axis=1)
        lists.append((nearest + tasks[:, None]) % size)
    return np.concatenate(lists)
