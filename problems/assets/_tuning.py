"""The adaptive parameters of the multi-change mutation."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import export
from jaxtyping import Float

from jaxperm.kernels import iota, quotient, random
from jaxperm.kernels.types import Flag, Index, Key

_FIRST_WEIGHTS, _FEWEST_REMOVED = np.array([1, 1, 0.5], np.float32), np.float32(3)
_TRIALS, _STEP, _HEAVIEST = 4, 0.1, 4


class Tuning(NamedTuple):
    """Each generation tries values of alpha, beta and gamma near the centre. The best of four replace it."""

    centre: Float[Any, "3"] = _FIRST_WEIGHTS
    trial: Float[Any, "3"] = _FIRST_WEIGHTS
    best: Float[Any, "3"] = _FIRST_WEIGHTS
    best_rate: Float[Any, ""] = np.float32(-1)
    trials: Float[Any, ""] = np.float32(0)
    most_removed: Float[Any, ""] = _FEWEST_REMOVED
    """Grows while the front does not."""

    def after(self, key: Key, wins: Index, mutations: Index, advanced: Flag, assets: int) -> "Tuning":
        counts, rate = mutations > 0, quotient(wins, jnp.maximum(mutations, 1))
        leads, trials = counts & (rate > self.best_rate), self.trials + counts
        best, ends = jnp.where(leads, self.trial, self.best), trials == _TRIALS
        centre = jnp.where(ends, best, self.centre)
        trial = jnp.clip(
            centre + _STEP * (random.below(key, iota(3), 3) - 1).astype(jnp.float32), 0, _HEAVIEST
        )
        best_rate = jnp.where(ends, -1, jnp.where(leads, rate, self.best_rate))
        removed = jnp.where(
            advanced, _FEWEST_REMOVED, jnp.minimum(self.most_removed + counts, max(assets, 3))
        )
        return Tuning(centre, trial, best, best_rate, jnp.where(ends, 0, trials), removed)


export.register_namedtuple_serialization(Tuning, serialized_name="jaxperm.assets.Tuning")
