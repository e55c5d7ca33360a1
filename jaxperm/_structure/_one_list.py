"""Splits an `evaluate` into what it computes of each list alone, and how it combines those totals.

It is traced again on a short sequence, which `Space.split` then takes for every row. A function that does not
call `split` sees that sequence as its first list, and its scans start as they would after the lists before.
"""

from collections.abc import Sequence
from functools import cache
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxperm._model._list_functions import Totals
from jaxperm._model._problem import BaseProblem
from jaxperm._model._space import ROWS, as_every_list, list_count
from jaxperm._model._user_code import evaluated
from jaxperm._structure._list_loops import ListLoop, picked_rows
from jaxperm._structure._summands import Number, summands, unclipped
from jaxperm._tracing._elements import REDUCTIONS, OpaqueError
from jaxperm._tracing._graph import Graph, Node, Step, eagerly
from jaxperm._tracing._jaxprs import bound, opened, scan_parts
from jaxperm._tracing._one_row import MixesRowsError, OneRow, Row, Share
from jaxperm._tracing._plain import plain_snapshot
from jaxperm._tracing._snapshot import Snapshot
from jaxperm.kernels import PAD, load

WINDOW = 2
_MOST_TOTALS = 16


class Seam(NamedTuple):
    """Where the graph passes from one list to all of them. A node goes by its place in the graph."""

    nodes: tuple[int, ...]
    """One for all lists, or after a loop in Python, one for each."""
    element: tuple[int, ...]
    way: str | None = None
    """The method of an array by which the lists' totals make that element, unless it is their own."""
    axis: int | None = None
    """That of the lists, if the node has one."""


class OneList:
    def __init__(self, problem: BaseProblem, carries: str) -> None:
        """`carries` is how a score that a scan carries through all lists follows from the score of each."""
        self._problem, self._carries, self._lists = problem, carries, list_count(problem.space)
        self._traced = cache(self._trace)
        graph = self._graph(problem, np.zeros(WINDOW, np.int32))
        self._splits, self._seams = any(map(_is_split, graph.steps)), list[Seam]()
        jax.eval_shape(
            lambda own: self._seams.extend(self._by_seam(own, jnp.int32(0), jnp.zeros(WINDOW, jnp.int32))),
            problem,
        )
        if len(self._seams) > _MOST_TOTALS:
            raise OpaqueError
        self.has_carries = self._lists > 1 and any(
            _nodes(graph)[seam.nodes[0]].name == "scan" and seam.way for seam in self._seams
        )

    def totals(self, problem: BaseProblem, number: Any, stops: Any) -> Totals:
        """The stops may be padded."""
        if problem.space.lists and not self._splits:
            stops = jnp.where(stops == PAD, problem.space.nodes - 1, stops)
        values = self._by_seam(problem, number, stops).values()
        return {
            _name(at): jnp.asarray(one, jnp.promote_types(one.dtype, jnp.int32))
            for at, one in enumerate(values)
        }

    def combine(self, problem: BaseProblem, totals: Totals) -> Totals:
        graph = self._graph(problem, np.zeros(WINDOW, np.int32))
        nodes, cells = _nodes(graph), dict[tuple[int, int | None], dict[Any, Any]]()
        for at, (places, index, way, axis) in enumerate(self._seams):
            column = totals[_name(at)].astype(nodes[places[0]].dtype)
            values = [getattr(column, way)()] if way else column if axis is None else [column]
            for place, value in zip(places, values, strict=True):
                cells.setdefault((place, axis), {})[index] = value
        for (place, axis), known in cells.items():
            nodes[place].value = _assembled(nodes[place], axis, known)
        return self._traced(WINDOW).arranged(list(map(graph.whole, graph.outputs)))

    def _trace(self, width: int) -> Snapshot:
        args, change = (self._problem, np.zeros(width, np.int32)), self._problem._code.change
        with as_every_list():
            snapshot = Snapshot(evaluated, *args)
        return plain_snapshot(snapshot.with_constants(change) if change else snapshot, *args)

    def _graph(self, problem: BaseProblem, stops: Any, apply: Any = bound) -> Graph:
        return Graph(self._traced(len(stops)).program, [*jax.tree.leaves(problem), stops], apply)

    def _scores(self, graph: Graph) -> dict[str, Node]:
        scores = self._traced(graph.sequence.shape[0]).arranged(graph.outputs)
        return {name: scores[name] for name in (*self._problem.searched, *self._problem.constraints)}

    def _by_seam(self, problem: BaseProblem, number: Any, stops: Any) -> dict[Seam, Any]:
        graph = self._graph(problem, stops)
        nodes, scores = _nodes(graph), self._scores(graph).values()
        if self._lists == 1 and not self._splits:
            return {Seam((nodes.index(one),), (), "sum"): graph.whole(one) for one in scores if one.varies}
        if not self._splits:
            self._start_behind(graph, problem, number)
        seams, mixed = _through_rows(graph, graph.steps_before(*scores), number, self._lists)
        # What does not come from the rows is a summand that sees the whole sequence.
        for place, index in self._summands(len(stops)):
            if (node := nodes[place]) not in mixed:
                way = {"reduce_max": "max", "reduce_min": "min", "scan": self._carries}.get(node.name, "sum")
                seams[Seam((place,), index, way)] = jnp.asarray(graph.whole(node))[index]
        return seams

    def _summands(self, width: int) -> list[tuple[int, tuple[int, ...]]]:
        """In a graph of the problem's own arrays, since the factors must be known."""
        graph, found = self._graph(self._problem, np.zeros(width, np.int32), eagerly), list[Number]()
        for name, node in self._scores(graph).items():
            found += summands(
                graph,
                unclipped(graph, Number(node)) if name in self._problem.constraints else Number(node),
                1,
            )[0]
        places = {node: place for place, node in enumerate(_nodes(graph))}
        return [(places[one.node], one.place) for one in found]

    def _start_behind(self, graph: Graph, problem: BaseProblem, number: Any) -> None:
        """Starts each scan along the sequence from the carry that it has after so many separators."""
        separators = jnp.full(
            max(self._lists, graph.sequence.shape[0] + 1), problem.space.nodes - 1, jnp.int32
        )
        empty = self._graph(problem, separators)
        for own, other in zip(_scans_in(graph), _scans_in(empty), strict=True):
            if own.equation.params["length"] != other.equation.params["length"]:
                fixed, _, rows = scan_parts(own.equation, own.operands)
                starts = [
                    Node(one.shape[1:], one.dtype, True, load(one, number)) for one in _carries(empty, other)
                ]
                own.operands = [*fixed, *starts, *rows]


