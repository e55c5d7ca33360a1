"""Reads a score in a graph as a weighted sum."""

from typing import NamedTuple

import numpy as np

from jaxperm._tracing._elements import REARRANGEMENTS, on_the_host
from jaxperm._tracing._graph import Graph, Node

_MOST = 2**12


class Number(NamedTuple):
    """One element of an array in the graph."""

    node: Node
    place: tuple[int, ...] = ()

    def operand(self, at: int) -> "Number":
        """Of an elementwise step."""
        own = self.node.operands[at]
        return Number(own, tuple(at * (size > 1) for at, size in zip(self.place, own.shape, strict=False)))

    def value(self, graph: Graph) -> float:
        """If it does not vary."""
        return float(on_the_host(graph, self.node)[self.place])


def summands(graph: Graph, score: Number, sign: float) -> tuple[dict[Number, float], float]:
    """Those that vary with their factors, and the constant. Linear steps are taken apart."""
    pending, factors, constant = [(score, float(sign))], dict[Number, float](), 0.0
    for _ in range(_MOST):
        if not pending:
            break
        number, factor = pending.pop()
        number = source_of(number)
        if not number.node.varies:
            constant += factor * number.value(graph)
        elif (inner := _linear(graph, number)) is None:
            factors[number] = factors.get(number, 0) + factor
        else:
            pending += [(operand, factor * own) for operand, own in inner]
    return {number: factor for number, factor in [*factors.items(), *pending] if factor}, constant


def unclipped(graph: Graph, excess: Number) -> Number:
    """A constraint that is cut off at zero says no more than the whole excess does."""
    excess = source_of(excess)
    if excess.node.name == "max":
        for one, other in ((0, 1), (1, 0)):
            if not excess.operand(other).node.varies and excess.operand(other).value(graph) == 0:
                return excess.operand(one)
    return excess


def source_of(number: Number) -> Number:
    """Follows it back through the steps that only move it, or give it a type that holds it."""
    while (node := number.node).step and node.varies:
        params, index = node.step.equation.params, number.place
        if node.name in REARRANGEMENTS:
            number = Number(node.operands[0], tuple(map(int, REARRANGEMENTS[node.name](node, index, params))))
        elif node.name == "stack":
            axis = params["axis"]
            number = Number(node.operands[index[axis]], index[:axis] + index[axis + 1 :])
        elif node.name == "concatenate":
            axis = params["dimension"]
            starts = np.cumsum([0, *(one.shape[axis] for one in node.operands)])
            at = int(np.searchsorted(starts, index[axis], side="right")) - 1
            number = Number(
                node.operands[at], (*index[:axis], index[axis] - int(starts[at]), *index[axis + 1 :])
            )
        elif node.name == "convert_element_type" and np.can_cast(
            node.operands[0].dtype, node.dtype, "same_kind"
        ):
            number = number.operand(0)
        else:
            break
    return number


def _linear(graph: Graph, number: Number) -> list[tuple[Number, float]] | None:
    """Its operands with their factors."""
    name = number.node.name
    if name not in ("add", "sub", "neg", "mul", "div"):
        return None
    operands = list(map(number.operand, range(len(number.node.operands))))
    if name == "mul":
        varying, fixed = operands if operands[0].node.varies else operands[::-1]
        return None if fixed.node.varies else [(varying, fixed.value(graph))]
    if name == "div":
        is_linear = number.node.dtype.kind == "f" and not operands[1].node.varies
        return [(operands[0], 1 / operands[1].value(graph))] if is_linear else None
    return list(zip(operands, {"add": (1, 1), "sub": (1, -1), "neg": (-1,)}[name], strict=True))
