"""Descent and simulated annealing that need nothing but a problem's `evaluate`."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from jaxperm._local_search._neighbourhood import neighbour
from jaxperm._model._conforming import conformed
from jaxperm._model._population import Scores, rank_weights
from jaxperm._model._problem import BaseProblem
from jaxperm._model._user_code import score
from jaxperm.kernels import Move, Penalties, Terms, anneal, iota, random
from jaxperm.kernels.types import Genes, Index, Key, Share, Word

Schedule = Callable[[Any], Any]
SCHEDULE_STEPS = 1000
_HOT, _COLD = 0.4, 0.01
_NEIGHBOURS_AT_ONCE = 32
# Penalties adapt after each block of moves.
_BLOCK, _FEWEST_BLOCKS = 128, 32
_FIRST_PENALTY, _TIGHTEN, _RELAX = 2.0, 1.04, 0.99
# However short the annealing, a penalty can grow by this factor. It starts that much higher if it has to.
_LEAST_GROWTH = 100
_HEAVIEST = 1e30


class _Point(NamedTuple):
    x: Genes
    scores: Scores


class _AnyMove(Move):
    """Scores each neighbour whole."""

    side_by_side = _NEIGHBOURS_AT_ONCE

    def __init__(self, problem: BaseProblem, importance: Float[Array, "M"], start: _Point) -> None:
        self.problem, self.importance, self.origin = problem, importance, start.scores.objectives

    def propose(self, state: _Point, word: Word, terms: Terms) -> tuple[_Point, Array]:
        x = conformed(self.problem.space, neighbour(word, self.problem.space, state.x))
        new, old = score(self.problem, x), state.scores
        rise = _rise(self.importance, new.objectives, old.objectives)
        if terms.penalties is None:
            rise = jnp.where(new.penalty == old.penalty, rise, new.penalty - old.penalty)
        else:
            rise += _rise(terms.penalties, new.violations, old.violations)
        rise = jnp.where(jnp.isinf(new.penalty), jnp.inf, rise)
        return _Point(x, new), jnp.where(jnp.isinf(old.penalty), 0, rise)

    def standing(self, state: _Point) -> tuple[Array, ...]:
        objectives = state.scores.objectives
        if not self.problem._seeks_a_front:
            return state.scores.penalty, *objectives
        return state.scores.penalty, _rise(self.importance, objectives, self.origin)

    def plan(self, state: _Point) -> Genes:
        return state.x

    def violations(self, state: _Point) -> Float[Array, "C"]:
        return state.scores.violations


def annealed(
    key: Key,
    problem: BaseProblem,
    x: Genes,
    steps: int,
    progress: Share,
    schedule: Schedule | None = None,
    cools: bool = True,
) -> Genes:
    """Runs the rest of the schedule from `progress` on, or if it does not cool, stays at that point."""
    cooling = schedule or _default_schedule()
    start, importance, prices = _calibrated(key, problem, x, steps)
    block = min(_BLOCK, max(1, steps // _FEWEST_BLOCKS))
    blocks = -(-steps // block)
    prices *= jnp.where(start.scores.violations > 0, jnp.float32(_LEAST_GROWTH), _FIRST_PENALTY)
    tighten = max(_TIGHTEN, _LEAST_GROWTH ** (2 / blocks))
    penalties = Penalties(prices, 1 / _HEAVIEST, _HEAVIEST, tighten, _RELAX)

    def temperature(done: Share) -> Any:
        share = progress + (1 - progress) * (done + 1 / blocks) if cools else progress
        return cooling(jnp.round(share * SCHEDULE_STEPS).astype(jnp.int32))

    move, forgets = _AnyMove(problem, importance, start), blocks // 2 + 1
    return anneal(key, move, start, steps, temperature, block=block, forgets=forgets, penalties=penalties)


def descended(key: Key, problem: BaseProblem, x: Genes, steps: int, progress: Share) -> Genes:
    """Takes every random move that makes nothing worse: the violation first, and then the objectives."""
    start, importance, _ = _calibrated(key, problem, x, steps)
    return anneal(key, _AnyMove(problem, importance, start), start, steps, lambda done: 0, block=steps)


def _default_schedule() -> Schedule:
    # Imported here, as the built-in problems start faster without it.
    import optax

    return optax.exponential_decay(_HOT, SCHEDULE_STEPS, _COLD / _HOT)


def _calibrated(key: Key, problem: BaseProblem, x: Genes, steps: int) -> tuple[_Point, Array, Array]:
    """The scored start, and weights under which a small move changes each score by about 1."""
    key, samples = random.derive(key, 0), min(max(steps // 16, 8), 256)

    def sample(number: Index) -> Scores:
        near = conformed(problem.space, neighbour(random.bits(key, number), problem.space, x))
        return score(problem, jnp.where(number == 0, x, near))

    scores = lax.map(sample, iota(samples))
    importance, penalties = (1 / _small_change(columns) for columns in scores)
    if problem._is_ranked:
        importance *= jnp.array(rank_weights(len(importance)), importance.dtype)
    elif len(importance) > 1:
        # Each run heads for another part of the front.
        draws = [random.exponential(random.bits(key, samples + at)) for at in range(len(importance))]
        importance *= jnp.stack(draws) / sum(draws)
    return _Point(x, jax.tree.map(lambda rows: rows[0], scores)), importance, penalties


def _small_change(values: Array) -> Float[Array, "K"]:
    """The lower quartile of each column's changes, which a few huge ones do not sway. 1 if it has none."""
    changes = jnp.abs(values - values[:1]).astype(jnp.float32)
    # Rounding alone changes a float sum whose terms have moved.
    rounding = 1e-14 if values.dtype.itemsize == 8 else 1e-6
    noise = rounding * jnp.abs(values[:1]) if jnp.issubdtype(values.dtype, jnp.floating) else 0
    changes = jnp.where(changes > noise, changes, jnp.inf)
    at_most = (changes[None] <= changes[:, None]).sum(axis=1, dtype=jnp.int32)
    finite = jnp.isfinite(changes).sum(axis=0, dtype=jnp.int32, keepdims=True)
    quartile = jnp.where(4 * at_most >= finite, changes, jnp.inf).min(axis=0)
    return jnp.where(jnp.isfinite(quartile), quartile, 1)


def _rise(weights: Array, new: Array, old: Array) -> Float[Array, ""]:
    return sum(
        (weight * (new[at] - old[at]).astype(jnp.float32) for at, weight in enumerate(weights)),
        jnp.float32(0),
    )
