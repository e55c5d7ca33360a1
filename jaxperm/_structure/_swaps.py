"""Tells whether a sum over pairs is an assignment, which is best searched by swaps alone."""

import numpy as np

from jaxperm._structure._structure import Structure
from jaxperm._structure._trials import Trials

# Scoring every swap takes time by the square of the length.
_LONGEST = 256
_MOST_NEUTRAL = 0.2


def suits_swaps(trials: Trials, structure: Structure) -> bool:
    """In an ordering, an insertion changes less than a swap. On a plateau, the best swap leads nowhere."""
    space, (sums, *others) = trials.problem.space, structure.sums
    if others or not (sums and sums.is_exact and sums.pairs) or sums.links:
        return False
    if not space.is_permutation or space.ends != (None, None) or space.max_length > _LONGEST:
        return False
    rng, swapped, inserted = np.random.default_rng(0), trials.before.copy(), trials.before.copy()
    for one, other in zip(swapped, inserted, strict=True):
        start = rng.integers(space.max_length // 2)
        end = start + space.max_length // 2
        one[[start, end]], other[start : end + 1] = one[[end, start]], np.roll(other[start : end + 1], 1)
    before, *after = (trials.probe(rows)[0][:, 0] for rows in (trials.before, swapped, inserted))
    by_swaps, by_insertions = (abs(one - before) for one in after)
    return bool(by_insertions.mean() > by_swaps.mean() and np.mean(by_swaps == 0) < _MOST_NEUTRAL)
