"""Numbers from JSON values. The challenge's files give some as strings."""

import reprlib
from collections.abc import Iterable
from typing import Any

import numpy as np
from jaxtyping import Float, Int

from jaxperm import InputError
from jaxperm._files.text import plain_name

from .._shared._units import LARGEST

# Tables grow with the square of the periods. The challenge has at most 365, and under 1,000 scenarios.
MOST_PERIODS, MOST_SCENARIOS = 2**12, 2**16
_LARGEST_WHOLE = 2**15 - 1


def reals(what: str, given: Any, least: float = -LARGEST, most: float = LARGEST) -> Float[np.ndarray, "k"]:
    if not isinstance(given, list | np.ndarray):
        raise InputError(f"{what} must be a list of numbers, not {reprlib.repr(given)}")
    try:
        values = np.asarray(given, float)
        if values.ndim == 1 and least <= values.min(initial=least) and values.max(initial=most) <= most:
            return values
    except (TypeError, ValueError, OverflowError):
        pass
    culprit = next(item for item in given if not _is_within(item, least, most))
    raise InputError(f"{what} has {reprlib.repr(culprit)}, where a number from {least:g} to {most:g} belongs")


def _is_within(item: Any, least: float, most: float) -> bool:
    try:
        return least <= float(item) <= most
    except (TypeError, ValueError, OverflowError):
        return False


def wholes(what: str, given: Any, least: int, most: int = _LARGEST_WHOLE) -> Int[np.ndarray, "k"]:
    values = reals(what, given, least, most)
    for value in values[values != np.rint(values)]:
        raise InputError(f"{what} has {value:g}, where a whole number belongs")
    return values.astype(np.int32)


def members(what: str, given: Any, *required: str) -> dict[str, Any]:
    if not isinstance(given, dict):
        raise InputError(f"{what} must be a JSON object, not {reprlib.repr(given)}")
    if any(key not in given for key in required):
        given = {known_key(key, required): value for key, value in given.items()}
    for key in (key for key in required if key not in given):
        raise InputError(f"{what} has no `{key}`")
    return given


def known_key(key: str, known: Iterable[str]) -> str:
    """As the challenge spells it."""
    return next((name for name in known if plain_name(name) == plain_name(key)), key)
