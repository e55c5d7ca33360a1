"""Customers on the host, with nodes numbered from 0."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from jaxtyping import Float, Int

from jaxperm import InputError
from jaxperm._support._errors import real_number, whole_number
from jaxperm._support._numbers import real_array
from jaxperm._support._types import ONLY_IF_SET

from .._shared._maps import Map, great_circle
from .._shared._units import LARGEST

ROUNDINGS: dict[str, Callable[..., Any]] = {
    "EUC_2D": lambda length: np.floor(length + 0.5),
    "CEIL_2D": np.ceil,
    "FLOOR_2D": np.floor,
    "EXACT_2D": np.positive,
    "GEO": lambda length: np.floor(length + 1),
}
CHOSEN_ROUNDINGS = {"none": "EXACT_2D", "nearest": "EUC_2D", "up": "CEIL_2D", "down": "FLOOR_2D"}


@dataclass(frozen=True, eq=False)
class Instance:
    source: str = field(compare=False)
    ids: list[Any]
    demands: Float[np.ndarray, "N"]
    capacity: float
    depot: int
    geometry: Float[np.ndarray, "N 2"] | Float[np.ndarray, "N N"]
    rounding: str | None
    """How distances come from coordinates, or None for a matrix of them, in which infinity closes a road."""
    radius: float | None = field(default=None, metadata=ONLY_IF_SET)
    """Of the globe, if the coordinates are longitudes and latitudes."""
    fleet: int | None = field(default=None, metadata=ONLY_IF_SET)
    longest: float | None = field(default=None, metadata=ONLY_IF_SET)
    """The limit on a route's distance and service times together."""
    services: Float[np.ndarray, "N"] | None = field(default=None, metadata=ONLY_IF_SET)
    map: Map | None = field(default=None, compare=False)

    @property
    def plane(self) -> Float[np.ndarray, "N 2"] | None:
        return self.geometry if self.rounding and not self.radius else None

    def distances(
        self, origins: Int[np.ndarray, "..."], destinations: Int[np.ndarray, "..."]
    ) -> Float[np.ndarray, "..."]:
        if self.rounding is None:
            return np.where(origins == destinations, 0, self.geometry[origins, destinations])
        if self.radius:
            arcs = great_circle(self.geometry[origins], self.geometry[destinations], self.radius)
            return np.where(origins == destinations, 0, ROUNDINGS[self.rounding](arcs))
        x, y = self.geometry.T
        return ROUNDINGS[self.rounding](
            np.sqrt((x[origins] - x[destinations]) ** 2 + (y[origins] - y[destinations]) ** 2)
        )


def instance_from(distances: Any, demands: Any, capacity: float, depot: int) -> Instance:
    matrix, amounts = real_array("distances", distances), real_array("demands", demands)
    if amounts.ndim != 1 or len(amounts) < 2 or matrix.shape != amounts.shape * 2:
        raise InputError(
            f"expected N demands and N x N distances, N at least 2, not {amounts.shape} and {matrix.shape}"
        )
    capacity = real_number("the capacity", capacity, 0, LARGEST)
    depot = whole_number("depot", depot, 0, len(amounts) - 1)
    np.fill_diagonal(matrix, 0)
    amounts[depot], matrix[matrix > LARGEST] = 0, np.inf
    for name, values, most in (("distances", matrix, np.inf), ("demands", amounts, capacity)):
        for place in np.argwhere(~((values >= 0) & (values <= most))):
            raise InputError(
                f"{name}{place.tolist()} is {values[tuple(place)]:g}; it must be from 0 to {most:g}"
            )
    return Instance("the instance", list(range(len(amounts))), amounts, capacity, depot, matrix, None)


def services_from(given: Any, size: int, max_length: float | None) -> Float[np.ndarray, "N"] | None:
    if given is None:
        return None
    if max_length is None:
        raise InputError("service_times count only towards max_length, so give that too")
    times = real_array("service_times", given)
    if times.shape not in ((), (size,)) or not ((times >= 0) & (times <= LARGEST)).all():
        raise InputError(f"service_times must be one number or {size}, from 0 to {LARGEST:g}")
    return np.broadcast_to(times, size)
