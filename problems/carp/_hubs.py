"""Distances in a large street network, without a table of them all.

The places are grouped into cells, each round a hub. A place knows the way to the few hundred places nearest
to its hub, and any other is reached through the hub. So each distance is that of a real way, and those
that a good plan uses are nearly always the shortest. The ways from and to the depot are.
"""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int

from jaxperm.kernels import gather

from ..routing._metric import Metric

# The first two columns of `near`.
HOME, HUB = 0, 1


class Hubs(Metric):
    """Place 0 is where trips start and end. It is the hub of cell 0, and alone there."""

    def __init__(
        self,
        cells: Int[np.ndarray, "V"],
        onward: Int[np.ndarray, "cells V"],
        near: Int[np.ndarray, "V W"],
        is_symmetric: bool,
    ) -> None:
        """`onward` has the way from each hub, or for a near place the complement of its column in `near`."""
        self.cells, self.onward, self.near, self.is_symmetric = cells, onward, near, is_symmetric

    def _distance(self, origin: Any, destination: Any, numbers: Any, read: Any) -> Any:
        onward = read(self.onward.ravel(), read(self.cells, origin) * len(self.cells) + destination)
        column = numbers.where(onward < 0, ~onward, HUB)
        return read(self.near.ravel(), origin * self.near.shape[1] + column) + numbers.maximum(onward, 0)

    def __getitem__(self, pair: tuple[Any, Any]) -> Int[np.ndarray, "..."]:
        return np.asarray(self._distance(*pair, np, np.take), np.int64)

    def between(self, origin: ArrayLike, destination: ArrayLike) -> Int[Array, "..."]:
        ends = jnp.asarray(origin), jnp.asarray(destination)
        return jnp.asarray(self._distance(*ends, jnp, lambda table, at: gather(jnp.asarray(table), at)))

    def farthest(self) -> Float[np.ndarray, "V"]:
        return np.asarray(self.near.max(axis=1) + self.onward.max(axis=1)[self.cells], float)

    def nearest(self, places: Int[np.ndarray, "n 2"], count: int) -> Int[np.ndarray, "n count"]:
        """By the closest two ends."""
        size = len(places)
        keys = self._nearest_tasks(places, count)[places].reshape(size, -1)
        # Both ends may know a task, and then the nearer counts.
        keys = np.take_along_axis(keys, np.lexsort((keys, keys % size)), axis=1)
        tasks, own = keys % size, np.arange(size)[:, None]
        keys[(tasks == np.roll(tasks, 1, axis=1)) | (tasks == own)] = np.iinfo(np.int64).max
        return np.hstack([own, np.sort(keys)[:, : count - 1] % size])

    def _nearest_tasks(self, places: Int[np.ndarray, "n 2"], count: int) -> Int[np.ndarray, "V count"]:
        """For each place: the distances of some, times the number of tasks, plus their own numbers."""
        size, keys = len(places), np.zeros((len(self.cells), count), np.int64)
        for cell, onward in enumerate(self.onward[1:], 1):
            members, columns = np.flatnonzero(self.cells == cell), ~onward[places]
            tasks = np.flatnonzero(columns.max(axis=1) >= 0)
            columns = np.where(columns[tasks] < 0, columns[tasks, ::-1], columns[tasks])
            distances = np.minimum(*(self.near[members][:, end] for end in columns.T)).astype(np.int64)
            own = np.minimum(distances, 2**62 // size) * size + tasks
            keys[members] = np.partition(own, count - 1, axis=1)[:, :count]
        return keys
