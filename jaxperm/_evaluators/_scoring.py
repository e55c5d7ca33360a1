"""Runs `evaluate` for a local search: only for the wanted scores, and a scan only from the first change."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.extend.core import JaxprEqn
from jaxtyping import Array, Shaped

from jaxperm._evaluators._streamlining import Body, streamlined
from jaxperm._model._problem import BaseProblem
from jaxperm._tracing._elements import Elements, OpaqueError
from jaxperm._tracing._graph import Graph, Node, Step
from jaxperm._tracing._jaxprs import bound, scan_parts
from jaxperm.kernels import PAD, count, invert, iota, load, loop, store, take, with_sequential_form
from jaxperm.kernels.types import Flag, Genes, Index

# One number for each searched objective, which is minimised, and then each constraint's excess.
Values = tuple[Shaped[Array, ""], ...]
# How many trips before and behind a position may read it.
_BEFORE, _BEHIND = 1, 2
_SHORTEST_STRIDE, _FEWEST_STOPS, _MOST_KEPT = 8, 4, 2048


class Trail(NamedTuple):
    """What a scan did for one sequence."""

    carries: list[Array]
    """At its start, and after each stride."""
    stacks: list[Array]


def score_nodes(problem: BaseProblem, graph: Graph) -> list[tuple[Node, int]]:
    """In the order of `Values`, each with its sign."""
    named = problem._code.functions["evaluate"].arranged(graph.outputs)
    objectives = [(named[name], 1 if way == "min" else -1) for name, way in problem.searched.items()]
    return [*objectives, *((named[name], 1) for name in problem.constraints)]


def value_dtype(dtype: Any) -> Any:
    """Signed, so that differences can be taken."""
    is_wide = np.dtype(dtype).itemsize == 8 or dtype == np.uint32
    narrow, wide = (np.float32, np.float64) if jnp.issubdtype(dtype, jnp.floating) else (np.int32, np.int64)
    return jax.dtypes.canonicalize_dtype(wide if is_wide else narrow)


def graph_of(problem: BaseProblem, x: Genes, streamlines: bool = True) -> Graph:
    def apply(equation: JaxprEqn, operands: Sequence[Any]) -> Sequence[Any]:
        if not streamlines:
            return bound(equation, operands)
        sorts_genes = equation.primitive.name == "sort" and operands[0] is graph.sequence.value
        if sorts_genes and problem.space.is_permutation:
            return [take(one, invert(x)) for one in operands]
        return streamlined(equation, operands)

    graph = Graph(problem._code.functions["evaluate"].program, [*jax.tree.leaves(problem), x], apply)
    return graph


class Scoring(NamedTuple):
    problem: BaseProblem
    wanted: Sequence[int]
    """Positions in `Values`."""
    scan: int | None
    """The number of the step that is resumed."""
    streamlines: bool

    def blank(self) -> Trail | None:
        if self.scan is None:
            return None
        scan = graph_of(self.problem, iota(self.problem.space.max_length)).steps[self.scan]
        carried, stops = len(scan_parts(scan.equation, scan.operands).carry), _strides(scan)[1] + 1
        carries = [jnp.zeros((stops, *one.shape), one.dtype) for one in scan.outputs[:carried]]
        return Trail(carries, [jnp.zeros(one.shape, one.dtype) for one in scan.outputs[carried:]])

    def __call__(self, x: Genes, trail: Any, first: Any, last: Any) -> tuple[Values, Trail | None, Index]:
        """The trail is that of a sequence which differs from `first` to before `last`. Also counts the trips.

        A change at either end counts as a change of everything, as a tour may wrap round.
        """
        graph, trips = graph_of(self.problem, x, self.streamlines), jnp.int32(0)
        if self.scan is not None:
            scan = graph.steps[self.scan]
            fixed, carry, rows = scan_parts(scan.equation, list(map(graph.whole, scan.operands)))
            wraps = (first == 0) | (last >= count(x != PAD))
            bounds = jnp.where(wraps, 0, first - _BEFORE), jnp.where(wraps, 2**30, last + _BEHIND)
            course = _Course(self, scan)
            resumed = with_sequential_form(course.from_change)(course.from_start)
            arguments = jax.tree.leaves(self.problem), x, list(fixed), list(rows)
            carries = [store(kept, 0, one) for kept, one in zip(trail.carries, carry, strict=True)]
            trail, trips = resumed(arguments, trail._replace(carries=carries), *bounds)
            results = [*(kept[-1] for kept in trail.carries), *trail.stacks]
            for node, result in zip(scan.outputs, results, strict=True):
                node.value = result
        chosen = map(score_nodes(self.problem, graph).__getitem__, self.wanted)
        values = (sign * jnp.asarray(graph.whole(node), value_dtype(node.dtype)) for node, sign in chosen)
        return tuple(values), trail, trips


def _strides(scan: Step) -> tuple[int, int]:
    """The trips from one kept carry to the next, and how often that happens."""
    trips = scan.equation.params["length"]
    size = sum(math.prod(one.shape) for one in scan_parts(scan.equation, scan.operands).carry)
    stride = max(_SHORTEST_STRIDE, -(-trips // max(_FEWEST_STOPS, _MOST_KEPT // max(size, 1))))
    return stride, -(-trips // stride)


class _Course:
    """The two forms of a scan that leaves a trail."""

    def __init__(self, scoring: Scoring, scan: Step) -> None:
        self._scoring, self._equation = scoring, scan.equation
        self._trips, (self._stride, self._stops) = scan.equation.params["length"], _strides(scan)

    def from_change(self, arguments: Any, old: Trail, first: Index, last: Index) -> tuple[Trail, Index]:
        """Ends where the carry is as before, but for what is only added to."""
        body, start = Body(self._equation, arguments[2]), first // self._stride
        start = jnp.minimum(start, self._stops - 1)

        def advance(now: tuple[Index, Trail, Flag]) -> tuple[Index, Trail, Flag]:
            stop, trail = now[0] + 1, self._strode(body, partial(self._rows, arguments), now[0], now[1])
            return stop, trail, self._is_back(body, old, trail, stop, last)

        stop, trail, _ = lax.while_loop(lambda now: ~now[2], advance, (start, old, jnp.bool_(False)))

        def shifted(new: Array, kept: Array) -> Array:
            is_later = (iota(len(new)) > stop).reshape(-1, *[1] * (new.ndim - 1))
            return jnp.where(is_later, kept + (load(new, stop) - load(kept, stop))[None], new)

        parts = zip(body.totals, trail.carries, old.carries, strict=True)
        carries = [shifted(new, kept) if is_total else new for is_total, new, kept in parts]
        return trail._replace(carries=carries), (stop - start) * self._stride

    def from_start(self, arguments: Any, old: Trail, first: Index, last: Index) -> tuple[Trail, Index]:
        """Every row makes the same trips. It counts those that the other form would make."""
        body, start = Body(self._equation, arguments[2]), jnp.minimum(first // self._stride, self._stops - 1)

        def rows(trip: Index) -> list[Array]:
            return [load(one, trip) for one in arguments[3]]

        trail = loop(0, self._stops, partial(self._strode, body, rows), old)
        stops = iota(self._stops) + 1
        is_back = jax.vmap(lambda stop: self._is_back(body, old, trail, stop, last))(stops) & (stops > start)
        return trail, (lax.argmax(is_back, 0, jnp.int32) + 1 - start) * self._stride

    def _is_back(self, body: Body, old: Trail, new: Trail, stop: Index, last: Index) -> Flag:
        is_back = stop * self._stride >= last
        for is_total, one, other in zip(body.totals, old.carries, new.carries, strict=True):
            before, now = load(one, stop), load(other, stop)
            is_back &= (jnp.isfinite(now - before) if is_total else now == before).all()
        return is_back | (stop == self._stops)

    def _strode(self, body: Body, rows: Callable[[Index], Any], stop: Index, trail: Trail) -> Trail:
        def trip(number: Index, now: tuple[Any, list[Array]]) -> tuple[Any, list[Array]]:
            state, stacked = body.step(now[0], rows(number))
            return state, [store(stack, number, row) for stack, row in zip(now[1], stacked, strict=True)]

        first, state = stop * self._stride, body.opened([load(one, stop) for one in trail.carries])
        state, stacks = loop(
            first, jnp.minimum(first + self._stride, self._trips), trip, (state, trail.stacks)
        )
        carries = zip(trail.carries, body.closed(state), strict=True)
        return Trail([store(kept, stop + 1, one) for kept, one in carries], stacks)

    def _rows(self, arguments: Any, trip: Index) -> list[Array]:
        """What is scanned over is computed for this trip alone, where it can be."""
        (leaves, x, _, wholes), (problem, _, number, *_) = arguments, self._scoring
        graph = graph_of(jax.tree.unflatten(jax.tree.structure(problem), leaves), x)
        elements, scan, rows = Elements(graph, partial(take, x)), graph.steps[number or 0], []
        for node, whole in zip(scan_parts(scan.equation, scan.operands).rows, wholes, strict=True):
            try:
                if len(node.shape) < 2 or not node.varies:
                    raise OpaqueError
                value = elements.of(node, (trip, *np.indices(node.shape[1:], sparse=True))).value
                rows.append(jnp.broadcast_to(value, node.shape[1:]))
            except OpaqueError:
                rows.append(load(whole, trip))
        return rows
