"""What is left to plan, as a problem of its own. Its lists start where the pinned stops end.

Its nodes are the free ones under new numbers. The pins and the earlier plan are data, and not code.
"""

from dataclasses import replace
from functools import partial
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np

from jaxperm._model._list_functions import ListFunctions, Totals, totals_along, with_absences
from jaxperm._model._problem import BaseProblem
from jaxperm._model._remainder import Remainder
from jaxperm._model._space import Space, bounds_of, list_count, node_count, stop_limits
from jaxperm._model._user_code import evaluated
from jaxperm._plans._after_pins import after_pins, row_of
from jaxperm._plans._breakdown import padded_sequence
from jaxperm._plans._earlier import MOVED, NONE_YET, WITH_MOVES, Earlier
from jaxperm._plans._listing import Rows, nodes_in, rows_in
from jaxperm._plans._pins import Pins, left_by, space_left
from jaxperm._plans._room import RoomySteps, room_for
from jaxperm._plans._scorers import at_widest
from jaxperm._support._errors import InputError
from jaxperm._tracing._snapshot import Code, Snapshot
from jaxperm.algorithms._problem import Problem
from jaxperm.kernels import PAD, count_before, iota, sort_order, take
from jaxperm.kernels._pytree import Constant
from jaxperm.kernels.types import Genes, Key


class _Origin(Constant):
    """All that only tracing and the host need. Searches run snapshots, so any two count as the same."""

    def __init__(self, problem: BaseProblem, space: Space, steps: RoomySteps | None, has_room: bool) -> None:
        self.structure, self.whole_space = jax.tree.structure(problem), problem.space
        self.exact_space, self.steps, self.has_room = space, steps, has_room

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Origin)

    def __hash__(self) -> int:
        return 0

    def __repr__(self) -> str:
        return "origin"


