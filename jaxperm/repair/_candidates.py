"""The order in which individuals deserve a repair."""

import moocore
import numpy as np
from jaxtyping import Int

from jaxperm._model._population import Scores


def deserving(select: str, scores: Scores, rng: np.random.Generator) -> Int[np.ndarray, "k"]:
    """Rows, with ties in random order. Those with an unusable score are left out."""
    objectives, violation = np.asarray(scores.objectives, float), scores.penalty_on_host()
    rows = rng.permutation(np.flatnonzero(np.isfinite(violation)))
    if select == "random":
        return rows
    if select == "nearly-feasible":
        rows = rows[violation[rows] > 0]
    ranks = objectives[:, 0].copy()
    if objectives.shape[1] > 1 and len(feasible := rows[violation[rows] == 0]):
        ranks[feasible] = moocore.pareto_rank(objectives[feasible])
    return rows[np.lexsort((ranks[rows], violation[rows]))]


def improves(answer: Scores, source: Scores) -> bool:
    """Less violation, or the same and a gain in some objective."""
    gain = source.violations.sum() - answer.violations.sum()
    is_usable = np.isfinite(answer.objectives).all()
    return bool(is_usable and (gain > 0 or (gain == 0 and (answer.objectives < source.objectives).any())))
