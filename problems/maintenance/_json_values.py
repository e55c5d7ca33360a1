"""Numbers from JSON values. The challenge's files give some as strings."""

from typing import Any

import numpy as np
from jaxtyping import Float, Int

from jaxperm._errors import InputError

LARGEST, MOST_PERIODS = 1e15, 2**15 - 1


def reals(what: str, given: Any, least: float = -LARGEST, most: float = LARGEST) -> Float[np.ndarray, "k"]:
    if not isinstance(given, list):
        raise InputError(f"{what} must be a list of numbers, not {str(given)[:40]}")
    try:
        values = np.array(given, float)
        if values.ndim == 1 and ((least <= values) & (values <= most)).all():
            return values
    except (TypeError, ValueError, OverflowError):
        pass
    culprit = next(item for item in given if not _is_within(item, least, most))
    raise InputError(f"{what} has {culprit!r:.40}, where a number from {least:g} to {most:g} belongs")


def _is_within(item: Any, least: float, most: float) -> bool:
    try:
        return least <= float(item) <= most
    except (TypeError, ValueError, OverflowError):
        return False


def wholes(what: str, given: Any, least: int, most: int = MOST_PERIODS) -> Int[np.ndarray, "k"]:
    values = reals(what, given, least, most)
    for value in values[values != np.rint(values)]:
        raise InputError(f"{what} has {value:g}, where a whole number belongs")
    return values.astype(np.int32)


def members(what: str, given: Any, *required: str) -> dict[str, Any]:
    if not isinstance(given, dict):
        raise InputError(f"{what} must be a JSON object, not {str(given)[:40]}")
    for key in (key for key in required if key not in given):
        raise InputError(f"{what} has no `{key}`")
    return given
