"""Descent and simulated annealing that need nothing but a problem's `evaluate`."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from jaxperm import _random
from jaxperm._arrays import either
from jaxperm._kernel import iota, loop, with_sequential_form
from jaxperm._population import Scores
from jaxperm._types import Flag, Genes, Index, Key, Share
from jaxperm._user_code import score
from jaxperm.operators._neighbourhood import neighbour

if TYPE_CHECKING:
    from jaxperm._problem import Problem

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


class _Chain(NamedTuple):
    current: _Point
    best: _Point


class _Terms(NamedTuple):
    """What stays the same through a block of moves."""

    key: Key
    importance: Float[Array, "M"]
    penalties: Float[Array, "C"] | None
    """None for a descent, which never lets the violation grow."""
    temperature: Float[Array, ""]


def anneal(
    key: Key,
    problem: "Problem",
    x: Genes,
    steps: int,
    progress: Share,
    schedule: Schedule | None = None,
    cools: bool = True,
) -> Genes:
    """Runs the rest of the schedule from `progress` on, or if it does not cool, stays at that point.

    Returns the best of the later sequences, even if the first was better, so that a chain can go on.
    """
    cooling = schedule or _default_schedule()
    start, importance, penalties = _calibrated(key, problem, x, steps)
    block = min(_BLOCK, max(1, steps // _FEWEST_BLOCKS))
    blocks = -(-steps // block)
    tighten = jnp.float32(max(_TIGHTEN, _LEAST_GROWTH ** (2 / blocks)))
    penalties *= jnp.where(start.scores.violations > 0, jnp.float32(_LEAST_GROWTH), _FIRST_PENALTY)

    def run_block(index: Index, carry: tuple[_Chain, Array]) -> tuple[_Chain, Array]:
        chain, penalties = carry
        share = progress + (1 - progress) * (index + 1) / blocks if cools else progress
        temperature = jnp.asarray(cooling(jnp.round(share * SCHEDULE_STEPS).astype(jnp.int32)), jnp.float32)
        # Earlier sequences count only while nothing later is feasible.
        forgets = (index <= blocks // 2) & (chain.current.scores.penalty <= chain.best.scores.penalty)
        chain = either(forgets, _Chain(chain.current, chain.current), chain)
        terms = _Terms(key, importance, penalties, temperature)
        chain = _moved(problem, terms, chain, index * block, jnp.minimum((index + 1) * block, steps))
        factors = jnp.where(chain.current.scores.violations > 0, tighten, jnp.float32(_RELAX))
        return chain, jnp.clip(penalties * factors, 1 / _HEAVIEST, _HEAVIEST)

    return loop(0, blocks, run_block, (_Chain(start, start), penalties))[0].best.x


def descend(key: Key, problem: "Problem", x: Genes, steps: int, progress: Share) -> Genes:
    """Takes every random move that makes nothing worse: the violation first, and then the objectives."""
    start, importance, _ = _calibrated(key, problem, x, steps)
    terms = _Terms(key, importance, None, jnp.float32(0))
    return _moved(problem, terms, _Chain(start, start), jnp.int32(0), jnp.int32(steps)).current.x


def _default_schedule() -> Schedule:
    # Imported here, as the built-in problems start faster without it.
    import optax

    return optax.exponential_decay(_HOT, SCHEDULE_STEPS, _COLD / _HOT)


def _calibrated(key: Key, problem: "Problem", x: Genes, steps: int) -> tuple[_Point, Array, Array]:
    """The scored start, and weights under which a small move changes each score by about 1."""
    key, samples = _random.derive(key, 0), min(max(steps // 16, 8), 256)

    def sample(number: Index) -> Scores:
        return score(
            problem, jnp.where(number == 0, x, neighbour(_random.bits(key, number), problem.space, x))
        )

    scores = lax.map(sample, iota(samples))
    importance, penalties = (1 / _small_change(columns) for columns in scores)
    if len(importance) > 1:
        # Each run heads for another part of the front.
        draws = [_random.exponential(_random.bits(key, samples + at)) for at in range(len(importance))]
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


def _is_no_worse(terms: _Terms, new: Scores, old: Scores) -> Flag:
    gains = _rise(terms.importance, new.objectives, old.objectives) <= 0
    return (new.penalty < old.penalty) | ((new.penalty == old.penalty) & (gains | jnp.isinf(old.penalty)))


def _tried(problem: "Problem", terms: _Terms, current: _Point, move: Index) -> tuple[_Point, Flag]:
    """A neighbour, and whether it is accepted."""
    word = _random.bits(terms.key, move)
    x = neighbour(word, problem.space, current.x)
    new, old = score(problem, x), current.scores
    if terms.penalties is None:
        return _Point(x, new), _is_no_worse(terms, new, old)
    rise = _rise(terms.importance, new.objectives, old.objectives)
    rise += _rise(terms.penalties, new.violations, old.violations)
    is_allowed = rise <= terms.temperature * _random.exponential(_random.remix(word, 0))
    return _Point(x, new), (is_allowed & jnp.isfinite(new.penalty)) | jnp.isinf(old.penalty)


def _accepted(terms: _Terms, chain: _Chain, point: _Point) -> _Chain:
    return _Chain(point, either(_is_no_worse(terms, point.scores, chain.best.scores), point, chain.best))


def _moved_in_turn(problem: "Problem", terms: _Terms, chain: _Chain, first: Index, end: Index) -> _Chain:
    def attempt(move: Index, chain: _Chain) -> _Chain:
        point, is_accepted = _tried(problem, terms, chain.current, move)
        return either(is_accepted, _accepted(terms, chain, point), chain)

    return loop(first, end, attempt, chain)


@with_sequential_form(_moved_in_turn)
def _moved(problem: "Problem", terms: _Terms, chain: _Chain, first: Index, end: Index) -> _Chain:
    """Scores the next moves side by side and takes the first that is accepted, as one by one would."""

    def attempt(carry: tuple[_Chain, Index]) -> tuple[_Chain, Index]:
        chain, first = carry
        moves = first + iota(_NEIGHBOURS_AT_ONCE)
        points, accepted = jax.vmap(lambda move: _tried(problem, terms, chain.current, move))(moves)
        accepted &= moves < end
        at = lax.argmax(accepted, 0, jnp.int32)
        onward = _accepted(terms, chain, jax.tree.map(lambda rows: rows[at], points))
        return either(accepted[at], (onward, moves[at] + 1), (chain, moves[-1] + 1))

    return lax.while_loop(lambda carry: carry[1] < end, attempt, (chain, first))[0]
