"""Keeps JAX from `--help`, and CVXPY and Matplotlib from a search."""

from collections.abc import Callable
from functools import partial
from importlib import import_module
from operator import attrgetter
from types import SimpleNamespace
from typing import Any

from jaxperm import PlanFormat


def deferred(package: str | None, module: str, name: str) -> Callable[..., Any]:
    """A function that is imported when it is first called. The name may have dots."""
    return lambda *args, **options: attrgetter(name)(import_module(module, package))(*args, **options)


def checker_reader(package: str | None, reader: str, *for_checker: str) -> Callable[..., Any]:
    """Takes the module that has `read_instance`, and the options that go to `check_plan` instead.

    Nothing of a search is imported or built.
    """

    def read(path: Any, **options: Any) -> Any:
        rules = [options.pop(name) for name in for_checker]
        instance = deferred(package, reader, "read_instance")(path, **options)
        return SimpleNamespace(
            _instance=instance, check=partial(deferred(package, "._checker", "check_plan"), instance, *rules)
        )

    return read


def plan_formats(package: str | None, has_map: bool = False) -> tuple[PlanFormat, ...]:
    """Takes the package whose module `_plan_files` has `FILES`."""

    def method(name: str) -> Callable[..., Any]:
        return deferred(package, "._plan_files", f"FILES.{name}")

    table = PlanFormat(".csv", method("read_table"), method("table_text"))
    on_a_map = PlanFormat(".geojson", method("read_map"), method("map_text"), method("require_map"))
    workbook = PlanFormat(".xlsx", method("read_table"), method("workbook"))
    return (table, workbook, on_a_map) if has_map else (table, workbook)
