"""The errors that users see, and the checks that raise them."""

import difflib
import math
import sys
import traceback
import warnings
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from importlib import import_module
from itertools import takewhile
from numbers import Integral, Real
from types import ModuleType
from typing import Any

USERS_MODULES = "_jaxperm_user_"
"""How the names start under which the Python files of users are imported."""


class InputError(ValueError):
    """A file, option or argument that cannot be used. The message names the place and the cause."""


class NewerFormatError(InputError):
    """A file that a later release has written."""


class ProblemError(TypeError):
    """A problem class that does not follow the protocol. The message says how to mend it."""


class HostLostError(ConnectionError):
    """Another process of a search over several hosts has stopped."""


class Note(Warning):
    """Says how an input was taken, where that is no cause for doubt."""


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
    choices = f"Choose from: {', '.join(known)}" if known else "There are none"
    raise InputError(f"unknown {what} {name!r}. {hint}{choices}")


def require_directions(words: Iterable[Any]) -> None:
    for word in words:
        require_choice("direction", word, ("min", "max"))


def require_kind(what: str, value: Any, kind: Any, expected: str) -> None:
    if not isinstance(value, kind):
        raise InputError(f"{what} must be {expected}, not {value!r:.60}")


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


def described(error: BaseException, place: str | None = None) -> str:
    """In one line. For a fault in the user's own code, with the line that raised it."""
    if isinstance(error, InputError | ProblemError):
        return str(error)
    line = users_line(error)
    text = f"{type(error).__name__}: {str(error).partition(chr(10))[0]}" + (f" ({line})" if line else "")
    return f"{place}: {text}" if place else text


def users_line(error: BaseException) -> str | None:
    """The last place on the error's way that is in a Python file of the user's."""
    places = [
        f"{frame.f_globals.get('__file__')}, line {line}"
        for frame, line in traceback.walk_tb(error.__traceback__)
        if frame.f_globals.get("__name__", "").startswith(USERS_MODULES)
    ]
    return places[-1] if places else None


def extra(module: str, name: str, purpose: str) -> ModuleType:
    """Imports a library that only one of jaxperm's extras installs."""
    try:
        return import_module(module)
    except ImportError as error:
        raise InputError(f"{purpose} needs {module}. Install jaxperm with its extra [{name}]") from error


def warn_caller(message: str) -> None:
    """Points at the first line outside jaxperm, however deep the call."""
    frames = (frame.f_globals.get("__name__", "") for frame, _ in traceback.walk_stack(sys._getframe()))
    depth = sum(1 for _ in takewhile(lambda module: module.startswith("jaxperm."), frames))
    warnings.warn(message, RuntimeWarning, stacklevel=depth + 1)
