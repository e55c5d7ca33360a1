"""Solves a CVXPY model within a call's time, and checks what comes back."""

import math
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import highspy
import numpy as np

from jaxperm._support._errors import require_choice
from jaxperm.repair._scaling import cost_sizes, scaled

_TOLERANCE, _ROUNDING = 1e-5, 1e-12
# Building a model and reading its answer take some of the time.
_SOLVING_SHARE = 0.95
# How each solver spells its limits. Any other runs until its worker is ended.
_OPTIONS: dict[str, Callable[[float, float], dict[str, Any]]] = {
    "GUROBI": lambda seconds, gap: {"TimeLimit": seconds, "MIPGap": gap, "Threads": 1},
    "HIGHS": lambda seconds, gap: {"time_limit": seconds, "mip_rel_gap": gap, "threads": 1},
    "SCIP": lambda seconds, gap: {"scip_params": {"limits/time": seconds, "limits/gap": gap}},
    "SCIPY": lambda seconds, gap: {"scipy_options": {"time_limit": seconds, "mip_rel_gap": gap}},
}
# Of the others, these close the gap by default. The rest may stop at this one.
_EXACT, _USUAL_GAP = ("CBC", "GLPK_MI"), 1e-4


@dataclass(frozen=True)
class Outcome:
    """True if the model's variables hold values that satisfy its constraints."""

    found: bool
    proven: bool
    """Whether those are optimal within the gap, or if there are none, whether none exist."""

    def __bool__(self) -> bool:
        return self.found


class Solver:
    """The `solve` that a repair is given.

    Args:
        name: A solver that CVXPY has installed.
        seconds: The time for all its calls together.
        reject: Is told the cause when the solver's values break the model's constraints.
    """

    def __init__(self, name: str, seconds: float, reject: Callable[[str], None] = lambda cause: None) -> None:
        self._name, self._deadline, self._reject = name, time.perf_counter() + seconds, reject

    @property
    def seconds_left(self) -> float:
        return max(0.0, self._deadline - time.perf_counter())

    def __call__(self, model: cp.Problem, gap: float = 0.0, seconds: float = math.inf) -> Outcome:
        """Stops at this relative gap, after these seconds, or when the call's time is up."""
        if not self.seconds_left:
            return Outcome(False, False)
        deadline = time.perf_counter() + min(seconds, _SOLVING_SHARE * self.seconds_left)
        with warnings.catch_warnings(), _own_threads():
            warnings.simplefilter("ignore")
            return self._solved(model, float(gap), deadline)

    def _solved(self, model: cp.Problem, gap: float, deadline: float) -> Outcome:
        is_whole = model.is_mixed_integer()
        posed = _with_constant(model, self._name) if is_whole and gap else model
        data, chain, inverse = posed.get_problem_data(self._name)
        data, factor, overlooked = scaled(data, scales_rows=is_whole)
        limit = max(deadline - time.perf_counter(), 0)
        options = _OPTIONS[self._name](limit, gap) if self._name in _OPTIONS else {}
        try:
            posed.unpack_results(chain.solve_via_data(posed, data, True, False, options), chain, inverse)
        except cp.SolverError:
            # Some solvers report running out of time in this way.
            if time.perf_counter() < deadline:
                raise
            return Outcome(False, False)
        if posed is not model:
            model.unpack(posed.solution)
        if model.status not in cp.settings.SOLUTION_PRESENT:
            return Outcome(False, model.status == cp.INFEASIBLE)
        # A solver that was stopped early gives values even if it has found nothing.
        is_optimal = model.status == cp.OPTIMAL
        if not _holds(model):
            if is_optimal:
                self._reject(f"{self._name} returned values that break the model's constraints")
            return Outcome(False, False)
        _unscale_prices(model, factor)
        keeps_gap = self._name in (*_OPTIONS, *_EXACT) or not is_whole or gap >= _USUAL_GAP
        is_resolved = overlooked <= max(gap, _ROUNDING) * abs(np.asarray(model.objective.value).item())
        return Outcome(True, is_optimal and keeps_gap and is_resolved)


def _with_constant(model: cp.Problem, solver: str) -> cp.Problem:
    """CVXPY keeps the objective's constant from the solver, whose gap would be relative to the rest alone."""
    data, _, inverse = model.get_problem_data(solver)
    constant, cost = float(inverse[-1][cp.settings.OFFSET]), float(cost_sizes(data).max(initial=0))
    if not (constant and cost):
        return model
    sign, fixed = 1 if isinstance(model.objective, cp.Minimize) else -1, cp.Variable()
    objective = type(model.objective)(model.objective.expr + sign * (cost * fixed - constant))
    return cp.Problem(objective, [*model.constraints, fixed == constant / cost])


@contextmanager
def _own_threads() -> Iterator[None]:
    """HiGHS keeps one pool of threads for the process, and fails if a later solve asks for another size."""
    highspy.Highs.resetGlobalScheduler(True)
    try:
        yield
    finally:
        highspy.Highs.resetGlobalScheduler(True)


def _unscale_prices(model: cp.Problem, factor: float) -> None:
    for price in (price for constraint in model.constraints for price in constraint.dual_variables):
        if factor != 1 and price.value is not None:
            price.save_value(price.value / factor)


def require_installed(name: str) -> None:
    require_choice("solver", name, cp.installed_solvers())


def _holds(model: cp.Problem) -> bool:
    """Rounds the whole-number variables first, as a large coefficient can make much of a small error."""
    variables = model.variables()
    if any(one.value is None or not np.isfinite(one.value).all() for one in variables):
        return False
    for one in variables:
        if one.attributes["boolean"] is True or one.attributes["integer"] is True:
            whole = np.rint(np.asarray(one.value))
            if np.abs(one.value - whole).max(initial=0) > 10 * _TOLERANCE:
                return False
            one.save_value(whole)
    for constraint in (*model.constraints, *(bound for one in variables for bound in one.domain)):
        scale = 1 + max(np.abs(side.value).max(initial=0) for side in constraint.args)
        if np.max(constraint.violation(), initial=0) > _TOLERANCE * min(scale, 1e3):
            return False
    return True
