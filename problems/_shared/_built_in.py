"""What the built-in problems have in common."""

from collections.abc import Callable, Mapping
from os import PathLike
from typing import TYPE_CHECKING, Any, ClassVar

from jaxperm import InputError, Problem, Repair, Verdict

if TYPE_CHECKING:
    from matplotlib.axes import Axes

AnyPath = str | PathLike[str]
# For when a worker solves the whole instance, and the population only takes in its answers.
IDLE: dict[str, Any] = {"population": 2, "crossovers": (), "mutations": ()}


def one_long_call(method: str, synchronous: bool = True) -> Repair:
    return Repair(method=method, share=1e-9, seconds=1e6, time_share=1, synchronous=synchronous)


class BuiltIn(Problem):
    """Keeps the instance as it was read, for its checker and its picture."""

    host_only: ClassVar[tuple[str, ...]] = ("_instance",)
    identified_by: ClassVar[tuple[str, ...]] = ("_instance",)
    _instance: Any
    _check_plan: ClassVar[Callable[..., Verdict]]
    _draw_plan: ClassVar[Callable[..., None]]

    def check(self, plan: Mapping[str, Any]) -> Verdict:
        return type(self)._check_plan(self._instance, plan)

    def draw(self, plan: Mapping[str, Any], ax: "Axes") -> None:
        type(self)._draw_plan(self._instance, plan, ax)

    def _keep(self, instance: Any, kind: type) -> None:
        if not isinstance(instance, kind):
            raise InputError(f"use {type(self).__name__}.read(path) to make this problem from a file")
        self._instance = instance
