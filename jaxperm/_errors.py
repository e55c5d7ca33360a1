"""The errors that users see, and the checks that raise them."""

import difflib
import math
import sys
import traceback
import warnings
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from itertools import takewhile
from numbers import Integral, Real
from typing import Any


class InputError(ValueError):
    """A file, option or argument that cannot be used. The message names the place and the cause."""


class ProblemError(TypeError):
    """A problem class that does not follow the protocol. The message says how to mend it."""


class HostLostError(ConnectionError):
    """Another process of a search over several hosts has stopped."""


@contextmanager
def located(place: str | None) -> Iterator[None]:
    """Puts the place in front of an InputError's message."""
    try:
        yield
    except InputError as error:
        if place is None:
            raise
        raise InputError(f"{place}: {error}") from error


def require_choice(what: str, name: Any, known: Collection[str]) -> None:
    if isinstance(name, str) and name in known:
        return
    close = difflib.get_close_matches(str(name).lower(), known, n=1)
    hint = f"Did you mean {close[0]!r}? " if close else ""
    raise InputError(f"unknown {what} {name!r}. {hint}Choose from: {', '.join(known)}")


def whole_number(what: str, value: Any, least: int, most: int = 2**31 - 1) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or not least <= int(value) <= most:
        raise InputError(f"{what} must be a whole number from {least} to {most:,}, not {value!r}")
    return int(value)


def real_number(what: str, value: Any, least: float = -math.inf, most: float = math.inf) -> float:
    is_number = isinstance(value, Real) and not isinstance(value, bool)
    plain = value.item() if hasattr(value, "dtype") and is_number else value
    if not is_number or not max(least, -sys.float_info.max) <= plain <= min(most, sys.float_info.max):
        span = f" from {least:g} to {most:g}" if most < math.inf else f" of at least {least:g}"
        raise InputError(f"{what} must be a finite number{span if least > -math.inf else ''}, not {value!r}")
    return float(value)


def warn_caller(message: str) -> None:
    """Points at the first line outside jaxperm, however deep the call."""
    frames = (frame.f_globals.get("__name__", "") for frame, _ in traceback.walk_stack(sys._getframe()))
    depth = sum(1 for _ in takewhile(lambda module: module.startswith("jaxperm."), frames))
    warnings.warn(message, RuntimeWarning, stacklevel=depth + 1)
