"""Recognises a sum over pairs that is best searched by swaps alone."""

from dataclasses import replace

import numpy as np

from jaxperm._evaluators._evaluator import Evaluator
from jaxperm._evaluators._forms import Assignment
from jaxperm._recognisers._finding import Finding
from jaxperm._recognisers._ordering import only_pairs
from jaxperm._structure._trials import Trials

# Scoring every swap takes time by the square of the length.
_LONGEST = 256
_MOST_NEUTRAL = 0.2


def recognised(trials: Trials, evaluator: Evaluator) -> Finding | None:
    space = trials.problem.space
    if only_pairs(space, evaluator) and space.max_length <= _LONGEST and _suits_swaps(trials):
        return Finding(replace(evaluator, form=Assignment()))
    return None


def _suits_swaps(trials: Trials) -> bool:
    """Not if an insertion changes less than a swap, nor on a plateau, where the best swap leads nowhere."""
    space = trials.problem.space
    rng, swapped, inserted = np.random.default_rng(0), trials.before.copy(), trials.before.copy()
    for one, other in zip(swapped, inserted, strict=True):
        start = rng.integers(space.max_length // 2)
        end = start + space.max_length // 2
        one[[start, end]], other[start : end + 1] = one[[end, start]], np.roll(other[start : end + 1], 1)
    before, *after = (trials.probe(rows)[0][:, 0] for rows in (trials.before, swapped, inserted))
    by_swaps, by_insertions = (abs(one - before) for one in after)
    return bool(by_insertions.mean() > by_swaps.mean() and np.mean(by_swaps == 0) < _MOST_NEUTRAL)
