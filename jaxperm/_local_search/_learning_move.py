"""The move of the default search. It scores by a problem's structure as far as that goes, and learns."""

import math
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float, Int

from jaxperm._evaluators._evaluator import Evaluator
from jaxperm._evaluators._exchange import Exchange
from jaxperm._evaluators._scoring import Trail, Values
from jaxperm._local_search._kinds import Drawer, Kind, kinds_for
from jaxperm._local_search._layout import Layout
from jaxperm._local_search._learning import SLOTS, UNIT, Course, Learning, Scalar, Tally
from jaxperm._local_search._new_points import NewPoints, is_covered
from jaxperm._model._problem import BaseProblem
from jaxperm.kernels import Move, Terms, iota, load, random, with_sequential_form
from jaxperm.kernels._arrays import rounding_error
from jaxperm.kernels.types import Flag, Genes, Index, Word

# In array elements: what a draw costs, what each table of links adds, and the overhead of one that passes.
_DRAW, _LINKS, _PASSING = 150, 100, 600
_SCREENED_DRAWS, _PLAIN_DRAWS = 32, 4
# Where a part of an objective is unknown, one draw in so many is evaluated whatever the known part says.
_BOLD_ONE_IN = 64
_NO_RISE = 1e-5
_NEUTRAL_REWARD, _MOST_REWARD = 1, 3.0


class Point(NamedTuple):
    layout: Layout
    values: Values
    turnings: list[Array | None]
    trail: Trail | None


class Walk(NamedTuple):
    """The state of a chain."""

    point: Point
    learning: Learning
    slots: Int[Array, "slots"]
    tally: Tally
    slack: Scalar
    """By how much the unknown parts of the objectives have lately been seen to fall."""
    relief: Scalar
    """The same within this block."""
    draws: Index
    new_points: NewPoints | None


class _Draw(NamedTuple):
    parts: Any
    """Those of an `Exchange`, but for any that no move of the space has."""
    kind: Index
    allowance: Scalar
    changes: list[Array | None]
    passes: Flag
    valid: Index
    """How many of the draws up to this one were moves."""


class _Change(NamedTuple):
    draws: Index
    draw: _Draw
    y: Any
    """The neighbour, if it had to be built."""
    values: Values
    trail: Trail | None
    effort: Index
    rise: Scalar
    relief: Scalar
    moves: Flag
    is_new: Flag


def kinds_of(problem: BaseProblem, evaluator: Evaluator) -> list[Kind]:
    return kinds_for(problem.space, evaluator.neighbours is not None, evaluator.follows_one_way_links)


def costs_of(problem: BaseProblem, evaluator: Evaluator) -> tuple[list[float], float]:
    """In array elements: a draw of each kind, and a whole evaluation."""
    length, known = problem.space.max_length, [one for one in evaluator.sums if one]
    products = sum(len(one.pairs.products) for one in known if one.pairs)
    evaluation = _PASSING + 4 * length + evaluator.work
    # Or else a kind that is seldom possible would seem so cheap that it took all the draws.
    plain = _DRAW + _LINKS * sum(bool(one.links) for one in known) + evaluation / (128 if known else 8)
    for_each_gene = evaluator.has_pairs * (40 + 5 * products * length)
    draws = [plain + for_each_gene * kind.span(length) for kind in kinds_of(problem, evaluator)]
    return draws, evaluation


