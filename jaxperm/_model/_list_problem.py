"""A problem whose user scores one list. Its `evaluate` follows from that."""

from collections.abc import Mapping
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Int, Shaped

from jaxperm._model._list_functions import ListFunctions, totals_along, with_absences
from jaxperm._model._problem import BaseProblem
from jaxperm._model._space import list_count, node_count
from jaxperm._model._user_code import is_one_number, traced
from jaxperm._support._errors import ProblemError
from jaxperm.kernels import PAD, iota
from jaxperm.kernels.types import Genes, Index

Numbers = dict[str, Shaped[Array, ""]]
Columns = dict[str, Shaped[Array, "lists"]]
# A part of the state may start as a truth value, and then become a whole number and a float.
_PROMOTIONS = 5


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

    def _list_functions(self) -> ListFunctions | None:
        if self._scores_whole_lists or not self._follows_from_lists:
            return None
        types = types_of(self)
        return ListFunctions(
            lambda own, number: Tally(own, types).start(number),
            lambda own, number, state, stop: Tally(own, types).visit(number, state, stop),
            lambda own, number, state: Tally(own, types).finish(number, state),
            lambda own, number: {name: jnp.zeros((), one.dtype) for name, one in types.totals.items()},
            combined,
            leave_out=absence,
        )

    def evaluate(self, sequence: Genes) -> Any:
        """Follows from the other methods."""
        totals = _of_whole_lists(self, sequence) if self._scores_whole_lists else _walked(self, sequence)
        return with_absences(self.space, sequence, combined(self, totals), left_out(self))


class Types(NamedTuple):
    """Shapes and types that stay the same along a list."""

    state: Any
    steps: dict[str, Any]
    """Of the scores that a visit adds."""
    totals: dict[str, Any]


def types_of(problem: ScoresLists) -> Types:
    def promoted(own: ScoresLists) -> Types:
        zero = jnp.int32(0)
        state = jax.tree.map(jnp.asarray, traced(own, own.start, zero))
        for _ in range(_PROMOTIONS):
            before, (after, steps) = state, _visited(own, zero, state, zero)
            state = jax.tree.map(_promoted, before, after)
            if all(jax.tree.leaves(jax.tree.map(_is_alike, before, state))):
                break
        return Types(state, steps, _added(steps, _finished(own, zero, state)))

    types: Types = jax.eval_shape(promoted, problem)
    return types


class Tally(NamedTuple):
    """The user's three methods, with the scores so far in the state."""

    problem: ScoresLists
    types: Types

    def start(self, number: Index) -> tuple[Any, Numbers]:
        zeros = {name: jnp.zeros((), one.dtype) for name, one in self.types.steps.items()}
        return self._typed(traced(self.problem, self.problem.start, number)), zeros

    def step(self, number: Index, state: Any, stop: Index) -> tuple[Any, Numbers]:
        """Takes and gives the user's own state, with what this stop adds."""
        after, scores = _visited(self.problem, number, state, stop)
        return self._typed(after), scores

    def visit(self, number: Index, state: tuple[Any, Numbers], stop: Index) -> tuple[Any, Numbers]:
        after, scores = self.step(number, state[0], stop)
        return after, _added(state[1], scores)

    def finish(self, number: Index, state: tuple[Any, Numbers]) -> Numbers:
        return _added(state[1], _finished(self.problem, number, state[0]))

    def _typed(self, state: Any) -> Any:
        return jax.tree.map(lambda part, like: jnp.asarray(part).astype(like.dtype), state, self.types.state)


def _visited(problem: ScoresLists, number: Index, state: Any, stop: Index) -> tuple[Any, Numbers]:
    returned = traced(problem, problem.visit, number, _copied(state), stop)
    if not (isinstance(returned, tuple) and len(returned) == 2):
        raise ProblemError(f"{type(problem).__name__}.visit must return the next state and a dict of scores")
    before, after = (jax.tree.map(jnp.shape, one) for one in (state, returned[0]))
    if before != after:
        raise ProblemError(
            f"{type(problem).__name__}.visit must return a state with the parts that `start` gives. "
            f"Their shapes are {before} at the start, and {after} after a visit"
        )
    return returned[0], _numbers(problem, "visit", returned[1])


def _finished(problem: ScoresLists, number: Index, state: Any) -> Numbers:
    return _numbers(problem, "finish", traced(problem, problem.finish, number, _copied(state)))


def _copied(state: Any) -> Any:
    """The user's code may change a dict in place."""
    return jax.tree.map(lambda part: part, state)


def _added(one: Numbers, other: Numbers) -> Numbers:
    return one | other | {name: one[name] + other[name] for name in one if name in other}


def _promoted(before: Array, after: Any) -> Array:
    return jnp.zeros(before.shape, jnp.promote_types(before.dtype, jnp.asarray(after).dtype))


def _is_alike(one: Array, other: Array) -> bool:
    return jax.typeof(one) == jax.typeof(other)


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
    tally = Tally(problem, types_of(problem))
    zeros = {
        name: jnp.zeros(list_count(problem.space), one.dtype) for name, one in tally.types.totals.items()
    }
    return totals_along(problem.space, sequence, tally.start, tally.visit, tally.finish, zeros)


def _of_whole_lists(problem: ScoresLists, sequence: Genes) -> Columns:
    rows = jnp.asarray(problem.space.split(sequence)) if problem.space.lists else sequence[None]
    return jax.vmap(partial(whole_totals, problem))(iota(len(rows)), rows)


def whole_totals(problem: ScoresLists, number: Index, stops: Int[Array, "width"]) -> Numbers:
    scores = _numbers(problem, "score_list", traced(problem, problem.score_list, number, stops))
    return {name: jnp.where(stops[0] == PAD, 0, one) for name, one in scores.items()}


def absence(problem: ScoresLists, node: Index) -> Numbers:
    costs = _numbers(problem, "leave_out", traced(problem, problem.leave_out, node))
    _require_declared(problem, "leave_out", costs)
    return costs


def left_out(problem: ScoresLists) -> dict[str, Shaped[Array, "nodes"]]:
    """What it costs to leave each node out."""
    return jax.vmap(partial(absence, problem))(iota(node_count(problem.space)))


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
    if missing := [name for name in names if name not in {*own, *totals, *absence(problem, jnp.int32(0))}]:
        raise ProblemError(f"no method of {type(problem).__name__} gives a value for {missing[0]!r}")
    return {name: own[name] if name in own else jnp.sum(totals.get(name, 0)) for name in names}


def _require_declared(problem: ScoresLists, source: str, names: Any) -> None:
    declared = [*problem.objectives, *problem.constraints]
    if strangers := sorted(set(names) - set(declared)):
        raise ProblemError(
            f"{type(problem).__name__} has {strangers[0]!r} in {source}, but its objectives and constraints "
            f"are {declared}. A list may have another score only if `combine` reads it"
        )