class Revision(Remainder, Problem):
    host_only = ("_prefixes", "_free")

    def __init__(self, problem: BaseProblem, rows: Rows, pins: Pins, moved: float | str, room: int) -> None:
        """`rows` is the earlier plan. `moved` is the price of a moved stop, or "objective"."""
        space, left = problem.space, left_by(problem.space, pins)
        self.wide = problem.wide
        problem, has_steps = at_widest(_traceable, problem)
        is_loose = bounds_of(space)[1][: node_count(space)].max() == 1 and not stop_limits(space)
        has_room = has_steps and is_loose and space.ends == (None, None)
        size = room_for(max(room, node_count(space))) if has_room else None
        is_used = np.isin(np.arange(node_count(space)), nodes_in(space, pins.prefixes))
        # Those that no list may take come last. They still cost what it costs to leave them out.
        nodes = np.append(np.flatnonzero(left.upper), np.flatnonzero((left.upper == 0) & ~is_used))
        self.space, self._prefixes = space_left(space, pins, left, nodes, size), pins.prefixes
        self._free = dict(zip(np.flatnonzero(left.upper).tolist(), range(len(nodes)), strict=False))
        steps = RoomySteps(problem, size) if has_steps else None
        self._origin = _Origin(problem, self.space, steps, has_room)
        self._data = steps.data if steps else jax.tree.leaves(problem)
        self._earlier = Earlier.of(space, self.space, nodes, rows, pins, size or 1)
        self._first = np.full(self.space.max_length, PAD, np.int32)
        self._declare_scores(problem, moved)

    def _declare_scores(self, problem: BaseProblem, moved: float | str) -> None:
        (first, way), *others = problem.searched.items()
        own, searched = {MOVED: "min"}, [first, *dict(others)]
        if isinstance(moved, str):
            searched.append(MOVED)
        elif moved:
            own[WITH_MOVES], searched[0], price = way, WITH_MOVES, moved if way == "min" else -moved
            # Whole costs stay whole.
            kind = np.int32 if float(price).is_integer() and abs(price) < 2**31 else np.float64
            self._earlier = replace(self._earlier, priced=first, price=kind(price))
        for name in own.keys() & {*problem.objectives, *problem.constraints}:
            raise InputError(f"replanning needs the name {name!r}, so give that score of yours another")
        self.objectives, self.constraints = problem.objectives | own, tuple(problem.constraints)
        self._searched, self._is_ranked = tuple(searched), problem._is_ranked

    def with_price(self, objectives: Totals) -> Totals:
        """On the host."""
        return self._earlier.with_price(objectives)

    def free_rows(self, rows: Rows) -> Rows:
        """What follows the pinned stops in a plan of the whole problem, in this one's genes."""
        nodes, own = self.whole_space.nodes, self.space.nodes
        return [
            [
                self._free[gene % nodes] + gene // nodes * own
                for gene in row[len(prefix) :]
                if gene % nodes in self._free
            ]
            for row, prefix in zip(rows, self._prefixes, strict=True)
        ]

    def whole_rows(self, sequence: Any) -> Rows:
        own = rows_in(self.space, sequence)
        return [
            prefix + self._earlier.genes[row].tolist()
            for prefix, row in zip(self._prefixes, own, strict=True)
        ]

    def starting_from(self, rows: Rows) -> Self:
        return self._changed(_first=padded_sequence(self.space, rows))

    def construct(self, key: Key) -> Genes:
        return jnp.asarray(self._first)

    @property
    def exact_space(self) -> Space:
        return self._origin.exact_space

    @property
    def whole_space(self) -> Space:
        return self._origin.whole_space

    def whole(self) -> BaseProblem:
        problem: BaseProblem = jax.tree.unflatten(self._origin.structure, self._data)
        return problem._changed(_code=Code(change=self._code.change))

    def _relaxed(self) -> Self | None:
        if not self._origin.has_room:
            return None
        size = node_count(self.space)
        space = Space.bounded([0] * size, [1] * size)
        space = space.in_lists(self.space.lists) if self.space.lists else space
        return self._changed(space=replace(space, modes=self.space.modes), _is_relaxed=True)

    @property
    def _follows_from_lists(self) -> bool:
        return bool(self._origin.steps) or self.whole()._follows_from_lists

    @property
    def _shows_its_reads(self) -> bool:
        return self._origin.has_room

    def _list_functions(self) -> ListFunctions | None:
        steps = self._origin.steps
        return after_pins(steps.functions(), lambda own: (own._data, own._earlier)) if steps else None

    def adapted(self, functions: ListFunctions) -> ListFunctions:
        return after_pins(functions, lambda own: (own.whole(), own._earlier))

    def evaluate(self, sequence: Genes) -> Totals:
        space, numbers = self.space, iota(list_count(self.space))
        if not (functions := self._list_functions()):
            earlier = self._earlier
            stays = totals_along(
                space, sequence, lambda _: NONE_YET, earlier.counted, lambda _, now: now[1], 0 * numbers
            )
            return earlier.with_moves(evaluated(self.whole(), self._merged(sequence)), stays.sum())
        start, visit, finish, empty, combine = (partial(one, self) for one in functions[:5])
        starts = jax.vmap(start)(numbers)
        totals = totals_along(
            space, sequence, partial(row_of, starts), visit, finish, jax.vmap(empty)(numbers)
        )
        assert functions.leave_out is not None
        absences = jax.vmap(partial(functions.leave_out, self))(iota(node_count(space)))
        return with_absences(space, sequence, combine(totals), absences)

    def _merged(self, sequence: Genes) -> Genes:
        """A sequence of the whole problem."""
        space, earlier = self.space, self._earlier
        genes = jnp.append(earlier.pinned, jnp.where(sequence == PAD, PAD, take(earlier.genes, sequence)))
        # Without any pinned stop, there is a -1 in its place.
        if space.lists or len(earlier.pinned) == 1:
            owners = jnp.append(
                earlier.owners, count_before((sequence == space.nodes - 1) & bool(space.lists))
            )
            genes = take(genes, sort_order(jnp.where(genes == PAD, list_count(space), owners)))
        length = self.whole_space.max_length + len(sequence) - space.max_length
        return jnp.pad(genes, (0, max(length - len(genes), 0)), constant_values=PAD)[:length]


def _traceable(problem: BaseProblem) -> tuple[BaseProblem, bool]:
    """Raises a ProblemError if it is not. Also tells whether it gives its steps."""
    if not (functions := problem._list_functions()):
        Snapshot(evaluated, problem, np.zeros(problem.space.max_length, np.int32))
    return problem._changed(wide=False), bool(functions)
