"""A problem whose user scores one list. Its `evaluate` follows from that."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Int, Shaped

from jaxperm._model._problem import BaseProblem
from jaxperm._model._space import Space, list_count
from jaxperm._model._user_code import is_one_number, traced
from jaxperm._support._errors import ProblemError
from jaxperm.kernels import PAD, either, iota, store
from jaxperm.kernels.types import Genes, Index

Numbers = dict[str, Shaped[Array, ""]]
Columns = dict[str, Shaped[Array, "lists"]]
# A part of the state may start as a truth value, and then become a whole number and a float.
_PROMOTIONS = 4


class ScoresLists(BaseProblem):
    """The methods of `jaxperm.ListProblem`. A single sequence is the list with the number 0."""

    _has_users_scores = True
    _scoring_methods = ("evaluate", "start", "visit", "finish", "score_list", "leave_out", "combine")

    def start(self, number: Index) -> Any:
        """The state in which the list with this `number` begins: a number, or a tuple or dict of them."""
        return ()

    def visit(self, number: Index, state: Any, stop: Index) -> tuple[Any, Mapping[str, Any]]:
        """The state after the `stop`, and what that step adds to the scores of its list, by name."""
        raise ProblemError(
            f"{type(self).__name__} needs a method `visit(self, number, state, stop)`, "
            "or `score_list(self, number, stops)`"
        )

    def finish(self, number: Index, state: Any) -> Mapping[str, Any]:
        """What a list adds to its scores after its last stop. An empty list scores nothing."""
        return {}

    def score_list(self, number: Index, stops: Int[Array, "width"]) -> Mapping[str, Any]:
        """In place of the three methods above: the scores of a whole list, whose `stops` end in any -1."""
        raise NotImplementedError

    def leave_out(self, stop: Index) -> Mapping[str, Any]:
        """What it adds to the objectives and constraints if no list has this `stop`."""
        return {}

    def combine(self, totals: Columns) -> Mapping[str, Any]:
        """The scores that are not sums, from the `totals`: by name, an array with a value for each list."""
        return {}

    @property
    def _follows_from_lists(self) -> bool:
        """A subclass may have an `evaluate` of its own."""
        return type(self).evaluate is ScoresLists.evaluate

    @property
    def _scores_whole_lists(self) -> bool:
        return type(self).score_list is not ScoresLists.score_list

    def evaluate(self, sequence: Genes) -> Any:
        """Follows from the other methods."""
        totals = _of_whole_lists(self, sequence) if self._scores_whole_lists else _walked(self, sequence)
        scores, absences = combined(self, totals), left_out(self)
        nodes = self.space.split_modes(sequence)[0]
        is_there = jnp.zeros(self.space.nodes + 1, bool).at[nodes].set(True) if absences else None
        for name, costs in absences.items():
            scores[name] += jnp.where(is_there[: len(costs)], 0, costs).sum()  # type: ignore[index]
        return scores


class Tally:
    """The user's three methods with the scores so far in the state, and with types that stay the same."""

    def __init__(self, problem: ScoresLists) -> None:
        self._problem, zero = problem, jnp.int32(0)
        state, self.names = jax.tree.map(jnp.asarray, traced(problem, problem.start, zero)), list[str]()
        for _ in range(_PROMOTIONS):
            self._like = state
            state = jax.tree.map(_promoted, state, jax.eval_shape(self._visited, zero, state, zero)[0])
        self._like, self._scores = state, jax.eval_shape(self._visited, zero, state, zero)[1]
        self.names = sorted({*self._scores, *jax.eval_shape(self._finished, zero, state)})

    def start(self, number: Index) -> tuple[Any, Numbers]:
        zeros = {name: jnp.zeros((), one.dtype) for name, one in self._scores.items()}
        return self._typed(traced(self._problem, self._problem.start, number)), zeros

    def visit(self, number: Index, state: tuple[Any, Numbers], stop: Index) -> tuple[Any, Numbers]:
        after, scores = self._visited(number, state[0], stop)
        return self._typed(after), {name: so_far + scores[name] for name, so_far in state[1].items()}

    def finish(self, number: Index, state: tuple[Any, Numbers]) -> Numbers:
        last = self._finished(number, state[0])
        return {name: jnp.add(state[1].get(name, 0), last.get(name, 0)) for name in self.names}

    def _visited(self, number: Index, state: Any, stop: Index) -> tuple[Any, Numbers]:
        problem = self._problem
        # A copy, since a dict may be changed in place.
        returned = traced(problem, problem.visit, number, jax.tree.map(lambda part: part, state), stop)
        if not (isinstance(returned, tuple) and len(returned) == 2):
            raise ProblemError(
                f"{type(problem).__name__}.visit must return the next state and a dict of scores"
            )
        before, after = (jax.tree.map(jnp.shape, one) for one in (self._like, returned[0]))
        if before != after:
            raise ProblemError(
                f"{type(problem).__name__}.visit must return a state with the parts that `start` gives. "
                f"Their shapes are {before} at the start, and {after} after a visit"
            )
        return returned[0], _numbers(problem, "visit", returned[1])

    def _finished(self, number: Index, state: Any) -> Numbers:
        return _numbers(self._problem, "finish", traced(self._problem, self._problem.finish, number, state))

    def _typed(self, state: Any) -> Any:
        return jax.tree.map(lambda part, like: jnp.asarray(part).astype(like.dtype), state, self._like)


