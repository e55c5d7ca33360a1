"""What the built-in problems have in common."""

from collections.abc import Mapping
from importlib import import_module
from typing import TYPE_CHECKING, Any, ClassVar

from jaxperm import InputError, Problem, Verdict

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class BuiltIn(Problem):
    """Keeps the instance as it was read, for the modules `_checker` and `_picture` of its package."""

    host_only: ClassVar[tuple[str, ...]] = ("_instance",)
    _data_as_read: ClassVar[tuple[str, ...]] = ("_instance",)
    _instance: Any

    def check(self, plan: Mapping[str, Any]) -> Verdict:
        verdict: Verdict = self._module("_checker").check_plan(self._instance, plan)
        return verdict

    def draw(self, plan: Mapping[str, Any], ax: "Axes") -> None:
        self._module("_picture").draw_plan(self._instance, plan, ax)

    def _keep(self, instance: Any, kind: type) -> None:
        if not isinstance(instance, kind):
            raise InputError(f"use {type(self).__name__}.read(path) to make this problem from a file")
        self._instance = instance

    def _module(self, name: str) -> Any:
        """Users may subclass a problem in a package of their own."""
        home = next(
            kind.__module__ for kind in type(self).__mro__ if kind.__module__.startswith(f"{__package__}.")
        )
        return import_module(f"..{name}", home)
