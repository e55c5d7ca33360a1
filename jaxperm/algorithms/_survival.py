"""NSGA-II's order of merit, with Deb's constrained domination."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Int

from jaxperm._model._population import Digest, Scores, is_repeat
from jaxperm.kernels import sort_order
from jaxperm.pareto._crowding import crowding_distance
from jaxperm.pareto._ranking import rank


@jax.jit
def best_first(scores: Scores, hashes: Digest) -> Int[Array, "N"]:
    """Feasible individuals by front and crowding, then the others by violation, then repeated sequences.

    Ties keep their order. Only the first half of the result is exact.
    """
    repeats, penalty = is_repeat(hashes), scores.penalty
    points = jnp.where(jnp.isfinite(penalty)[:, None], scores.objectives, 0)
    if points.shape[1] == 1:
        return sort_order(repeats, penalty, points[:, 0])
    fronts = rank(points, (penalty == 0) & ~repeats, needed=len(points) // 2).fronts
    return sort_order(repeats, penalty, fronts, -crowding_distance(points, fronts))
