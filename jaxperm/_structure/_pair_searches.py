"""Tells whether a sum over pairs is an ordering or an assignment, as each has a search of its own."""

import numpy as np

from jaxperm._structure._structure import Structure
from jaxperm._structure._sums import Margins, Pairs
from jaxperm._structure._trials import Trials

# Scoring every swap takes time by the square of the length.
_LONGEST = 256
_MOST_NEUTRAL = 0.2


def choose_search(trials: Trials, structure: Structure) -> None:
    space, (sums, *others) = trials.problem.space, structure.sums
    is_alone = not others and space.is_permutation and space.ends == (None, None)
    if is_alone and sums and sums.is_trusted and sums.pairs and not sums.links:
        structure.margins = _margins(sums.pairs)
        structure.swaps = not structure.margins and space.max_length <= _LONGEST and _suits_swaps(trials)


def _margins(pairs: Pairs) -> Margins | None:
    """None if more matters than which of two genes comes first."""
    places = np.asarray(pairs.places)
    earlier = np.tri(len(places), k=-1, dtype=bool)
    if (places != places[:1]).any() or any(np.ptp(weights[earlier]) for weights, _ in pairs.products):
        return None
    following = sum(
        (float(weights[1, 0]) * costs for weights, costs in pairs.products), np.zeros(places.shape)
    )
    margins = following - following.T
    if not (widest := abs(margins).sum(axis=1).max()):
        return None
    # A power of two keeps whole numbers exact.
    unit = 2.0 ** np.ceil(np.log2(widest / 2**29))
    return Margins(np.rint(margins / unit).astype(np.int32), np.float32(unit))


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
