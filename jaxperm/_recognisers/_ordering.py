"""Recognises a sum over pairs in which it only matters which of two genes comes first."""

from dataclasses import replace

import numpy as np

from jaxperm._evaluators._evaluator import Evaluator
from jaxperm._evaluators._forms import Ordering
from jaxperm._evaluators._sums import Pairs
from jaxperm._model._space import Space
from jaxperm._recognisers._finding import Finding
from jaxperm._structure._trials import Trials


def only_pairs(space: Space, evaluator: Evaluator) -> Pairs | None:
    """If they are all that the score of a plain permutation depends on."""
    sums, *others = evaluator.sums
    is_alone = not others and space.is_permutation and space.ends == (None, None)
    return sums.pairs if is_alone and sums and sums.is_trusted and not sums.links else None


def recognised(trials: Trials, evaluator: Evaluator) -> Finding | None:
    if not (pairs := only_pairs(trials.problem.space, evaluator)):
        return None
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
    ordering = Ordering(np.rint(margins / unit).astype(np.int32), np.float32(unit))
    return Finding(replace(evaluator, form=ordering))
