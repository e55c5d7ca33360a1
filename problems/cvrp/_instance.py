"""Customers on the host, with nodes numbered from 0."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from jaxtyping import Float, Int

from jaxperm import InputError
from jaxperm._support._errors import real_number, whole_number
from jaxperm._support._numbers import real_array

from .._shared._units import LARGEST

ROUNDINGS: dict[str, Callable[..., Any]] = {
    "EUC_2D": lambda length: np.floor(length + 0.5),
    "CEIL_2D": np.ceil,
    "FLOOR_2D": np.floor,
    "EXACT_2D": np.positive,
}


@dataclass(frozen=True, eq=False)
class Instance:
    source: str = field(compare=False)
    ids: list[int]
    demands: Float[np.ndarray, "N"]
    capacity: float
    depot: int
    geometry: Float[np.ndarray, "N 2"] | Float[np.ndarray, "N N"]
    rounding: str | None
    """How distances come from coordinates, or None if `geometry` is a matrix of them."""

    @property
    def points(self) -> Float[np.ndarray, "N 2"] | None:
        return self.geometry if self.rounding else None

    def distances(
        self, origins: Int[np.ndarray, "..."], destinations: Int[np.ndarray, "..."]
    ) -> Float[np.ndarray, "..."]:
        if self.rounding is None:
            return np.where(origins == destinations, 0, self.geometry[origins, destinations])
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
    amounts[depot] = 0
    for name, values, most in (("distances", matrix, LARGEST), ("demands", amounts, capacity)):
        for place in np.argwhere(~((values >= 0) & (values <= most))):
            raise InputError(
                f"{name}{place.tolist()} is {values[tuple(place)]:g}; it must be from 0 to {most:g}"
            )
    return Instance("the instance", list(range(len(amounts))), amounts, capacity, depot, matrix, None)
