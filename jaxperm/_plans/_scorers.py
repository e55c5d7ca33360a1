"""Scores many small changes to one plan: by its lists if those are known, and otherwise by `evaluate`."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxperm._model._list_functions import ListFunctions, Totals
from jaxperm._model._problem import BaseProblem
from jaxperm._model._space import Space, node_count
from jaxperm._model._user_code import evaluated
from jaxperm._model._validation import precision_for
from jaxperm._plans._listing import Rows, sequence_of
from jaxperm._plans._score import program_of
from jaxperm._recognisers._list_readings import absences_of
from jaxperm._recognisers._lists import functions_of
from jaxperm._support._errors import ProblemError
from jaxperm._tracing._host_call import HostCall
from jaxperm._tracing._indexable import tolerantly
from jaxperm.kernels import PAD, either, iota, load, loop, store, take

Made = TypeVar("Made")
# Tables are this wide at least, so that plans of one instance all share a program.
_USUAL_WIDTH, _BLOCK = 512, 512
_WORST = 1e300


class Changes(NamedTuple):
    """Each puts up to two genes into one list, and may then cut that short."""

    numbers: Int[Any, "k"]
    sizes: Int[Any, "k"]
    """Of the new list."""
    places: Int[Any, "k 2"]
    """In the new list, in their order. One at or behind its end has no effect."""
    genes: Int[Any, "k 2"]

    @classmethod
    def cutting(cls, numbers: Any, sizes: Any) -> "Changes":
        nowhere = np.column_stack([sizes, sizes])
        return cls(np.asarray(numbers), np.asarray(sizes), nowhere, np.zeros_like(nowhere))

    def gene_at(self, table: Int[Array, "V W"], place: Any) -> Any:
        """For a single change: of its new list, or -1."""
        source = place - (place > self.places[0]) - (place > self.places[1])
        old = take(table.ravel(), self.numbers * table.shape[1] + source)
        gene = jnp.where(
            place == self.places[0], self.genes[0], jnp.where(place == self.places[1], self.genes[1], old)
        )
        return jnp.where(place < self.sizes, gene, PAD)


class InLists(NamedTuple):
    problem: BaseProblem
    """A copy to trace, in the width that it says."""
    functions: ListFunctions


def at_widest(make: Callable[[BaseProblem], Made], problem: BaseProblem) -> Made:
    """Traces in 64 bits, unless the user's code insists on 32."""

    def made(own: BaseProblem) -> Made:
        with suppress(ProblemError), jax.enable_x64(True):
            return make(own._changed(wide=True))
        return make(own._changed(wide=False))

    return tolerantly(made, problem)


def in_lists(problem: BaseProblem, may_look: bool = True) -> InLists | None:
    """Looking for lists that were not declared takes a few seconds."""
    if problem._follows_from_lists:
        own, functions = at_widest(lambda own: (own, own._list_functions()), problem)
        if functions:
            return InLists(own, functions)
    elif not may_look:
        return None
    own = program_of(problem).problem
    with precision_for(own):
        functions = functions_of(own)
    return functions and InLists(own, functions)


