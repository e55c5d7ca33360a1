"""A traced function as a graph whose values are computed only when they are asked for."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import jax
import numpy as np
from jax import lax
from jax.extend.core import JaxprEqn

from jaxperm._tracing._jaxprs import bound, interpreted, opened

Apply = Callable[[JaxprEqn, Sequence[Any]], Sequence[Any]]


@dataclass(eq=False)
class Step:
    equation: JaxprEqn
    operands: Sequence["Node"]
    outputs: list["Node"] = field(default_factory=list)


@dataclass(eq=False)
class Node:
    shape: tuple[int, ...]
    dtype: Any
    varies: bool
    """Whether it depends on the sequence."""
    value: Any = None
    step: Step | None = None
    row_of: tuple["Node", int] | None = None
    """In the body of a scan: what is scanned over, and the trip."""

    @property
    def name(self) -> str:
        return self.step.equation.primitive.name if self.step else ""

    @property
    def operands(self) -> Sequence["Node"]:
        return self.step.operands if self.step else self.row_of[:1] if self.row_of else ()


class Graph:
    """The same program always gives the same `steps` in the same order, so a number can stand for one."""

    def __init__(self, program: Any, inputs: Sequence[Any], apply: Apply = bound, varying: int = 1) -> None:
        """The last input is the sequence, or so many last inputs are what varies in its place."""
        self.steps: list[Step] = []
        self.constants: list[Node] = []
        self._apply, names = apply, opened(program)[0].invars
        self.inputs = [self._given(value, name.aval) for value, name in zip(inputs, names, strict=True)]
        self.sequence = self.inputs[-1]
        for node in self.inputs[-varying:]:
            node.varies = True
        self.outputs = self.extended(program, self.inputs)

    def extended(self, program: Any, inputs: Sequence[Node]) -> list[Node]:
        """Adds a program that works on these nodes, and returns its results."""
        return interpreted(program, inputs, self._given, self._added)

    def _given(self, value: Any, aval: Any) -> Node:
        if not isinstance(value, jax.core.Tracer) and isinstance(aval.dtype, np.dtype):
            with np.errstate(over="ignore"):
                value = np.asarray(value).astype(aval.dtype, copy=False)
        elif value.dtype != aval.dtype:
            value = lax.convert_element_type(value, aval.dtype)
        self.constants.append(Node(aval.shape, aval.dtype, False, value))
        return self.constants[-1]

    def _added(self, equation: JaxprEqn, operands: Sequence[Node]) -> list[Node]:
        step, varies = Step(equation, operands), any(one.varies for one in operands)
        avals: Any = (name.aval for name in equation.outvars)
        step.outputs = [Node(aval.shape, aval.dtype, varies, step=step) for aval in avals]
        self.steps.append(step)
        return step.outputs

    def steps_before(self, *nodes: Node) -> set[Step]:
        """All that they are computed by."""
        steps = {node.step for node in nodes if node.step}
        for step in reversed(self.steps):
            if step in steps:
                steps.update(one.step for one in step.operands if one.step)
        return steps

    def whole(self, wanted: Node) -> Any:
        """Without recursion, as a loop in Python leaves a chain of thousands of steps."""
        pending = [wanted]
        while pending:
            node = pending[-1]
            if node.value is not None:
                pending.pop()
            elif missing := [one for one in node.operands if one.value is None]:
                pending += missing
            elif node.step:
                results = self._apply(node.step.equation, [one.value for one in node.operands])
                for output, result in zip(node.step.outputs, results, strict=True):
                    output.value = result
            elif node.row_of:
                node.value = node.row_of[0].value[node.row_of[1]]
        return wanted.value


def eagerly(equation: JaxprEqn, operands: Sequence[Any]) -> Sequence[Any]:
    """Computes at once, even while something else is being traced."""
    with jax.ensure_compile_time_eval():
        results = bound(equation, operands)
    return [np.asarray(one) if isinstance(one.dtype, np.dtype) else one for one in results]
