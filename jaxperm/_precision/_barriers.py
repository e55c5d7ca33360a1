"""Gives a finite cost to what a problem forbids, so that a move which uses less of it counts as a gain."""

from typing import Any

import numpy as np

from jaxperm._precision._evaluation import Evaluation, Precision
from jaxperm._precision._precision_check import PrecisionCheck
from jaxperm._precision._samples import random_sample

ENDLESS = 2.0**53
"""From here on, float64 no longer tells whole numbers apart."""
_SAMPLES, _MOST_SENTINELS, _MOST_RAISED = 16, 2, 1000


def softened(precision_check: PrecisionCheck, precision: Precision) -> Evaluation | None:
    """None if nothing is forbidden by infinity, NaN or a huge number, or if the function tests for those."""
    evaluation = precision_check.evaluation
    barred = [one for one in evaluation.arrays() if _barriers(one).any()]
    if not barred:
        return None
    space, rng = evaluation.problem.space, np.random.default_rng(0)
    samples = [random_sample(space, rng) for _ in range(_SAMPLES)]
    true = precision_check.columns(precision, samples)
    is_ordinary = abs(true) < ENDLESS
    # A lone infinity is more often the start of a minimum, or the mark of no limit.
    largest = None if is_ordinary.all() else max(map(_largest_ordinary, evaluation.arrays()))
    if largest is None and not any(np.ndim(one) for one in barred):
        return None
    worse = 1 if next(iter(evaluation.problem.searched.values())) == "min" else -1

    def tried(factor: float) -> tuple[Evaluation, np.ndarray]:
        own = evaluation.with_data(lambda array: _lowered(array, factor, largest, worse))
        return own, PrecisionCheck(own).columns(precision, samples)

    factor = 2 * space.max_length
    candidate, values = tried(factor)
    if not is_ordinary.all():
        raised = _shortfall(values, tried(1)[1])
        candidate, values = tried(factor * raised) if raised > 1 else (candidate, values)
    agrees = np.allclose(values[is_ordinary], true[is_ordinary], rtol=1e-5, atol=0)
    return candidate if agrees and (abs(values) < ENDLESS).all() else None


def _barriers(array: Any) -> np.ndarray:
    """Many different huge numbers are data, such as times in nanoseconds."""
    if getattr(getattr(array, "dtype", np.dtype(float)), "kind", "") not in ("i", "f") or not np.size(array):
        return np.array(False)
    values = np.asarray(array)
    if float(values.min()) > -ENDLESS and float(values.max()) < ENDLESS:
        return np.array(False)
    is_huge = np.isfinite(values) & (abs(values.astype(float)) >= ENDLESS)
    return ~np.isfinite(values) | (is_huge & (len(np.unique(values[is_huge])) <= _MOST_SENTINELS))


def _largest_ordinary(array: Any) -> float:
    if getattr(getattr(array, "dtype", np.dtype(float)), "kind", "") not in ("i", "f"):
        return 0.0
    sizes = abs(np.asarray(array, float))
    return float(sizes[sizes < ENDLESS].max(initial=0))


def _lowered(array: Any, factor: float, largest_of_all: float | None, worse: int) -> Any:
    is_barrier = _barriers(array)
    if not is_barrier.any() or (largest_of_all is None and not np.ndim(array)):
        return array
    values = np.asarray(array)
    # A table of nothing but zeros and barriers takes its scale from the others.
    cost = np.ceil(factor * (_largest_ordinary(values) or largest_of_all or 1))
    signs = np.where(np.isnan(values), worse, np.sign(values))
    lowered = np.where(is_barrier, (signs * min(cost, ENDLESS / 2)).astype(values.dtype), values)
    return lowered.item() if isinstance(array, float) else lowered


def _shortfall(values: np.ndarray, base: np.ndarray) -> float:
    """By what factor a barrier must rise to outweigh all else, if its table has little weight."""
    needed = 1.0
    with np.errstate(all="ignore"):
        for own, others in zip(values.T, base.T, strict=True):
            steps = np.diff(np.sort(np.hstack([abs(own - others), 0])))
            if len(steps := steps[steps > 1e-3 * steps.sum()]):
                needed = max(needed, abs(others).max() / steps.min())
    return min(needed, _MOST_RAISED)
