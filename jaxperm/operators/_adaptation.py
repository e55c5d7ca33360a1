"""Operator probabilities that follow success.

The raw score and the success rate are from Michalak, "Auto-adaptation of Genetic Operators for
Multi-objective Optimization in the Firefighter Problem".
"""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float, Int

from jaxperm._model._population import Scores
from jaxperm.kernels import iota
from jaxperm.operators._policy_gradient import PerOperator, Policy

RULES = ("uniform", "raw-score", "success-rate", "policy-gradient")


class Tally(NamedTuple):
    """For each operator, the children that it has made, the improvements among them, and their work."""

    uses: PerOperator
    wins: PerOperator
    work: PerOperator

    @classmethod
    def of(
        cls, operators: int, choice: Int[Array, "P"], wins: Int[Array, "P"], work: Int[Array, "P"]
    ) -> "Tally":
        """A choice past the last operator counts for none."""
        used = choice[None] == iota(operators)[:, None]
        amounts = (jnp.ones_like(wins), wins, work)
        return cls(*(jnp.where(used, one[None], 0).sum(axis=1).astype(jnp.float32) for one in amounts))


class Record(NamedTuple):
    recent: Tally
    """In which earlier generations have faded."""
    whole: Tally
    policy: Policy

    @classmethod
    def empty(cls, operators: int) -> "Record":
        nothing = Tally(*[jnp.zeros(operators, jnp.float32)] * 3)
        return cls(nothing, nothing, Policy.even(operators))

    def add(self, new: Tally, rule: str, memory: ArrayLike, learning_rate: ArrayLike) -> "Record":
        kept, learns = jnp.asarray(memory, jnp.float32), rule == "policy-gradient" and len(new.uses) > 1
        return Record(
            Tally(*(old * kept + more for old, more in zip(self.recent, new, strict=True))),
            Tally(*map(jnp.add, self.whole, new)),
            self.policy.learnt(new.wins, new.work, learning_rate, memory) if learns else self.policy,
        )

    def probabilities(self, rule: str, floor: ArrayLike) -> Float[Array, "K"]:
        """Every operator gets `floor`, and the rest goes by merit; evenly while none has any."""
        (uses, wins, _), logits = self.recent, self.policy.logits
        operators = len(uses)
        merit = {
            "uniform": lambda: jnp.ones_like(wins),
            "raw-score": lambda: wins,
            "success-rate": lambda: jnp.where(uses > 0, wins / uses, 0),
            "policy-gradient": lambda: jnp.exp(logits - logits.max(initial=-jnp.inf)),
        }[rule]()
        share = jnp.where(merit.sum() > 0, merit / merit.sum(), 1 / max(operators, 1))
        least = jnp.asarray(floor, jnp.float32)
        return least + (1 - operators * least) * share


def improvements(after: Scores, before: Scores) -> Int[Array, "P"]:
    """The number of objectives that got better. A change of the total violation decides for them all."""
    objectives = after.objectives.shape[1]
    better = jnp.sum(after.objectives < before.objectives, axis=1, dtype=jnp.int32)
    new, old = after.penalty, before.penalty
    return jnp.where(new < old, objectives, jnp.where((new == old) & jnp.isfinite(new), better, 0))
