"""Keeps JAX from `--help`, and CVXPY and Matplotlib from a search."""

from collections.abc import Callable
from importlib import import_module
from operator import attrgetter
from typing import Any


def deferred(package: str | None, module: str, name: str) -> Callable[..., Any]:
    """A function that is imported when it is first called. The name may have dots."""
    return lambda *args, **options: attrgetter(name)(import_module(module, package))(*args, **options)
