"""Finds the scan along the sequence that does most of the work, and tells whether it may be a makespan."""

from typing import NamedTuple

import numpy as np

from jaxperm._evaluators._evaluator import Evaluator
from jaxperm._model._space import bounds_of
from jaxperm._structure import _fitting
from jaxperm._structure._bends import WAITING, may_hide_something
from jaxperm._structure._fitting import FEWEST_SAMPLES, Column
from jaxperm._structure._probe import Rows
from jaxperm._structure._trials import Trials
from jaxperm._tracing._graph import Step
from jaxperm.kernels._native import work_of

_MAKESPAN_GENES = 2**15


class Scan(NamedTuple):
    number: int
    """Among the steps of the traced function."""
    trips: int


class Makespan(NamedTuple):
    """A scan, and samples whose values a form must give but for a constant and this error."""

    scan: int
    rows: Rows
    values: Column
    error: float


def heaviest_scan(trials: Trials, evaluator: Evaluator) -> Scan | None:
    """Among the steps for the scores that no sum explains."""
    steps, length = trials.steps_for(evaluator.unexplained), trials.problem.space.max_length
    scans = [
        Scan(at, step.equation.params["length"]) for at, step in steps.items() if _is_along(step, length)
    ]
    return max(scans, key=lambda scan: work_of(steps[scan.number].equation, 1), default=None)


def _is_along(step: Step, length: int) -> bool:
    params = step.equation.params
    is_scan = step.equation.primitive.name == "scan" and not params["reverse"] and not step.equation.effects
    return is_scan and step.outputs[0].varies and abs(params["length"] - length) <= 3


def possible_makespan(trials: Trials, evaluator: Evaluator) -> Makespan | None:
    """If the only score is the end of a scan, whose only bends are waits."""
    space, score = trials.problem.space, trials.probe.scores[0]
    is_plain = np.array_equal(*bounds_of(space)) and space.ends == (None, None)
    is_an_end = len(score.summands) == 1 and score.summands[0].is_an_end
    if not (is_plain and is_an_end and len(evaluator.sums) == 1 and not trials.distrusted):
        return None
    scan = heaviest_scan(trials, evaluator)
    if not scan or scan.trips != space.max_length:
        return None
    rows, values = trials.varied.rows, trials.varied.values[0]
    graph, (plain,) = trials.plain
    # Taking a gene apart into its node and its mode tests for a remainder.
    allowed = WAITING | {"ne"} if space.modes else WAITING
    if not np.isfinite(values).all() or may_hide_something(graph, plain.whole.node, space, None, allowed):
        return None
    error = _fitting.tolerance(values[:, 0], score.whole.node.dtype, scan.trips)
    size = _MAKESPAN_GENES // scan.trips + FEWEST_SAMPLES
    return Makespan(scan.number, rows[:size], values[:size, 0], error) if trials.has_time() else None
