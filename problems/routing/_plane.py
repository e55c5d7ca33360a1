"""Distances that are computed from coordinates."""

from collections.abc import Iterable
from copy import copy
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int

from jaxperm.kernels import gather

from .._shared._size_classes import enlarged
from ._metric import Metric

# A whole distance is |floor(length * scale * sign + offset)|.
_SIGN_AND_OFFSET = {"CEIL_2D": (-1, 0.0), "FLOOR_2D": (1, 0.0)}


class Plane(Metric):
    """It computes in float64, so that it rounds as the checker does."""

    def __init__(
        self, points: Float[np.ndarray, "V 2"], scale: float, rounding: str, rounds_up: bool
    ) -> None:
        is_exact = rounding == "EXACT_2D"
        sign, offset = _SIGN_AND_OFFSET.get("CEIL_2D" if is_exact and rounds_up else rounding, (1, 0.5))
        self.x, self.y = np.array(points.T, np.float64)
        self.factor, self.offset = np.float64(sign * (scale if is_exact else 1)), np.float64(offset)
        # Whole distances beside fractional service times.
        self.unit = None if is_exact or scale == 1 else np.float64(scale)

    def _whole(self, steps: Iterable[Any], numbers: Any) -> Any:
        across, up = steps
        whole = abs(numbers.floor(numbers.sqrt(across * across + up * up) * self.factor + self.offset))
        return whole if self.unit is None else whole * self.unit

    def __getitem__(self, pair: tuple[Any, Any]) -> Int[np.ndarray, "..."]:
        return self._whole((axis[pair[0]] - axis[pair[1]] for axis in (self.x, self.y)), np).astype(np.int64)

    def between(self, origin: ArrayLike, destination: ArrayLike) -> Float[Array, "..."]:
        ends = jnp.asarray(origin), jnp.asarray(destination)
        steps = (jnp.subtract(*(gather(jnp.asarray(axis), end) for end in ends)) for axis in (self.x, self.y))
        return self._whole(steps, jnp)

    def padded(self, places: int) -> "Plane":
        larger = copy(self)
        larger.x, larger.y = enlarged(self.x, places), enlarged(self.y, places)
        return larger

    def farthest(self) -> Float[np.ndarray, "V"]:
        return self._whole(
            (np.maximum(axis - axis.min(), axis.max() - axis) for axis in (self.x, self.y)), np
        )

    def nearest(self, places: Int[np.ndarray, "n 2"], count: int) -> Int[np.ndarray, "n count"]:
        # Slow to import, and arc routing has no need of it.
        from scipy.spatial import KDTree

        points, own = np.column_stack([self.x, self.y])[places[:, 0]], np.arange(len(places))[:, None]
        found = KDTree(points).query(points, range(1, count + 1), workers=-1)[1]
        # Where places coincide, a place need not be found first, or at all.
        others = np.take_along_axis(found, np.argsort(found == own, axis=1, kind="stable"), axis=1)
        return np.hstack([own, others[:, :-1]])
