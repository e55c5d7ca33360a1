"""Turns a function of a whole list into steps from stop to stop.

Its trace on two stops holds all that is needed. Every array along the list has one slot for the step from
the first to the second. A visit computes that slot, from the scans' carries so far, and adds it to each sum
or maximum. The finish runs the rest on the first stop and the last, with those tallies in the slots.
Not every function allows this, so the outcome must be checked.
"""

from collections.abc import Callable
from functools import reduce
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxperm._model._problem import BaseProblem
from jaxperm._structure._one_list import WINDOW, Totals
from jaxperm._tracing._elements import REDUCTIONS, Element, Elements, Indices, OpaqueError, has_rule
from jaxperm._tracing._graph import Graph, Node, Step
from jaxperm._tracing._jaxprs import bound, scan_parts
from jaxperm._tracing._plain import neutral_of, plain_snapshot
from jaxperm._tracing._snapshot import Snapshot
from jaxperm.kernels import PAD, either

_JOINS: dict[str, Any] = {
    "sum": jnp.add,
    "prod": jnp.multiply,
    "max": jnp.maximum,
    "min": jnp.minimum,
    "all": jnp.logical_and,
    "any": jnp.logical_or,
}
_MOST_AT_ONCE, _FEW_LISTS, _CLIP = 64, 4, lax.GatherScatterMode.CLIP


class StopByStop:
    def __init__(self, problem: BaseProblem, totals: Callable[..., Totals], shift: int) -> None:
        """The slot is the second entry of an array that has one for each stop, or one more.

        With a `shift` of 1 it is the third, as after a depot. With -1 it is the first, as for legs to the
        next stop.
        """
        self._snapshot, wider = (
            plain_snapshot(Snapshot(totals, *args), *args)
            for args in ((problem, np.int32(0), np.zeros(width, np.int32)) for width in (WINDOW, WINDOW + 1))
        )
        graph, other = (
            _graph(one, problem, np.int32(0), width)
            for one, width in ((self._snapshot, WINDOW), (wider, WINDOW + 1))
        )
        self._cuts: dict[int, tuple[int, int]] = {}
        """For the steps that run along the list, by their numbers: the axis, and the slot."""
        for own, twin in zip(_folds(graph), _folds(other), strict=True):
            shapes = [
                (one.equation.params["length"],) if one.outputs[0].name == "scan" else one.operands[0].shape
                for one in (own, twin)
            ]
            axes = [
                axis for axis in own.equation.params.get("axes", [0]) if shapes[0][axis] != shapes[1][axis]
            ]
            if len(axes) > 1 or (axes and own.equation.params.get("reverse")):
                raise OpaqueError
            if axes and _carries_all_lists(own, problem.space.lists):
                raise OpaqueError
            for axis in axes:
                extra = shapes[0][axis] - WINDOW
                shifts = extra == 1 if shift > 0 else extra in (0, 1) and own.outputs[0].name != "scan"
                self._cuts[graph.steps.index(own)] = axis, 1 + extra // 2 + shift * shifts

    def start(self, problem: BaseProblem, number: Any) -> Any:
        like = jax.eval_shape(self._opened, problem, number, number)
        return jax.tree.map(lambda one: jnp.zeros(one.shape, one.dtype), like) | {"last": jnp.int32(PAD)}

    def visit(self, problem: BaseProblem, number: Any, state: Any, stop: Any) -> Any:
        window = self._window(problem, number, (state["last"], stop), state, behind=0)
        cuts = {}
        for at, (step, axis, slot) in window.cuts.items():
            if step.outputs[0].name == "scan":
                cuts[at] = list(map(window.all_of, window.trip(step, slot)))
            else:
                cuts[at] = _join(step)(state["cuts"][at], window.folded(step, axis, slot).value)
        later = {"first": state["first"], "last": stop, "cuts": cuts}
        return either(state["last"] == PAD, self._opened(problem, number, stop), later)

    def finish(self, problem: BaseProblem, number: Any, state: Any) -> Totals:
        window = self._window(problem, number, (state["first"], state["last"]), state, behind=1)
        return self._snapshot.arranged(list(map(window.all_of, window.graph.outputs)))

    def _opened(self, problem: BaseProblem, number: Any, stop: Any) -> Any:
        """The state after a first stop."""
        window, cuts = self._window(problem, number, (stop, stop), None, behind=0), dict[int, Any]()
        for at, (step, axis, slot) in window.cuts.items():
            output = step.outputs[0]
            if output.name != "scan":
                heads = [one.value for one in window.heads(step, axis, slot) if 1 not in one.reads]
                cuts[at] = reduce(
                    _join(step),
                    heads,
                    jnp.full(output.shape, neutral_of(REDUCTIONS[output.name], output.dtype)),
                )
            elif slot:
                cuts[at] = list(map(window.all_of, window.trip(step, slot - 1)))
            else:
                carry = scan_parts(step.equation, step.operands).carry
                cuts[at] = [
                    *map(window.all_of, carry),
                    *(jnp.zeros(one.shape[1:], one.dtype) for one in step.outputs[len(carry) :]),
                ]
        return {"first": stop, "last": stop, "cuts": cuts}

    def _window(
        self, problem: BaseProblem, number: Any, stops: tuple[Any, Any], state: Any, behind: int
    ) -> "_Window":
        graph = _graph(self._snapshot, problem, number, WINDOW)
        cuts = {at: (graph.steps[at], *place) for at, place in self._cuts.items()}
        return _Window(graph, stops, cuts, state and state["cuts"], behind)


