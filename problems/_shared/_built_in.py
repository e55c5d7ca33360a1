"""What the built-in problems have in common."""

from collections.abc import Callable, Collection, Mapping
from copy import copy
from os import PathLike
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
from jaxtyping import Int
from numpy.typing import ArrayLike

from jaxperm import InputError, Problem, Repair, Verdict
from jaxperm._support._authorship import is_users

from ._deferred import deferred

if TYPE_CHECKING:
    from matplotlib.axes import Axes

AnyPath = str | PathLike[str]
PathOrFrame = Any
"""A path, or a pandas DataFrame."""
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
    _parts_that_pad: ClassVar[tuple[str, ...]] = ()
    _holds_faulty_plans: ClassVar[bool] = False
    """Whether its sequences can stand for plans that exceed a limit."""

    def check(self, plan: Mapping[str, Any]) -> Verdict:
        return type(self)._check_plan(self._instance, plan)

    def draw(self, plan: Mapping[str, Any], ax: "Axes") -> None:
        self._beside_the_instance("._picture", "draw_plan")(self._instance, plan, ax)

    def save_plan(self, plan: Mapping[str, Any], path: AnyPath) -> None:
        """Writes a `plan` as a table if `path` ends in .csv or .xlsx, or as a map if it ends in .geojson."""
        self._beside_the_instance("._plan_files", "FILES.save")(self, plan, path)

    def _sheets(self, plan: Mapping[str, Any]) -> dict[str, Any]:
        return dict(self._beside_the_instance("._plan_files", "FILES.sheets")(self, plan))

    def _read_plan(self, table: PathOrFrame) -> dict[str, Any]:
        return dict(self._beside_the_instance("._plan_files", "FILES.read_table")(table, self)["plan"])

    def _sequence_of(self, plan: Mapping[str, Any]) -> Int[np.ndarray, "length"]:
        if "sequence" in plan:
            return super()._sequence_of(plan)
        faults = self.check(plan).faults
        if faults and not self._holds_faulty_plans:
            raise InputError(faults[0])
        try:
            return np.asarray(self._encoded(plan), np.int64)
        except (LookupError, TypeError, ValueError) as error:
            raise InputError([*faults, str(error)][0]) from error

    def _encoded(self, plan: Mapping[str, Any]) -> ArrayLike:
        """Takes a plan of the right form. Raises ValueError or LookupError if no sequence stands for it."""
        raise NotImplementedError

    def _beside_the_instance(self, module: str, name: str) -> Callable[..., Any]:
        return deferred(type(self._instance).__module__.rpartition(".")[0], module, name)

    def in_size_class(self, parts: Collection[str]) -> Self | None:
        pads = set(parts) <= set(self._parts_that_pad) and not self._has_foreign_code()
        if not (changes := pads and self._padded_attributes()):
            return None
        larger = copy(self)
        vars(larger).update(changes)
        return larger

    def _has_foreign_code(self) -> bool:
        """A user's own would expect the sizes of the instance."""
        owners = [self, *type(self).__mro__]
        members = [one for owner in owners for name, one in vars(owner).items() if name[:2] != "__"]
        members += [type(self), *self.mutations.values(), *self.local_searches.values()]
        return any(is_users(one) for one in members if callable(one))

    @property
    def _has_foreign_scores(self) -> bool:
        return is_users(self.evaluate)

    def _padded_attributes(self) -> dict[str, Any]:
        return {}

    def _keep(self, instance: Any, kind: type) -> None:
        if not isinstance(instance, kind):
            raise InputError(f"use {type(self).__name__}.read(path) to make this problem from a file")
        self._instance = instance
