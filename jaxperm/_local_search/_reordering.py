"""A move for a score that only depends on which of each two genes comes first. One sweep scores every gap."""

from typing import Any, NamedTuple, cast

import jax.numpy as jnp
from jaxtyping import Array

from jaxperm._evaluators._forms import Ordering
from jaxperm._local_search._chains import Chain, Improver
from jaxperm._local_search._insertion import GapMove
from jaxperm._local_search._learning import Course, Learning, Scalar, Tally
from jaxperm._model._problem import BaseProblem
from jaxperm.kernels import Terms, gather, iota, load, sum_before
from jaxperm.kernels._loops import element
from jaxperm.kernels.types import Genes, Key, Word

_DRAWS_PER_INSERTION, _WORK_PER_GAP, _SHORTER_CYCLES = 16, 16, 5


class OrderingInsertion(Improver):
    description = "insertion scored at many gaps at once"

    def step(
        self, key: Key, problem: BaseProblem, chain: Chain, course: Course, steps: Any
    ) -> tuple[Chain, Genes]:
        return _Reordering(cast(Ordering, self.evaluator.form), course).annealed(key, chain, steps)

    def work_in_a_step(self, problem: BaseProblem) -> float:
        return _WORK_PER_GAP * problem.space.max_length

    def draws_in_a_step(self) -> int:
        return _DRAWS_PER_INSERTION

    def draws_in_a_cycle(self, problem: BaseProblem) -> float:
        return super().draws_in_a_cycle(problem) / _SHORTER_CYCLES

    @property
    def likeness(self) -> str:
        return "order"


class _State(NamedTuple):
    x: Genes
    score: Scalar
    """Beyond that of the start."""
    learning: Learning
    tally: Tally


class _Reordering(GapMove):
    def __init__(self, ordering: Ordering, course: Course) -> None:
        self.ordering, self.course = ordering, course

    def started(self, word: Word, x: Genes, learning: Learning) -> _State:
        return _State(x, jnp.float32(0), learning, Tally.empty(0))

    def propose(self, state: _State, word: Word, terms: Terms) -> tuple[_State, Array]:
        here, at = iota(len(state.x)), (word % len(state.x)).astype(jnp.int32)
        gene, others = element(state.x, at), jnp.where(here < at, state.x, jnp.roll(state.x, -1))
        sums = sum_before(gather(load(self.ordering.margins, gene), others))
        rises = (sums - element(sums, at)).astype(jnp.float32) * self.ordering.unit
        to = self._drawn(word, rises, state.learning)
        x, rise = self._inserted(others, gene, to), element(rises, to)
        return _State(x, state.score + rise, state.learning, self._noted(state.tally, rise > 0)), jnp.float32(
            -jnp.inf
        )
