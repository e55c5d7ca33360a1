"""Learns the logits of a softmax over operators, so that a unit of work gives the most improvements."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from jaxperm.kernels.types import Index

PerOperator = Float[Array, "K"]


class Policy(NamedTuple):
    """The logits, and Adam's state in plain arrays, which a checkpoint can name."""

    logits: PerOperator
    first_moments: PerOperator
    second_moments: PerOperator
    steps: Index

    @classmethod
    def even(cls, operators: int) -> "Policy":
        zeros = jnp.zeros(operators, jnp.float32)
        return cls(zeros, zeros, zeros, jnp.int32(0))

    def learnt(self, wins: PerOperator, work: PerOperator, rate: ArrayLike, memory: ArrayLike) -> "Policy":
        """One step of REINFORCE, from each operator's totals over a generation."""
        # Only tracing needs it, and it takes a while to load.
        import optax

        whole = jnp.maximum(work.sum(), 1)
        # The baseline is what the same work earned on average, so the advantages are the gradient.
        advantages = wins - work * wins.sum() / whole
        # Adam would make a whole step of a rounding error, which differs between compiled programs.
        gradient = jnp.where(abs(advantages) > 1e-5 * wins, advantages / whole, 0)
        state = optax.ScaleByAdamState(self.steps, self.first_moments, self.second_moments)
        direction, state = optax.scale_by_adam(b1=0.7, b2=0.95).update(gradient, state)
        # Fading keeps the logits bounded, so that an operator can come back late in a search.
        logits = memory * self.logits + rate * direction
        return Policy(logits, state.mu, state.nu, state.count)
