"""Amounts as whole numbers, which add up exactly and in any order."""

from collections.abc import Sequence
from typing import TypeVar

import numpy as np
from jaxtyping import Float, Int

LARGEST = 1e15
_MOST_DECIMALS = 9
_Scale = TypeVar("_Scale", int, float)


def decimal_scale(values: Float[np.ndarray, "..."], largest_sum: float) -> int:
    """The least power of ten that makes the values whole, or the greatest that keeps their sums exact."""
    finer = (10**power for power in range(1, _MOST_DECIMALS + 1))
    return first_whole_scale(values, [1, *(scale for scale in finer if largest_sum * scale <= 2**53)])


def first_whole_scale(values: Float[np.ndarray, "..."], scales: Sequence[_Scale]) -> _Scale:
    """The first of the scales that makes the values whole, or else the last."""
    return next((scale for scale in scales[:-1] if _is_whole(values * scale).all()), scales[-1])


def _is_whole(values: Float[np.ndarray, "..."]) -> np.ndarray:
    return np.abs(values - np.rint(values)) <= 4 * np.spacing(np.abs(values))


def rounded_up(values: Float[np.ndarray, "..."]) -> Float[np.ndarray, "..."]:
    """What is whole but for binary noise stays."""
    return np.where(_is_whole(values), np.rint(values), np.ceil(values))


def whole_loads(demands: Float[np.ndarray, "n"], capacity: float) -> tuple[Int[np.ndarray, "n"], int]:
    """Rounds against the search, so that whatever fits there also fits for the checker."""
    values = np.hstack([demands, min(capacity, 2 * demands.sum() + 1)])
    scaled = values * decimal_scale(values, values.sum())
    whole = np.append(rounded_up(scaled[:-1]), -rounded_up(-scaled[-1])).astype(np.int64)
    return np.minimum(whole[:-1], whole[-1]), int(whole[-1])


def in_user_units(whole: int, scale: int) -> int | float:
    return whole if scale == 1 else whole / scale
