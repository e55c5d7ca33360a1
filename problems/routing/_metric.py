"""Distances that are worked out when needed, where a table of them all would be large."""

from typing import Any

import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int, Shaped

from jaxperm.kernels import Pytree


class Metric(Pytree):
    is_symmetric = True
    """Whether the true distances are. Estimates of far ones may still differ with the direction."""

    def __getitem__(self, pair: tuple[Any, Any]) -> Int[np.ndarray, "..."]:
        """On the host, as in a table."""
        raise NotImplementedError

    def between(self, origin: ArrayLike, destination: ArrayLike) -> Shaped[Array, "..."]:
        """On the device."""
        raise NotImplementedError

    def farthest(self) -> Float[np.ndarray, "V"]:
        """No distance from each place is longer."""
        raise NotImplementedError

    def nearest(self, places: Int[np.ndarray, "n 2"], count: int) -> Int[np.ndarray, "n count"]:
        """For the tasks with these ends: each itself, and then the nearest others."""
        raise NotImplementedError