def _graph(snapshot: Snapshot, problem: BaseProblem, number: Any, width: int) -> Graph:
    return Graph(snapshot.program, [*jax.tree.leaves(problem), number, np.zeros(width, np.int32)], varying=2)


def _folds(graph: Graph) -> list[Step]:
    """The scans and reductions that depend on the stops."""
    needed, reached = graph.steps_before(*graph.outputs), {graph.sequence}
    for step in graph.steps:
        reached.update(step.outputs if not reached.isdisjoint(step.operands) else ())
    return [
        step
        for step in graph.steps
        if step in needed and step.outputs[0] in reached and step.outputs[0].name in ("scan", *REDUCTIONS)
    ]


def _carries_all_lists(step: Step, lists: int) -> bool:
    """Such as the load of every vehicle. That would make a long state, and very long code."""
    if step.equation.primitive.name != "scan" or lists <= _FEW_LISTS:
        return False
    return any(lists in one.shape for one in scan_parts(step.equation, step.operands).carry)


def _join(step: Step) -> Callable[[Any, Any], Any]:
    return _JOINS[REDUCTIONS[step.equation.primitive.name]]


class _Window(Elements):
    """The elements of the trace on two stops, with what is known of the stops before them or between them."""

    def __init__(
        self,
        graph: Graph,
        stops: tuple[Any, Any],
        cuts: dict[int, tuple[Step, int, int]],
        known: Any,
        behind: int,
    ) -> None:
        """`known` reaches up to each slot, or with 1 for `behind`, includes it."""
        super().__init__(graph, lambda at: _picked(list(stops), at))
        self.graph, self.cuts, self._behind = graph, cuts, behind
        self._known_at = {cuts[at][0]: (*cuts[at][1:], value) for at, value in (known or {}).items()}
        self._given = {graph.inputs[-2]: graph.inputs[-2].value}

    def all_of(self, node: Node) -> Any:
        return self._whole(node).value

    def _whole(self, node: Node) -> Element:
        if not node.varies:
            return Element(jnp.asarray(self.graph.whole(node), node.dtype))
        if np.prod(node.shape) > _MOST_AT_ONCE:
            raise OpaqueError
        return _stacked([self.of(node, index) for index in np.ndindex(node.shape)], node.shape, node.dtype)

    def folded(self, step: Step, axis: int, place: int) -> Element:
        """The result of a reduction, of one place along the list alone."""
        (operand,), axes, output = step.operands, step.equation.params["axes"], step.outputs[0]
        sizes = [
            range(place, place + 1) if at == axis else range(size) for at, size in enumerate(operand.shape)
        ]
        if np.prod(list(map(len, sizes))) > _MOST_AT_ONCE:
            raise OpaqueError
        groups: dict[Any, list[Element]] = {}
        for offsets in np.ndindex(*map(len, sizes)):
            index = tuple(own[at] for own, at in zip(sizes, offsets, strict=True))
            groups.setdefault(tuple(at for own, at in enumerate(index) if own not in axes), []).append(
                self.of(operand, index)
            )
        cells = [
            Element(reduce(_join(step), [one.value for one in group]), _reads(group))
            for group in groups.values()
        ]
        return _stacked(cells, output.shape, output.dtype)

    def heads(self, step: Step, axis: int, slot: int) -> list[Element]:
        """Those before the slot. In a round trip they read the last stop, and so wait for the finish."""
        return [self.folded(step, axis, place) for place in range(slot)]

    def trip(self, scan: Step, number: int) -> list[Node]:
        if scan in self._known_at and scan not in self._trips:
            _, slot, values = self._known_at[scan]
            nodes = [Node(value.shape, value.dtype, True) for value in values]
            self._given.update(zip(nodes, values, strict=True))
            if slot + self._behind:
                if slot + self._behind > 1:
                    super().trip(scan, slot + self._behind - 2)
                self._trips.setdefault(scan, []).append(nodes)
            else:
                fixed, carry, rows = scan_parts(scan.equation, scan.operands)
                scan.operands = [*fixed, *nodes[: len(carry)], *rows]
        return super().trip(scan, number)

    def _computed(self, node: Node, indices: Indices) -> Element:
        step = node.step
        if node in self._given:
            value = self._given[node]
            return Element(value[indices] if node.shape else value)
        if not (step and node.varies):
            return super()._computed(node, indices)
        if node.name == "scan":
            at, length = step.outputs.index(node), step.equation.params["length"]
            if at < len(scan_parts(step.equation, step.operands).carry):
                return self.of(self.trip(step, length - 1)[at], indices)
            if not isinstance(indices[0], jax.core.Tracer) and np.size(indices[0]) == 1:
                return super()._computed(node, indices)
            trips = [self.of(self.trip(step, number)[at], indices[1:]) for number in range(length)]
            return Element(_picked([one.value for one in trips], indices[0]), _reads(trips))
        if step in self._known_at:
            axis, slot, tally = self._known_at[step]
            rest = [one for one in self.heads(step, axis, slot) if 1 in one.reads]
            rest += [
                self.folded(step, axis, place) for place in range(slot + 1, step.operands[0].shape[axis])
            ]
            return Element(reduce(_join(step), [one.value for one in rest], tally)[indices], _reads(rest))
        if node.name == "gather" and node.operands[0].varies:
            # The window has only two stops, so the index of the last lies beyond it.
            step.equation = step.equation.replace(params=step.equation.params | {"mode": _CLIP})
        if has_rule(node):
            return super()._computed(node, indices)
        operands = list(map(self._whole, step.operands))
        result = bound(step.equation, [one.value for one in operands])[step.outputs.index(node)]
        return Element(result[indices], _reads(operands))


def _reads(elements: list[Element]) -> frozenset[int]:
    return frozenset().union(*(one.reads for one in elements))


def _stacked(cells: list[Element], shape: tuple[int, ...], dtype: Any) -> Element:
    values = [jnp.asarray(one.value, dtype).reshape(()) for one in cells]
    return Element(
        jnp.stack(values).reshape(shape) if len(values) > 1 else values[0].reshape(shape), _reads(cells)
    )


def _picked(values: list[Any], at: Any) -> Any:
    if not isinstance(at, jax.core.Tracer) and np.ndim(at) == 0:
        return values[int(at)]
    return reduce(lambda rest, case: jnp.where(at == case[0], case[1], rest), enumerate(values), values[0])
