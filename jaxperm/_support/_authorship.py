"""Tells a user's code from jaxperm's, which is known by its source and needs no tracing or checking."""

import functools
from typing import Any


def is_users(code: Any) -> bool:
    """Of a function or a class."""
    while isinstance(code, functools.partial):
        code = code.func
    if isinstance(code, type):
        return not code.__module__.startswith("jaxperm.")
    # Not by `__module__`, which a decorator of the user's copies.
    inner = code if hasattr(code, "__globals__") else getattr(code, "__wrapped__", None)
    return not getattr(inner, "__globals__", {}).get("__name__", "").startswith("jaxperm.")


def built_in_bases(problem: object) -> list[type]:
    """The classes of built-in problems that it belongs to."""
    return [kind for kind in type(problem).__mro__ if kind.__module__.startswith("jaxperm.problems.")]
