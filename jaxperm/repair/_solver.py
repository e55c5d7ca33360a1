"""Solves a CVXPY model within a call's time, and checks what comes back."""

import math
import time
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np

from jaxperm._errors import require_choice

_TOLERANCE = 1e-5
# Building a model and reading its answer take some of the time.
_SOLVING_SHARE = 0.95
# How each solver spells its limits. Any other runs until its worker is ended.
_OPTIONS: dict[str, Callable[[float, float], dict[str, Any]]] = {
    "GUROBI": lambda seconds, gap: {"TimeLimit": seconds, "MIPGap": gap, "Threads": 1},
    "HIGHS": lambda seconds, gap: {"time_limit": seconds, "mip_rel_gap": gap, "threads": 1},
    "SCIP": lambda seconds, gap: {"scip_params": {"limits/time": seconds, "limits/gap": gap}},
    "SCIPY": lambda seconds, gap: {"scipy_options": {"time_limit": seconds, "mip_rel_gap": gap}},
}


@dataclass(frozen=True)
class Outcome:
    """True if the model's variables hold values that satisfy its constraints."""

    found: bool
    proven: bool
    """Whether those are optimal within the gap, or if there are none, whether none exist."""

    def __bool__(self) -> bool:
        return self.found


class Solver:
    """The `solve` that a repair is given."""

    def __init__(self, name: str, seconds: float, reject: Callable[[str], None] = lambda cause: None) -> None:
        self._name, self._deadline, self._reject = name, time.perf_counter() + seconds, reject

    @property
    def seconds_left(self) -> float:
        return max(0.0, self._deadline - time.perf_counter())

    def __call__(self, model: cp.Problem, gap: float = 0.0, seconds: float = math.inf) -> Outcome:
        """Stops at this relative gap, after these seconds, or when the call's time is up."""
        if not self.seconds_left:
            return Outcome(False, False)
        limit = min(seconds, _SOLVING_SHARE * self.seconds_left)
        options = _OPTIONS[self._name](limit, float(gap)) if self._name in _OPTIONS else {}
        started = time.perf_counter()
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                model.solve(solver=self._name, **options)
        except cp.SolverError:
            # Some solvers report running out of time in this way.
            if time.perf_counter() - started < limit:
                raise
            return Outcome(False, False)
        if model.status not in cp.settings.SOLUTION_PRESENT:
            return Outcome(False, model.status == cp.INFEASIBLE)
        # A solver that was stopped early gives values even if it has found nothing.
        is_sound, is_optimal = _holds(model), model.status == cp.OPTIMAL
        if is_optimal and not is_sound:
            self._reject(f"{self._name} returned values that break the model's constraints")
        return Outcome(is_sound, is_sound and is_optimal)


def require_installed(name: str) -> None:
    require_choice("solver", name, cp.installed_solvers())


def _holds(model: cp.Problem) -> bool:
    """Also rounds the whole-number variables."""
    variables = model.variables()
    if any(one.value is None or not np.isfinite(one.value).all() for one in variables):
        return False
    for constraint in (*model.constraints, *(bound for one in variables for bound in one.domain)):
        scale = 1 + max(np.abs(side.value).max(initial=0) for side in constraint.args)
        if np.max(constraint.violation(), initial=0) > _TOLERANCE * min(scale, 1e3):
            return False
    for one in variables:
        if one.attributes["boolean"] is True or one.attributes["integer"] is True:
            whole = np.rint(np.asarray(one.value))
            if np.abs(one.value - whole).max(initial=0) > 10 * _TOLERANCE:
                return False
            one.save_value(whole)
    return True
