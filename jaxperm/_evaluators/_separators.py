"""Reads a space without lists as one that has them, since some of its own nodes stand between the lists."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Int

from jaxperm._model._problem import BaseProblem
from jaxperm._model._space import Space, bounds_of
from jaxperm._model._user_code import evaluated
from jaxperm.kernels import PAD, count, count_before, iota
from jaxperm.kernels.types import Genes


class Separators(NamedTuple):
    """A depot that occurs again and again, or a run of nodes that are all copies of one."""

    first: int
    copies: int

    def in_lists(self, space: Space) -> Space:
        """The other nodes, numbered without a gap. A fixed end separates nothing."""
        own = np.arange(self.first, self.first + self.copies)
        lower, upper = bounds_of(space)
        separators = upper[own].sum() - sum(end is not None for end in space.ends)
        return Space.bounded(np.delete(lower, own), np.delete(upper, own)).in_lists(separators + 1)

    def read(self, space: Space, x: Genes) -> Genes:
        """A sequence of the space, as one of `in_lists`."""
        x = x[space.ends[0] is not None : len(x) - (space.ends[1] is not None)].astype(jnp.int32)
        separates = (x >= self.first) & (x < self.first + self.copies)
        return jnp.where(separates, space.nodes - self.copies, x - self.copies * (x >= self.first))

    def written(self, space: Space, lists: Genes) -> Genes:
        """The reverse of `read`."""
        separates = lists == space.nodes - self.copies
        x = self.with_one_copy(space, lists)
        if self.copies > 1:
            x += jnp.where(separates, count_before(separates), 0)
        if space.ends[1] is None:
            return x
        last = count(x != PAD) - 1
        return jnp.where(iota(len(x)) < last, x, jnp.where(iota(len(x)) == last, self.first, PAD))

    def with_one_copy(self, space: Space, lists: Int[Array, "k"]) -> Int[Array, "k+ends"]:
        """As `written` for a sequence without padding, but with the first copy for every separator."""
        x = jnp.where(
            lists == space.nodes - self.copies, self.first, lists + self.copies * (lists >= self.first)
        )
        return jnp.pad(x, [int(end is not None) for end in space.ends], constant_values=self.first)


class InLists(BaseProblem):
    """Stands for a problem while its lists are looked for. It has the same arrays, and no others."""

    def __init__(self, problem: BaseProblem, separators: Separators) -> None:
        self.problem, self.separators, self.space = problem, separators, separators.in_lists(problem.space)
        self.objectives, self.constraints = problem.objectives, problem.constraints
        self._searched, self._is_ranked = tuple(problem.searched), problem._is_ranked
        self._code = problem._code

    def evaluate(self, sequence: Genes) -> Any:
        return evaluated(self.problem, self.separators.with_one_copy(self.problem.space, sequence))