def _promoted(before: Array, after: Any) -> Array:
    return jnp.zeros(before.shape, jnp.promote_types(before.dtype, after.dtype))


def _numbers(problem: ScoresLists, method: str, returned: Any, clips: bool = True) -> Numbers:
    """Only the excess of a constraint counts, so that slack in one place never makes up for it."""
    if not (isinstance(returned, Mapping) and all(map(is_one_number, returned.values()))):
        shapes = jax.tree.map(lambda leaf: getattr(leaf, "shape", type(leaf).__name__), returned)
        raise ProblemError(
            f"{type(problem).__name__}.{method} must give its scores as a dict with one number for each "
            f"name. The shape of what it gave is {shapes}"
        )
    numbers = {name: jnp.reshape(value, ()) for name, value in returned.items()}
    numbers = {name: one.astype(jnp.promote_types(one.dtype, jnp.int32)) for name, one in numbers.items()}
    return {
        name: jnp.maximum(one, 0) if clips and name in problem.constraints else one
        for name, one in numbers.items()
    }


def _walked(problem: ScoresLists, sequence: Genes) -> Columns:
    tally, zero = Tally(problem), jnp.int32(0)
    shapes = jax.eval_shape(tally.finish, zero, tally.start(zero))
    zeros = {name: jnp.zeros(list_count(problem.space), one.dtype) for name, one in shapes.items()}
    return totals_along(problem.space, sequence, tally.start, tally.visit, tally.finish, zeros)


def totals_along(space: Space, sequence: Genes, start: Any, visit: Any, finish: Any, empty: Any) -> Any:
    """`empty` has a row for each list. Those with stops get what `finish` gives instead."""
    lists, separator = list_count(space), space.nodes - 1 if space.lists else PAD

    def step(now: tuple[Index, Any, Any], gene: Index) -> tuple[tuple[Index, Any, Any], None]:
        number, state, totals = now
        is_stop = (gene != PAD) & (gene != separator)
        state = visit(number, state, jnp.where(is_stop, gene, 0))
        # Each stop writes its list's totals as if it were the last. A spare row takes all other writes.
        row = jnp.where(is_stop, number, lists)
        totals = jax.tree.map(lambda rows, own: store(rows, row, own), totals, finish(number, state))
        following = jnp.minimum(number + (gene == separator), lists - 1)
        return (following, either(is_stop, state, start(following)), totals), None

    first = (
        jnp.int32(0),
        start(jnp.int32(0)),
        jax.tree.map(lambda rows: jnp.append(rows, rows[:1], axis=0), empty),
    )
    return jax.tree.map(lambda rows: rows[:-1], lax.scan(step, first, jnp.asarray(sequence, jnp.int32))[0][2])


def _of_whole_lists(problem: ScoresLists, sequence: Genes) -> Columns:
    rows = jnp.asarray(problem.space.split(sequence)) if problem.space.lists else sequence[None]
    return jax.vmap(partial(whole_totals, problem))(iota(len(rows)), rows)


def whole_totals(problem: ScoresLists, number: Index, stops: Int[Array, "width"]) -> Numbers:
    scores = _numbers(problem, "score_list", traced(problem, problem.score_list, number, stops))
    return {name: jnp.where(stops[0] == PAD, 0, one) for name, one in scores.items()}


def left_out(problem: ScoresLists) -> dict[str, Shaped[Array, "nodes"]]:
    """What it costs to leave each node out."""
    nodes = iota(problem.space.nodes - bool(problem.space.lists))
    costs = jax.vmap(lambda stop: _numbers(problem, "leave_out", traced(problem, problem.leave_out, stop)))(
        nodes
    )
    _require_declared(problem, "leave_out", costs)
    return costs


class _Noting(dict[str, Any]):
    """Notes which names are read."""

    read: frozenset[str] = frozenset()

    def __getitem__(self, name: str) -> Any:
        self.read |= {name}
        return super().__getitem__(name)


def combined(problem: ScoresLists, totals: Columns) -> Numbers:
    """Every score, but for what is left out."""
    given = _Noting(totals)
    own = _numbers(problem, "combine", traced(problem, problem.combine, given), clips=False)
    _require_declared(problem, "combine", own)
    _require_declared(problem, "the scores of a list", set(totals) - given.read)
    names = [*problem.objectives, *problem.constraints]
    if missing := [name for name in names if name not in {*own, *totals, *left_out(problem)}]:
        raise ProblemError(f"no method of {type(problem).__name__} gives a value for {missing[0]!r}")
    return {name: own[name] if name in own else jnp.sum(totals.get(name, 0)) for name in names}


def _require_declared(problem: ScoresLists, source: str, names: Any) -> None:
    declared = [*problem.objectives, *problem.constraints]
    if strangers := sorted(set(names) - set(declared)):
        raise ProblemError(
            f"{type(problem).__name__} has {strangers[0]!r} in {source}, but its objectives and constraints "
            f"are {declared}. A list may have another score only if `combine` reads it"
        )