class LearningMove(Move):
    """One move is a few draws, up to the first that the known part of the scores cannot reject."""

    def __init__(self, problem: BaseProblem, evaluator: Evaluator, course: Course) -> None:
        self.problem, self.evaluator, self.course = problem, evaluator, course

    @property
    def side_by_side(self) -> int:  # type: ignore[override]
        return 4 if any(self.evaluator.sums) else 32

    def started(self, x: Genes, learning: Learning, new_points: NewPoints | None) -> Walk:
        problem, evaluator = self.problem, self.evaluator
        layout = Layout.of(problem.space, x, evaluator.neighbours is not None)
        scoring, size = evaluator.scoring(problem), layout.size(problem.space)
        evaluated, trail, _ = scoring(x, scoring.blank(), jnp.int32(0), jnp.int32(0))
        known = [sums.value(x, size) if sums and sums.is_trusted else None for sums in evaluator.sums]
        point = Point(layout, self._joined(evaluated, known), self._turnings(x), trail)
        tally, zero = Tally.empty(len(learning.draws)), jnp.float32(0)
        return Walk(
            point, learning, learning.slots(jnp.float32(0.5)), tally, zero, zero, jnp.int32(0), new_points
        )

    def propose(self, state: Walk, word: Word, terms: Terms) -> tuple[_Change, Array]:
        """Each draw has a threshold of its own, so the verdict is given here."""
        screened = jax.jit(lambda move, *args: move._screened(*args))
        view = state._replace(point=state.point._replace(trail=None), new_points=None)
        most = _SCREENED_DRAWS if any(self.evaluator.sums) else _PLAIN_DRAWS
        in_turn, at_once = (partial(form, screened, most) for form in (_first_in_turn, _first_at_once))
        draws, draw = with_sequential_form(in_turn)(at_once)(self, view, terms.penalties, word)
        change = partial(self._completed, state, terms.penalties, draws, draw)
        found = lax.cond(draw.passes, partial(change, True), partial(change, False))
        return found, jnp.where(found.moves | found.is_new, -jnp.inf, jnp.inf)

    def tallied(self, state: Walk, changes: _Change, were_tried: Array) -> Walk:
        tally, moved = state.tally, changes.moves & were_tried
        rises = jnp.nan_to_num(changes.rise / state.learning.temperature)
        is_neutral, is_uphill = moved & (abs(changes.rise) < _NO_RISE), moved & (changes.rise >= _NO_RISE)
        refused = jnp.where(were_tried, changes.draw.valid, 0) - moved
        activity = jnp.where(is_uphill, jnp.minimum(4 * rises, 1) * UNIT, 0)
        counts = jnp.where(were_tried, changes.draws, 0), is_neutral, refused, is_uphill, activity
        rewards = jnp.where(moved, jnp.minimum(abs(rises), _MOST_REWARD) * UNIT + _NEUTRAL_REWARD, 0)
        is_own = (changes.draw.kind[:, None] == iota(len(tally.rewards))[None]) & were_tried[:, None]
        sums = (jnp.where(is_own, one.astype(jnp.int32)[:, None], 0) for one in (rewards, changes.effort))
        more = (
            *(one.astype(jnp.int32).sum(dtype=jnp.int32) for one in counts),
            *(one.sum(axis=0, dtype=jnp.int32) for one in sums),
        )
        relief = jnp.maximum(state.relief, jnp.where(were_tried, changes.relief, 0).max())
        return state._replace(tally=Tally(*map(jnp.add, tally, more)), relief=relief)

    def settle(self, state: Walk, change: _Change, is_accepted: Flag) -> Walk:
        def moved() -> Point:
            move, layout = Exchange(*change.draw.parts), state.point.layout
            y = move.applied(layout.x) if change.y is None else change.y
            return Point(
                layout.after(self.problem.space, move, y), change.values, self._turnings(y), change.trail
            )

        new_points = state.new_points
        if new_points is not None:
            new_points = new_points.with_find(
                is_accepted & change.is_new, change.y, self._objectives(change.values)
            )
        return state._replace(
            point=lax.cond(is_accepted & change.moves, moved, lambda: state.point), new_points=new_points
        )

    def reviewed(self, state: Walk, terms: Terms) -> Walk:
        draw_costs, evaluation = costs_of(self.problem, self.evaluator)
        length, kinds = self.problem.space.max_length, kinds_of(self.problem, self.evaluator)
        worths = jnp.array([kind.worth(length) for kind in kinds], jnp.int32)
        learning = state.learning.taught(
            state.tally, state.slots, worths, jnp.array(draw_costs, jnp.float32), evaluation
        )
        learning = learning.steered(state.tally, self.course, terms.done)
        word = random.remix(state.draws.astype(jnp.uint32), state.tally.draws)
        offset = (word >> 8).astype(jnp.float32) * 2.0**-24
        slack, draws = jnp.maximum(state.relief, 0.5 * state.slack), state.draws + state.tally.draws
        fresh = Tally.empty(len(draw_costs)), slack, jnp.float32(0), draws, state.new_points
        return Walk(state.point, learning, learning.slots(offset), *fresh)

    def standing(self, state: Walk) -> tuple[Array, ...]:
        values, weights = state.point.values, self.course.weights
        keys: Any = values[: len(weights)]
        if self.course.front is not None:
            keys = [sum(weight * value for weight, value in zip(weights, keys, strict=True))]
        violation = sum(self._violations(values), jnp.float32(0))
        return jnp.where(_are_usable(values), violation, jnp.inf), *map(jnp.asarray, keys)

    def plan(self, state: Walk) -> Genes:
        return state.point.layout.x

    def violations(self, state: Walk) -> Float[Array, "C"]:
        return jnp.array(self._violations(state.point.values), jnp.float32)

    def _violations(self, values: Any) -> list[Scalar]:
        """In float32, where a tiny violation must stay one."""
        excesses = values[len(self.course.weights) :]
        return [jnp.where(one > 0, jnp.clip(one.astype(jnp.float32), 1e-30, 1e30), 0) for one in excesses]

    def _objectives(self, values: Values) -> Array:
        assert self.course.front is not None
        return jnp.stack(
            [one.astype(self.course.front[0].dtype) for one in values[: len(self.course.weights)]]
        )

    def _turnings(self, x: Genes) -> list[Array | None]:
        return [sums.turning(x) if sums else None for sums in self.evaluator.sums]

    def _joined(self, evaluated: Values, known: list[Any]) -> Values:
        others = dict(zip(self.evaluator.unexplained, evaluated, strict=True))
        pairs = enumerate(zip(known, self.evaluator.dtypes, strict=True))
        return tuple(others[at] if at in others else _as(dtype, value) for at, (value, dtype) in pairs)

    def _screened(self, state: Walk, prices: Any, word: Word) -> _Draw:
        """Rejects a move whose rise exceeds its threshold even if all that is unknown turns out well."""
        (layout, values, turnings, _), space, evaluator = state.point, self.problem.space, self.evaluator
        kind, objectives = load(state.slots, word % SLOTS), len(self.course.weights)
        move, is_move = Drawer(space, kinds_of(self.problem, evaluator), self.course.neighbours)(
            word, kind, layout
        )
        # Scoring takes as long as the span is.
        move = move._replace(end=jnp.where(is_move, move.end, move.start)) if evaluator.has_pairs else move
        changes: list[Any] = [
            sums and sums.change(layout.x, layout.size(space), turning, move)
            for sums, turning in zip(evaluator.sums, turnings, strict=True)
        ]
        allowance, unknown = state.learning.temperature * random.exponential(word), evaluator.unexplained
        parts = move[: 6 if move.replaces is False else None]
        if not any(evaluator.sums):
            return _Draw(parts, kind, allowance, changes, is_move, is_move.astype(jnp.int32))
        excesses = [
            jnp.zeros_like(value) if at in unknown else value + _as(value.dtype, change)
            for at, (value, change) in enumerate(zip(values, changes, strict=True))
        ]
        least = self._known_rise(changes) + self._repriced(prices, excesses, values)
        passes = ~(least > allowance) | ~_are_usable(values)
        if any(at < objectives for at in unknown):
            passes = ~(least - state.slack > allowance) | ((word >> 8) % _BOLD_ONE_IN == 0) | passes
        if self.course.front is not None:
            gains = [True if at in unknown else changes[at] < 0 for at in range(objectives)]
            is_fit = sum(self._violations(excesses), jnp.float32(0)) == 0
            passes = jnp.where(self.course.explores, jnp.any(jnp.array(gains)) & is_fit, passes)
        return _Draw(parts, kind, allowance, changes, is_move & passes, is_move.astype(jnp.int32))

    def _known_rise(self, changes: list[Any]) -> Scalar:
        pairs = zip(self.course.weights, changes, strict=False)
        return sum(
            (weight * one.astype(jnp.float32) for weight, one in pairs if one is not None), jnp.float32(0)
        )

    def _repriced(self, prices: Any, new: Any, old: Any) -> Scalar:
        pairs = zip(self._violations(new), self._violations(old), strict=True)
        return sum(
            (prices[at] * (after - before) for at, (after, before) in enumerate(pairs)), jnp.float32(0)
        )

    def _completed(self, state: Walk, prices: Any, draws: Index, draw: _Draw, passed: bool) -> _Change:
        (layout, old, _, trail), evaluator, move = state.point, self.evaluator, Exchange(*draw.parts)
        builds = evaluator.unexplained or state.new_points is not None
        no = jnp.bool_(False)
        zero = jnp.float32(0)
        if not passed:
            return _Change(
                draws, draw, layout.x if builds else None, old, trail, jnp.int32(0), zero, zero, no, no
            )
        # Under vmap this also runs for a draw that is no move, on which `evaluate` might never end.
        y: Any = jnp.where(draw.passes, move.applied(layout.x), layout.x) if builds else None
        evaluated, effort = old[:0], jnp.int32(UNIT)
        if evaluator.unexplained:
            last = jnp.where(move.growth == 0, move.end, len(layout.x))
            evaluated, trail, trips = evaluator.scoring(self.problem)(y, trail, move.start, last)
            effort = UNIT // 8 + trips * UNIT // evaluator.trips if trail else effort
        known = [
            None if one is None else value + _as(value.dtype, one)
            for value, one in zip(old, draw.changes, strict=True)
        ]
        new = self._joined(evaluated, known)
        changes = [
            draw.changes[at] if at not in evaluator.unexplained else _difference(new[at], old[at])
            for at in range(len(new))
        ]
        rise = self._known_rise(changes)
        relief, rise = self._known_rise(draw.changes) - rise, rise + self._repriced(prices, new, old)
        is_usable, was_usable = _are_usable(new), _are_usable(old)
        moves, is_new = ((rise <= draw.allowance) & is_usable) | ~was_usable, no
        if (new_points := state.new_points) is not None and self.course.front is not None:
            point, is_feasible = self._objectives(new), sum(self._violations(new), zero) == 0
            is_new = is_usable & is_feasible & ~is_covered(*self.course.front, point)
            is_new = lax.cond(is_new, lambda: ~new_points.covers(point), lambda: no)
            moves &= ~jnp.asarray(self.course.explores)
        rise, relief = (jnp.where(is_usable & was_usable, one, 0) for one in (rise, relief))
        return _Change(draws, draw, y, new, trail, effort, rise, relief, moves, is_new)


