"""Operator probabilities that follow success.

The raw score and the success rate are from Michalak, "Auto-adaptation of Genetic Operators for
Multi-objective Optimization in the Firefighter Problem".
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float, Int

from jaxperm._model._population import Scores
from jaxperm.kernels import iota
from jaxperm.kernels._rounding import in_float64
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
        if not len(new.uses):
            return self
        added: Record = in_float64(partial(_added, rule), self, new, memory, learning_rate)
        return added

    @partial(jax.jit, static_argnames="rule")
    def probabilities(self, rule: str, floor: ArrayLike) -> Float[Array, "K"]:
        """Every operator gets `floor`, and the rest goes by merit; evenly while none has any."""
        if len(self.recent.uses) < 2:
            return jnp.ones_like(self.recent.uses)
        return jnp.asarray(in_float64(partial(_probabilities, rule), self, floor))


def _added(rule: str, record: Record, new: Tally, memory: Array, learning_rate: Array) -> Record:
    learns = rule == "policy-gradient" and len(new.uses) > 1
    return Record(
        Tally(*(old * memory + more for old, more in zip(record.recent, new, strict=True))),
        Tally(*map(jnp.add, record.whole, new)),
        record.policy.learnt(new.wins, new.work, learning_rate, memory) if learns else record.policy,
    )


def _probabilities(rule: str, record: Record, floor: Array) -> Float[Array, "K"]:
    (uses, wins, _), logits = record.recent, record.policy.logits
    merit = {
        "uniform": lambda: jnp.ones_like(wins),
        "raw-score": lambda: wins,
        "success-rate": lambda: jnp.where(uses > 0, wins / uses, 0),
        "policy-gradient": lambda: jnp.exp(logits - logits.max()),
    }[rule]()
    share = jnp.where(merit.sum() > 0, merit / merit.sum(), 1 / len(uses))
    return floor + (1 - len(uses) * floor) * share


def improvements(after: Scores, before: Scores) -> Int[Array, "P"]:
    """The number of objectives that got better. A change of the total violation decides for them all."""
    objectives = after.objectives.shape[1]
    better = jnp.sum(after.objectives < before.objectives, axis=1, dtype=jnp.int32)
    new, old = after.penalty, before.penalty
    return jnp.where(new < old, objectives, jnp.where((new == old) & jnp.isfinite(new), better, 0))