def _name(at: int) -> str:
    return f"total {at:02}"


def _nodes(graph: Graph) -> list[Node]:
    return [graph.sequence, *(node for step in graph.steps for node in step.outputs)]


def _is_split(step: Step) -> bool:
    return step.equation.primitive.name == "name" and step.equation.params["name"] == ROWS


def _scans_in(graph: Graph) -> list[Step]:
    return [step for step in graph.steps if step.equation.primitive.name == "scan"]


def _carries(graph: Graph, scan: Step) -> list[Any]:
    """Before each trip."""
    (fixed, carry, rows), params = (
        scan_parts(scan.equation, list(map(graph.whole, scan.operands))),
        scan.equation.params,
    )

    def trip(state: list[Any], row: list[Any]) -> tuple[list[Any], list[Any]]:
        return jax.core.eval_jaxpr(*opened(params["jaxpr"]), *fixed, *state, *row)[: len(state)], state

    return lax.scan(trip, list(map(jnp.asarray, carry)), list(rows), length=params["length"])[1]


def _assembled(node: Node, axis: int | None, known: dict[Any, Any]) -> Any:
    """From its elements by their index, each of which runs along the axis if there is one."""
    like, shape = next(iter(known.values())), [size for at, size in enumerate(node.shape) if at != axis]
    cells = [known.get(index, jnp.zeros_like(like)) for index in np.ndindex(*shape)]
    whole = jnp.stack(cells).reshape(*shape, *like.shape) if shape else like
    return (whole if axis is None else jnp.moveaxis(whole, -1, axis)).astype(node.dtype)


def _through_rows(
    graph: Graph, needed: set[Step], number: Any, lists: int
) -> tuple[dict[Seam, Any], set[Node]]:
    """The seams that the rows of `split` lead to, with this list's values, and the nodes behind those."""
    one_row, rows, mixed, mixing = OneRow(number, lists), dict[Node, Row](), set[Node](), list[Step]()
    shares = dict[Node, Share]()
    for step in filter(needed.__contains__, graph.steps):
        if _is_split(step):
            rows[step.outputs[0]] = Row(jnp.reshape(graph.whole(step.operands[0].operands[0]), (1, -1)), 0)
        elif any(one in rows or one in mixed for one in step.operands):
            try:
                if not mixed.isdisjoint(step.operands):
                    raise MixesRowsError
                operands = [rows[one] if one in rows else graph.whole(one) for one in step.operands]
                rows.update(zip(step.outputs, one_row.apply(step.equation, operands), strict=True))
            except MixesRowsError:
                if step.equation.primitive.name == "scan" and mixed.isdisjoint(step.operands):
                    results = dict(zip(step.outputs, one_row.looped(step.equation, operands), strict=True))
                    rows.update((node, one) for node, one in results.items() if isinstance(one, Row))
                    shares.update((node, one) for node, one in results.items() if isinstance(one, Share))
                else:
                    mixing.append(step)
                mixed.update(one for one in step.outputs if one not in rows)
    places = {node: place for place, node in enumerate(_nodes(graph))}
    if any(picked_rows(step, rows) and len(step.operands[0].shape) > 1 for step in mixing):
        loop = ListLoop(mixing, rows, lists)
        ends = zip(loop.ends, loop.values(graph, number), strict=True)
        wholes = [
            (Seam(tuple(places[one] for one in loop.of_each_list(node)), ()), value) for node, value in ends
        ]
    else:
        wholes = [whole for step in mixing for whole in _seams_at(step, rows, places)]
    wholes += [(Seam((places[node],), (), way), value) for node, (value, way) in shares.items()]
    if sum(value.size for _, value in wholes) > 4 * _MOST_TOTALS:
        raise OpaqueError
    return {
        seam._replace(element=index): value[index]
        for seam, value in wholes
        for index in np.ndindex(value.shape)
    }, mixed


def _seams_at(step: Step, rows: dict[Node, Row], places: dict[Node, int]) -> Sequence[tuple[Seam, Any]]:
    own, name = [one for one in step.operands if one in rows], step.equation.primitive.name
    if own and name in REDUCTIONS:
        return [
            (
                Seam((places[step.outputs[0]],), (), REDUCTIONS[name]),
                bound(step.equation, [rows[own[0]].value])[0],
            )
        ]
    return [
        (Seam((places[one],), (), None, rows[one].axis), rows[one].value.squeeze(rows[one].axis))
        for one in own
    ]
