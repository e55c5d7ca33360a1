"""A move for a score that only depends on which of each two genes comes first. One sweep scores every gap."""

from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array

from jaxperm._local_search._insertion import GapMove
from jaxperm._local_search._learning import Course, Learning, Scalar, Tally
from jaxperm._structure._sums import Margins
from jaxperm.kernels import Terms, gather, iota, load, sum_before
from jaxperm.kernels._loops import element
from jaxperm.kernels.types import Genes, Word


class _State(NamedTuple):
    x: Genes
    score: Scalar
    """Beyond that of the start."""
    learning: Learning
    tally: Tally


class Reordering(GapMove):
    def __init__(self, margins: Margins, course: Course) -> None:
        self.margins, self.course = margins, course

    def started(self, word: Word, x: Genes, learning: Learning) -> _State:
        return _State(x, jnp.float32(0), learning, Tally.empty(0))

    def propose(self, state: _State, word: Word, terms: Terms) -> tuple[_State, Array]:
        here, at = iota(len(state.x)), (word % len(state.x)).astype(jnp.int32)
        gene, others = element(state.x, at), jnp.where(here < at, state.x, jnp.roll(state.x, -1))
        sums = sum_before(gather(load(self.margins.table, gene), others))
        rises = (sums - element(sums, at)).astype(jnp.float32) * self.margins.unit
        to = self._drawn(word, rises, state.learning)
        x, rise = self._inserted(others, gene, to), element(rises, to)
        return _State(x, state.score + rise, state.learning, self._noted(state.tally, rise > 0)), jnp.float32(
            -jnp.inf
        )
