"""Anneals a schedule that is built from priorities: it shifts a task or two in the order of the starts."""

from typing import Any, NamedTuple, cast

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxperm._evaluators._scoring import graph_of, score_nodes
from jaxperm._evaluators._timetable import Timetable
from jaxperm._local_search._chains import BLOCK, Chain, Improver
from jaxperm._local_search._learning import UNIT, Course, Learning, Tally
from jaxperm._model._conforming import conformed
from jaxperm._model._problem import BaseProblem
from jaxperm.kernels import Move, Terms, either, iota, take
from jaxperm.kernels._annealing import run_chain
from jaxperm.kernels.random import remix
from jaxperm.kernels.types import Flag, Genes, Key, Word
from jaxperm.operators._frame import in_another_mode

# A task moves by at most this share of the tasks.
_REACH = 0.5
_DRAWS_PER_PAIR, _WORK_PER_TASK = 16, 64


class TaskShifting(Improver):
    description = "annealing in the order of the tasks' starts"
    has_sweep_form = keeps_rules = True

    def step(
        self, key: Key, problem: BaseProblem, chain: Chain, course: Course, steps: Any
    ) -> tuple[Chain, Genes]:
        move = _Shift(self.evaluator.scored(problem), self._timetable, course)
        first = _State(move.built(chain.x), chain.learning, Tally.empty(0))
        penalties = self.penalties(problem, chain, course)
        (last, best, *_), prices = run_chain(key, move, first, steps, lambda done: 1, BLOCK, 0, penalties)
        onward = chain._replace(x=last.schedule.x, learning=last.learning)
        return onward._replace(prices=chain.prices if prices is None else prices), best

    def work_in_a_step(self, problem: BaseProblem) -> float:
        return self.evaluator.work + _WORK_PER_TASK * problem.space.max_length

    def draws_in_a_cycle(self, problem: BaseProblem) -> float:
        return _DRAWS_PER_PAIR * problem.space.max_length**2

    @property
    def likeness(self) -> str:
        return "places" if self._timetable.holds_ranks else "order"

    @property
    def _timetable(self) -> Timetable:
        return cast(Timetable, self.evaluator.form)


class _Schedule(NamedTuple):
    x: Genes
    order: Genes
    """The tasks by their starts."""
    objective: Array
    violations: Float[Array, "C"]

    @property
    def is_usable(self) -> Flag:
        return jnp.isfinite(self.objective) & jnp.isfinite(self.violations).all()


class _State(NamedTuple):
    schedule: _Schedule
    learning: Learning
    tally: Tally


class _Shift(Move):
    def __init__(self, problem: BaseProblem, timetable: Timetable, course: Course) -> None:
        self.problem, self.timetable, self.course = problem, timetable, course

    def built(self, x: Genes) -> _Schedule:
        graph = graph_of(self.problem, x)
        objective, *excesses = (sign * graph.whole(node) for node, sign in score_nodes(self.problem, graph))
        order = self.timetable.by_start(self.problem.space, graph, self.timetable.order_of(x))
        return _Schedule(x, order, objective, jnp.maximum(jnp.array(excesses, jnp.float32), 0))

    def propose(self, state: _State, word: Word, terms: Terms) -> tuple[tuple[_Schedule, Array], Array]:
        """The rise is in units of the temperature."""
        space, old = self.problem.space, state.schedule
        order = _shifted(old.order, remix(word, 0))
        order = jnp.where(word & 1 == 0, order, _shifted(order, remix(word, 1)))
        if space.modes:
            anywhere = (remix(word, 2) % len(order)).astype(jnp.int32)
            order = jnp.where(word & 2 == 0, order, in_another_mode(remix(word, 3), space, order, anywhere))
        new = self.built(conformed(space, self.timetable.sequence_of(order)))
        rise = self.course.weights[0] * (new.objective - old.objective).astype(jnp.float32)
        if terms.penalties is not None:
            rise += (terms.penalties * (new.violations - old.violations)).sum()
        rise = jnp.where(new.is_usable, rise / state.learning.temperature, jnp.inf)
        rise = jnp.where(old.is_usable, rise, 0)
        return (new, rise), rise

    def settle(self, state: _State, change: tuple[_Schedule, Array], is_accepted: Flag) -> _State:
        (new, rise), tally = change, state.tally
        is_uphill = is_accepted & (rise > 0)
        tally = tally._replace(
            neutral=tally.neutral + (rise == 0),
            refused=tally.refused + ~is_accepted,
            uphill=tally.uphill + is_uphill,
            activity=tally.activity + UNIT * is_uphill.astype(jnp.int32),
        )
        return _State(either(is_accepted, new, state.schedule), state.learning, tally)

    def reviewed(self, state: _State, terms: Terms) -> _State:
        learning = state.learning.steered(state.tally, self.course, terms.done)
        return _State(state.schedule, learning, Tally.empty(0))

    def standing(self, state: _State) -> tuple[Array, ...]:
        schedule = state.schedule
        return jnp.where(schedule.is_usable, schedule.violations.sum(), jnp.inf), schedule.objective

    def violations(self, state: _State) -> Float[Array, "C"]:
        return state.schedule.violations

    def plan(self, state: _State) -> Genes:
        return state.schedule.x


def _shifted(order: Genes, word: Word) -> Genes:
    size, here = len(order), iota(len(order))
    source = (remix(word, 0) % size).astype(jnp.int32)
    distance = 1 + (remix(word, 1) % max(int(_REACH * size), 1)).astype(jnp.int32)
    target = jnp.clip(source + jnp.where(word & 1 == 0, distance, -distance), 0, size - 1)
    between = (here >= jnp.minimum(source, target)) & (here <= jnp.maximum(source, target))
    return take(order, jnp.where(here == target, source, here + between * jnp.sign(target - source)))
