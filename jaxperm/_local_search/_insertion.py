"""A move for a line of clocks: it takes a gene out, scores every gap nearby, and draws one by its score.

Knowing the clocks from both ends makes each gap cost one product, as in Taillard, "Some Efficient Heuristic
Methods for the Flow Shop Sequencing Problem".
"""

from functools import reduce
from typing import Any, NamedTuple, cast

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int, Shaped

from jaxperm._evaluators._forms import Line
from jaxperm._local_search._chains import BLOCK, Chain, Improver
from jaxperm._local_search._learning import UNIT, Course, Learning, Tally
from jaxperm._model._problem import BaseProblem
from jaxperm.kernels import Move, Terms, iota, load, loop, random, store, take
from jaxperm.kernels._annealing import run_chain
from jaxperm.kernels._loops import element
from jaxperm.kernels.types import Flag, Genes, Index, Key, Word

_GAPS = 48
_DRAWS_PER_INSERTION, _WORK_PER_INSERTION = 8, 2**14
# Adding these to the scores, and taking the least, draws a gap by its Boltzmann weight.
_GUMBEL = np.log(-np.log((np.arange(256, dtype=np.float32) + 0.5) / 256))
# A move tries many gaps, so it goes uphill more often than a single draw would.
_ACTIVITY = 3 * UNIT // 10
Clocks = Shaped[Array, "... lanes"]


class _State(NamedTuple):
    x: Genes
    score: Shaped[Array, ""]
    clocks: list[Shaped[Array, "L+1 lanes"]]
    """After so many genes from the front, and from the back."""
    known: list[Index]
    """Up to which row each holds."""
    focus: Index
    learning: Learning
    tally: Tally


class GapMove(Move):
    """Its states have `x`, `score`, `learning` and `tally`, and each that it proposes is accepted."""

    course: Course

    def started(self, word: Word, x: Genes, learning: Learning) -> Any:
        raise NotImplementedError

    def annealed(self, key: Key, chain: Chain, steps: Any) -> tuple[Chain, Genes]:
        first = self.started(random.bits(key, -1), chain.x, chain.learning)
        state, best, *_ = run_chain(key, self, first, steps, lambda done: 1, BLOCK, 0, None)[0]
        return chain._replace(x=state.x, learning=state.learning), best

    def _drawn(self, word: Word, rises: Float[Array, "gaps"], learning: Learning) -> Index:
        luck = take(jnp.asarray(_GUMBEL), random.remix(word, iota(len(rises))) >> 24)
        return lax.argmin(rises + luck * (learning.temperature / self.course.weights[0]), 0, jnp.int32)

    def _inserted(self, others: Genes, gene: Index, gap: Index) -> Genes:
        here = iota(len(others))
        return jnp.where(here < gap, others, jnp.where(here == gap, gene, jnp.roll(others, 1)))

    def _noted(self, tally: Tally, is_uphill: Flag) -> Tally:
        activity = tally.activity + is_uphill.astype(jnp.int32) * _ACTIVITY
        return tally._replace(refused=tally.refused + 1, activity=activity)

    def settle(self, state: Any, change: Any, is_accepted: Flag) -> Any:
        return change

    def reviewed(self, state: Any, terms: Terms) -> Any:
        return state._replace(
            learning=state.learning.steered(state.tally, self.course, terms.done), tally=Tally.empty(0)
        )

    def standing(self, state: Any) -> tuple[Array, ...]:
        return (state.score,)

    def plan(self, state: Any) -> Int[Array, "L"]:
        return state.x


class LineInsertion(Improver):
    description = "insertion scored at many gaps at once"

    def step(
        self, key: Key, problem: BaseProblem, chain: Chain, course: Course, steps: Any
    ) -> tuple[Chain, Genes]:
        return _Insertion(cast(Line, self.evaluator.form), course).annealed(key, chain, steps)

    def work_in_a_step(self, problem: BaseProblem) -> float:
        return _WORK_PER_INSERTION

    def draws_in_a_step(self) -> int:
        return _DRAWS_PER_INSERTION


class _Insertion(GapMove):
    def __init__(self, line: Line, course: Course) -> None:
        self.line, self.course = line, course

    def started(self, word: Word, x: Genes, learning: Learning) -> _State:
        clocks = [jnp.broadcast_to(end, (len(x) + 1, len(end))) for end in self.line.ends]
        clocks[0] = self._extended(0, clocks[0], x, jnp.int32(0), len(x))
        score, focus = (clocks[0][-1] + self.line.ends[1]).max(), (word % len(x)).astype(jnp.int32)
        return _State(x, score, clocks, [jnp.int32(len(x)), jnp.int32(0)], focus, learning, Tally.empty(0))

    def _passed(self, way: int, gene: Index, clocks: Clocks) -> Clocks:
        """Row by row, as XLA would copy a whole matrix out of the table."""
        *_, size, lanes = self.line.delays.shape

        def delayed(at: int) -> Clocks:
            start = np.uint32(way), gene.astype(jnp.uint32), np.uint32(at), np.uint32(0)
            row = lax.dynamic_slice(self.line.delays, start, (1, 1, 1, lanes)).reshape(lanes)
            return clocks[..., at : at + 1] + jnp.broadcast_to(row, clocks.shape)

        return reduce(jnp.maximum, map(delayed, range(size)))

    def _extended(self, way: int, clocks: Clocks, x: Genes, known: Index, wanted: Index | int) -> Clocks:
        def extend(row: Index, now: tuple[Clocks, Clocks]) -> tuple[Clocks, Clocks]:
            onward = self._passed(way, element(x, len(x) - 2 - row if way else row), now[1])
            return store(now[0], row + 1, onward), onward

        return loop(known, wanted, extend, (clocks, load(clocks, known)))[0]

    def propose(self, state: _State, word: Word, terms: Terms) -> tuple[_State, Array]:
        length, here = len(state.x), iota(len(state.x))
        # The focus creeps along the sequence, so that most of the known clocks stay of use.
        at, gaps = (state.focus + (word % 4).astype(jnp.int32)) % length, min(_GAPS, length)
        gene, others = element(state.x, at), jnp.where(here < at, state.x, jnp.roll(state.x, -1))
        first = jnp.clip(at - ((word >> 8) % gaps).astype(jnp.int32), 0, length - gaps)
        known = jnp.minimum(state.known[0], at), jnp.minimum(state.known[1], length - 1 - at)
        wanted = first + gaps - 1, length - 1 - first
        heads, tails = (
            self._extended(way, state.clocks[way], others, known[way], wanted[way]) for way in range(2)
        )
        befores = lax.dynamic_slice_in_dim(heads, first, gaps)
        afters = jnp.flip(lax.dynamic_slice_in_dim(tails, length - first - gaps, gaps), axis=0)
        scores = (self._passed(0, gene, befores) + afters).max(axis=1)
        chosen = self._drawn(word, (scores - state.score).astype(jnp.float32), state.learning)
        to, score = first + chosen, element(scores, chosen)
        tally = self._noted(state.tally, score > state.score + 1e-6 * abs(score))
        x, known_now = self._inserted(others, gene, to), [to, length - 1 - to]
        return _State(x, score, [heads, tails], known_now, at, state.learning, tally), jnp.float32(-jnp.inf)