class Scorer:
    """Its scores are the objectives and then the constraints. They may all be off by one constant each."""

    def __init__(self, problem: BaseProblem, lists: InLists | None, space: Space | None = None) -> None:
        """The `space` has the rules, if the problem's own is a looser one."""
        self.problem, self.lists, self.space = problem, lists, space or problem.space
        self._calls: dict[int, HostCall] = {}
        self.names = [*problem.objectives, *problem.constraints]
        self.absences = np.zeros((node_count(problem.space), len(self.names)))
        """What it adds to leave each node out, as far as the scores do not hold that."""
        if lists:
            with precision_for(lists.problem):
                for name, costs in absences_of(*lists).items():
                    self.absences[:, self.names.index(name)] = costs

    def __call__(self, rows: Rows, changes: Changes, alone: bool = False) -> Float[np.ndarray, "k S"]:
        """With `alone`, all other lists count as empty."""
        table, sizes = self._table(rows), np.array([0 if alone else len(row) for row in rows], np.int32)
        count, parts = len(changes.numbers), []
        for first in range(0, count, _BLOCK):
            chosen = np.arange(first, first + _BLOCK).clip(max=count - 1)
            block = Changes(*(one[chosen].astype(np.int32) for one in changes))
            args = table, sizes, block, np.int32(min(count - first, _BLOCK))
            if table.shape[1] not in self._calls:
                self._calls[table.shape[1]] = self._traced(args)
            named = self._calls[table.shape[1]](*args)
            parts.append(np.column_stack([np.asarray(named[name], float) for name in self.names]))
        scores = np.nan_to_num(np.concatenate(parts)[:count], nan=_WORST, posinf=_WORST, neginf=-_WORST)
        excesses = scores[:, len(self.problem.objectives) :]
        np.maximum(excesses, 0, out=excesses)
        return scores

    def _table(self, rows: Rows) -> Int[np.ndarray, "V W"]:
        space = self.problem.space
        if self.lists is None:
            # One row with the whole sequence.
            rows, width = [sequence_of(space, rows).tolist()], space.max_length
        else:
            least = 1 if self.lists.functions.whole else min(_USUAL_WIDTH, space.max_length + 2)
            width = max(least, 2 ** (max(map(len, rows)) + 1).bit_length())
            width = min(width, space.max_length + 2)
        table = np.full((len(rows), width), PAD, np.int32)
        for row, genes in zip(table, rows, strict=True):
            row[: len(genes)] = genes
        return table

    def _traced(self, args: tuple[Any, ...]) -> HostCall:
        if self.lists is None:
            return at_widest(lambda own: HostCall(_by_evaluate, own, *args), self.problem)
        with precision_for(self.lists.problem):
            return HostCall(partial(_by_lists, self.lists.functions), self.lists.problem, *args)


def _by_lists(
    functions: ListFunctions, problem: BaseProblem, table: Array, sizes: Array, changes: Changes, count: Array
) -> Totals:
    lists, nowhere = len(table), jnp.stack([sizes, sizes], axis=1)
    unchanged = Changes(iota(lists), sizes, nowhere, nowhere)
    both: Changes = jax.tree.map(lambda *parts: jnp.concatenate(parts), unchanged, changes)

    def totals_of(change: Changes) -> Totals:
        number = change.numbers
        if functions.whole:
            return functions.whole(problem, number, change.gene_at(table, iota(table.shape[1])))

        def step(place: Array, state: Any) -> Any:
            gene = change.gene_at(table, place)
            return either(gene == PAD, state, functions.visit(problem, number, state, jnp.maximum(gene, 0)))

        state = loop(0, both.sizes.max(), step, functions.start(problem, number))
        return either(
            change.sizes > 0, functions.finish(problem, number, state), functions.empty(problem, number)
        )

    def combined(number: Array, own: Totals) -> Totals:
        return functions.combine(
            problem, {name: store(totals[name][:lists], number, own[name]) for name in own}
        )

    totals = jax.vmap(totals_of)(both)
    return jax.vmap(combined)(changes.numbers, {name: one[lists:] for name, one in totals.items()})


def _by_evaluate(problem: BaseProblem, table: Array, sizes: Array, changes: Changes, count: Array) -> Totals:
    """The table has the whole sequence, so each change is moved to where its list starts."""
    starts, length = jnp.cumsum(sizes + 1) - sizes - 1, sizes.sum() + len(sizes) - 1

    def scores_of(change: Changes) -> Totals:
        longer = length + change.sizes - load(sizes, change.numbers)
        places = jnp.where(change.places < change.sizes, change.places + load(starts, change.numbers), longer)
        sequence = Changes(0, longer, places, change.genes).gene_at(table, iota(table.shape[1]))
        return evaluated(problem, sequence.astype(jnp.int32))

    def step(at: Array, columns: Totals) -> Totals:
        scores = scores_of(jax.tree.map(lambda one: load(one, at), changes))
        return {name: store(column, at, scores[name]) for name, column in columns.items()}

    shapes = jax.eval_shape(scores_of, jax.tree.map(lambda one: one[0], changes))
    return loop(
        0, count, step, {name: jnp.zeros(len(changes.numbers), one.dtype) for name, one in shapes.items()}
    )
