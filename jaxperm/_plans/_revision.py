"""What is left to plan, as a problem of its own. Its lists start where the pinned stops end.

Its nodes are the free ones under new numbers. The pins and the earlier plan are data, and not code.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Int

from jaxperm._model._list_functions import ListFunctions, Totals, totals_along, with_absences
from jaxperm._model._problem import BaseProblem
from jaxperm._model._remainder import Remainder
from jaxperm._model._space import Space, bounds_of, list_count, node_count, stop_limits
from jaxperm._model._user_code import evaluated
from jaxperm._plans._breakdown import nodes_in, owners_in, padded_sequence
from jaxperm._plans._listing import Rows, rows_in
from jaxperm._plans._pins import Pins, left_by, space_left
from jaxperm._plans._room import RoomySteps, room_for
from jaxperm._plans._scorers import at_widest
from jaxperm._support._errors import InputError
from jaxperm._tracing._snapshot import Code, Snapshot
from jaxperm.algorithms._problem import Problem
from jaxperm.kernels import PAD, count_before, either, iota, load, sort_order, store, take
from jaxperm.kernels._pytree import Constant
from jaxperm.kernels.types import Flag, Genes, Index, Key

MOVED, TOTAL = "moved", "total"
_STAYS = " stays"


class Earlier(NamedTuple):
    genes: Int[Any, "genes"]
    """For each gene of what is left, that of the whole problem."""
    pinned: Int[Any, "P"]
    """The pinned stops of all lists, and then -1."""
    owners: Int[Any, "P"]
    sizes: Int[Any, "V"]
    """How many stops of each list are pinned."""
    lists: Int[Any, "nodes"]
    places: Int[Any, "nodes"]
    """Where each node was. A new one has -1 for its list."""
    may_be_absent: Bool[Any, "nodes"]
    """False for a node that only fills the space, or that a pinned stop has served."""
    placed: Index | Any
    """How many nodes have an earlier place."""
    price: Any

    def stays(self, space: Space, number: Index, last: Index, gene: Index) -> tuple[Index, Flag]:
        """Takes and gives the earlier place of the latest stop that was on this list before."""
        is_own, place = load(self.lists, gene % space.nodes) == number, load(self.places, gene % space.nodes)
        return jnp.where(is_own, place, last), is_own & (place > last)


class _Origin(Constant):
    """All that only tracing and the host need. Searches run snapshots, so any two count as the same."""

    def __init__(self, problem: BaseProblem, space: Space, steps: RoomySteps | None, has_room: bool) -> None:
        self.structure, self.whole_space = jax.tree.structure(problem), problem.space
        self.exact_space, self.steps, self.has_room = space, steps, has_room
        self.first_objective = next(iter(problem.searched))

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
        self._earlier = self._earlier_of(rows, pins, nodes, is_used, 0 if isinstance(moved, str) else moved)
        self._declare_scores(problem, moved)
        self._first = np.full(self.space.max_length, PAD, np.int32)

    def _declare_scores(self, problem: BaseProblem, moved: float | str) -> None:
        first, *others = problem.searched
        is_priced = not isinstance(moved, str) and moved > 0
        own = {MOVED: "min"} | ({TOTAL: problem.objectives[first]} if is_priced else {})
        for name in own.keys() & {*problem.objectives, *problem.constraints}:
            raise InputError(f"replanning needs the name {name!r}, so give that score of yours another")
        self.objectives, self.constraints = problem.objectives | own, tuple(problem.constraints)
        self._searched = (
            TOTAL if is_priced else first,
            *others,
            *([MOVED] if isinstance(moved, str) else []),
        )
        self._is_ranked = problem._is_ranked

    def _earlier_of(
        self, rows: Rows, pins: Pins, nodes: np.ndarray, is_used: np.ndarray, price: float
    ) -> Earlier:
        space, whole = self.space, self.whole_space
        sources = np.pad(nodes, (0, space.nodes - len(nodes)))
        modes = np.arange(max(space.modes, default=1))[:, None] % (
            np.take(whole.modes, sources)[None] if whole.modes else 1
        )
        genes = (sources[None] + whole.nodes * modes).ravel()
        if space.lists:
            genes[space.nodes - 1] = whole.nodes - 1
        lists, places = np.full((2, whole.nodes), -1)
        counted = nodes_in(whole, rows)
        lists[counted], places[counted] = owners_in(rows), np.arange(len(counted))
        lists[bounds_of(whole)[1] > 1] = -1
        for node, number in pins.homes.items():
            lists[node] = number if lists[node] == number else -1
        is_real = np.arange(space.nodes) < len(nodes)
        lists = np.where(is_real, lists[sources], -1)
        pinned = np.array([gene for row in pins.prefixes for gene in row], int)
        spare = (0, max((node_count(space) if self._origin.has_room else 1) - len(pinned), 0))
        tables = [
            genes,
            np.pad(pinned, spare, constant_values=PAD),
            np.pad(owners_in(pins.prefixes), spare),
            list(map(len, pins.prefixes)),
            lists,
            places[sources],
        ]
        fee = np.int32(price) if float(price).is_integer() and price < 2**31 else np.float64(price)
        numbers: list[Any] = [np.array(one, np.int32) for one in tables]
        return Earlier(*numbers, is_real & ~is_used[sources], np.int32((lists >= 0).sum()), fee)  # type: ignore[call-arg]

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
        return self.adapted(steps.functions(), lambda own: own._data) if steps else None

    def adapted(self, functions: ListFunctions, first: Callable[..., object] | None = None) -> ListFunctions:
        return _adapted(functions, first or Revision.whole)

    def evaluate(self, sequence: Genes) -> Totals:
        space, numbers = self.space, iota(list_count(self.space))
        if not (functions := self._list_functions()):
            step = partial(_counting_stays, self)
            stays = totals_along(
                space, sequence, lambda _: _NONE_YET, step, lambda _, now: now[1], 0 * numbers
            )
            return _with_moves(self, evaluated(self.whole(), self._merged(sequence)), stays.sum())
        start, visit, finish, empty, combine = (partial(one, self) for one in functions[:5])
        starts = jax.vmap(start)(numbers)
        totals = totals_along(
            space, sequence, lambda number: _row(starts, number), visit, finish, jax.vmap(empty)(numbers)
        )
        assert functions.leave_out is not None
        absences = jax.vmap(partial(functions.leave_out, self))(iota(node_count(space)))
        return with_absences(space, sequence, combine(totals), absences)

    def _merged(self, sequence: Genes) -> Genes:
        """A sequence of the whole problem."""
        space, earlier = self.space, self._earlier
        genes = jnp.append(earlier.pinned, jnp.where(sequence == PAD, PAD, take(earlier.genes, sequence)))
        if space.lists or len(earlier.pinned) == 1:
            owners = jnp.append(
                earlier.owners, count_before((sequence == space.nodes - 1) & bool(space.lists))
            )
            genes = take(genes, sort_order(jnp.where(genes == PAD, list_count(space), owners)))
        length = self.whole_space.max_length + len(sequence) - space.max_length
        return jnp.pad(genes, (0, max(length - len(genes), 0)), constant_values=PAD)[:length]


_NONE_YET: Any = np.int32(-1), np.int32(0)


def _traceable(problem: BaseProblem) -> tuple[BaseProblem, bool]:
    """Raises a ProblemError if it is not. Also tells whether it gives its steps."""
    if not (functions := problem._list_functions()):
        Snapshot(evaluated, problem, np.zeros(problem.space.max_length, np.int32))
    return problem._changed(wide=False), bool(functions)


def _row(tables: Any, number: Index) -> Any:
    return jax.tree.map(lambda table: load(table, number), tables)


def _counting_stays(
    own: Revision, number: Index, now: tuple[Index, Index], gene: Index
) -> tuple[Index, Index]:
    last, stays = own._earlier.stays(own.space, number, now[0], gene)
    return last, now[1] + (stays & (gene != PAD))


def _with_price(own: Revision, scores: Totals) -> Totals:
    first = own._origin.first_objective
    if TOTAL not in own._searched or first == TOTAL or not (first in scores or MOVED in scores):
        return scores
    fee = own._earlier.price * scores.get(MOVED, 0)
    return scores | {TOTAL: scores.get(first, 0) + (fee if own.objectives[first] == "min" else -fee)}


def _with_moves(own: Revision, scores: Totals, stays: Index) -> Totals:
    return _with_price(own, scores | {MOVED: own._earlier.placed - stays})


def _adapted(functions: ListFunctions, first: Callable[[Revision], Any]) -> ListFunctions:
    def start(own: Revision, number: Index) -> Any:
        """One pass over the pinned stops gives all lists their states. A search makes it before its loops."""
        data, earlier, lists = first(own), own._earlier, list_count(own.space)

        def step(states: Any, stop: tuple[Index, Index]) -> tuple[Any, None]:
            gene, owner = stop
            before = _row(states, owner)
            after = either(gene == PAD, before, functions.visit(data, owner, before, jnp.maximum(gene, 0)))
            return jax.tree.map(lambda table, row: store(table, owner, row), states, after), None

        states = jax.vmap(partial(functions.start, data))(iota(lists))
        return _row(lax.scan(step, states, (earlier.pinned, earlier.owners))[0], number), _NONE_YET

    def visit(own: Revision, number: Index, state: Any, gene: Index) -> Any:
        after = functions.visit(first(own), number, state[0], load(own._earlier.genes, gene))
        return after, _counting_stays(own, number, state[1], gene)

    def finish(own: Revision, number: Index, state: Any) -> Totals:
        return functions.finish(first(own), number, state[0]) | {_STAYS: jnp.asarray(state[1][1])}

    def whole(own: Revision, number: Index, stops: Int[Array, "width"]) -> Totals:
        assert functions.whole is not None
        earlier, places = own._earlier, iota(len(own._earlier.pinned) + len(stops))
        size, before = (
            load(earlier.sizes, number),
            jnp.where(iota(len(earlier.sizes)) < number, earlier.sizes, 0).sum(),
        )
        free = jnp.append(jnp.where(stops == PAD, PAD, take(earlier.genes, stops)), PAD)
        row = jnp.where(places < size, take(earlier.pinned, before + places), take(free, places - size))
        stays = lax.scan(lambda now, gene: (_counting_stays(own, number, now, gene), None), _NONE_YET, stops)[
            0
        ][1]
        return functions.whole(first(own), number, row.astype(jnp.int32)) | {_STAYS: stays}

    def empty(own: Revision, number: Index) -> Totals:
        if functions.whole:
            return whole(own, number, jnp.full(1, PAD, jnp.int32))
        unused = functions.empty(first(own), number) | {_STAYS: jnp.int32(0)}
        return either(load(own._earlier.sizes, number) > 0, finish(own, number, start(own, number)), unused)

    def combine(own: Revision, totals: Totals) -> Totals:
        others = {name: column for name, column in totals.items() if name != _STAYS}
        return _with_moves(own, functions.combine(first(own), others), totals[_STAYS].sum())

    def leave_out(own: Revision, node: Index) -> Totals:
        assert functions.leave_out is not None
        costs = functions.leave_out(first(own), load(own._earlier.genes, node))
        is_due = load(own._earlier.may_be_absent, node)
        return _with_price(own, {name: jnp.where(is_due, cost, 0) for name, cost in costs.items()})

    return ListFunctions(
        start, visit, finish, empty, combine, functions.whole and whole, functions.leave_out and leave_out
    )