def _as(dtype: Any, number: Array) -> Array:
    rounds = jnp.issubdtype(number.dtype, jnp.floating) and not jnp.issubdtype(dtype, jnp.floating)
    return (jnp.round(number) if rounds else number).astype(dtype)


def _difference(new: Array, old: Array) -> Array:
    """Rounding must not pass for activity, or a chain would cool to its scale."""
    return jnp.where(abs(new - old) <= rounding_error(old), 0, new - old)


def _are_usable(values: Values) -> Flag:
    floats = (jnp.isfinite(one) for one in values if jnp.issubdtype(one.dtype, jnp.floating))
    return math.prod(floats, start=jnp.bool_(True))


def _first_in_turn(screened: Any, most: int, *args: Any) -> tuple[Index, _Draw]:
    """The first draw that passes, or else the last, and how many there were up to it."""
    *others, word = args

    def drawn(now: tuple[Index, _Draw]) -> tuple[Index, _Draw]:
        draw = screened(*others, random.remix(word, now[0]))
        return now[0] + 1, draw._replace(valid=now[1].valid + draw.valid)

    blank = jax.tree.map(lambda one: jnp.zeros(one.shape, one.dtype), screened.eval_shape(*args))
    return lax.while_loop(lambda now: (now[0] < most) & ~now[1].passes, drawn, (jnp.int32(0), blank))


def _first_at_once(screened: Any, most: int, *args: Any) -> tuple[Index, _Draw]:
    *others, word = args
    draws = jax.vmap(partial(screened, *others))(random.remix(word, iota(most)))
    first = lax.argmax(draws.passes | (iota(most) == most - 1), 0, jnp.int32)
    valid = jnp.where(iota(most) <= first, draws.valid, 0).sum(dtype=jnp.int32)
    return first + 1, jax.tree.map(lambda rows: rows[first], draws)._replace(valid=valid)
