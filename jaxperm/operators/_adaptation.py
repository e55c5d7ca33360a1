"""Operator probabilities that follow success.

The rules are from Michalak, "Auto-adaptation of Genetic Operators for Multi-objective Optimization in
the Firefighter Problem".
"""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float, Int

from jaxperm._kernel import iota
from jaxperm._population import Scores

RULES = ("uniform", "raw-score", "success-rate")


class Record(NamedTuple):
    """For each operator, the children that it has made and the improvements among them."""

    uses: Float[Array, "K"]
    wins: Float[Array, "K"]

    @classmethod
    def empty(cls, operators: int) -> "Record":
        return cls(jnp.zeros(operators, jnp.float32), jnp.zeros(operators, jnp.float32))

    def add(self, choice: Int[Array, "P"], wins: Int[Array, "P"], memory: ArrayLike) -> "Record":
        """A choice of K, for no operator, counts for none."""
        used = choice[None] == iota(len(self.uses))[:, None]
        kept = jnp.asarray(memory, jnp.float32)
        return Record(
            self.uses * kept + used.sum(axis=1).astype(jnp.float32),
            self.wins * kept + jnp.where(used, wins[None], 0).sum(axis=1).astype(jnp.float32),
        )

    def probabilities(self, rule: str, floor: ArrayLike) -> Float[Array, "K"]:
        """Every operator gets `floor`, and the rest goes by merit; evenly while none has any."""
        operators = len(self.uses)
        merit = {
            "uniform": jnp.ones_like(self.wins),
            "raw-score": self.wins,
            "success-rate": jnp.where(self.uses > 0, self.wins / self.uses, 0),
        }[rule]
        share = jnp.where(merit.sum() > 0, merit / merit.sum(), 1 / max(operators, 1))
        least = jnp.asarray(floor, jnp.float32)
        return least + (1 - operators * least) * share


def improvements(after: Scores, before: Scores) -> Int[Array, "P"]:
    """The number of objectives that got better. A change of the total violation decides for them all."""
    objectives = after.objectives.shape[1]
    better = jnp.sum(after.objectives < before.objectives, axis=1, dtype=jnp.int32)
    new, old = after.penalty, before.penalty
    return jnp.where(new < old, objectives, jnp.where((new == old) & jnp.isfinite(new), better, 0))
