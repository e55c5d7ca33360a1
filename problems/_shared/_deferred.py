"""Keeps JAX from `--help`, and CVXPY and Matplotlib from a search."""

from collections.abc import Callable
from functools import partial
from importlib import import_module
from operator import attrgetter
from types import SimpleNamespace
from typing import Any


def deferred(package: str | None, module: str, name: str) -> Callable[..., Any]:
    """A function that is imported when it is first called. The name may have dots."""
    return lambda *args, **options: attrgetter(name)(import_module(module, package))(*args, **options)


def checker_reader(package: str | None, reader: str) -> Callable[..., Any]:
    """Takes the module that has `read_instance`. Nothing of a search is imported or built."""

    def read(path: Any, **options: Any) -> Any:
        instance = deferred(package, reader, "read_instance")(path, **options)
        return SimpleNamespace(
            _instance=instance, check=partial(deferred(package, "._checker", "check_plan"), instance)
        )

    return read
