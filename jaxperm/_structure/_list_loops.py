"""Reads a loop in Python over the rows of `split`, whose trace has the same steps for each list."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import jax.numpy as jnp

from jaxperm._tracing._elements import OpaqueError
from jaxperm._tracing._graph import Graph, Node, Step
from jaxperm._tracing._jaxprs import bound, is_program
from jaxperm._tracing._one_row import Row
from jaxperm.kernels import load

_SEVERAL = -1


class ListLoop:
    """The last list stands for all, since the first may also have the steps that begin a sum."""

    def __init__(self, steps: Sequence[Step], rows: dict[Node, Row], lists: int) -> None:
        """`steps` are all that mix the rows, and all that follow those."""
        self._rows, self._last = rows, lists - 1
        self._owners: dict[Node, int] = {}
        self._names: dict[Node, Any] = {}
        """Nodes of different lists have the same name if they are computed alike."""
        self._numbers, self._seen = dict[Any, int](), Counter[Any]()
        for step in steps:
            self._note(step)
        self._by_name = {(self._owners[node], name): node for node, name in self._names.items()}
        mixing = [step for step in steps if self._owners[step.outputs[0]] == _SEVERAL]
        self.ends = list(
            dict.fromkeys(
                one for step in mixing for one in step.operands if self._owners.get(one) == self._last
            )
        )
        """What the last list hands to the steps that combine the lists."""

    def _note(self, step: Step) -> None:
        if picked := picked_rows(step, self._rows):
            for output, number in zip(step.outputs, picked, strict=True):
                self._name(
                    output, number, (id(step.operands[0]), output.shape, _other_starts(step, self._rows))
                )
            return
        owners = {self._owners.get(one, _SEVERAL) for one in step.operands if one.varies}
        if len(owners) > 1 or owners == {_SEVERAL}:
            self._owners.update(dict.fromkeys(step.outputs, _SEVERAL))
            return
        params = {
            name: value
            for name, value in step.equation.params.items()
            if not (is_program(value) or callable(value))
        }
        operands = tuple(self._names[one][0] if one.varies else one.shape for one in step.operands)
        for at, output in enumerate(step.outputs):
            self._name(output, min(owners), (output.name, at, output.shape, repr(params), operands))

    def _name(self, node: Node, owner: int, recipe: Any) -> None:
        number = self._numbers.setdefault(recipe, len(self._numbers))
        self._owners[node], self._names[node] = owner, (number, self._seen[owner, number])
        self._seen[owner, number] += 1

    def of_each_list(self, node: Node) -> list[Node]:
        try:
            return [self._by_name[number, self._names[node]] for number in range(self._last + 1)]
        except KeyError:
            raise OpaqueError from None

    def values(self, graph: Graph, number: Any) -> list[Any]:
        """Of the `ends`, for the list with this number. Its constants come from tables of all lists'."""
        needed, known = graph.steps_before(*self.ends), dict[Node, Any]()
        for step in graph.steps:
            own = [one for one in step.outputs if self._owners.get(one) == self._last]
            if step not in needed or not own:
                continue
            if step.operands[0] in self._rows:
                known[own[0]] = _the_row(step, self._rows[step.operands[0]]).reshape(own[0].shape)
                continue
            twins = [one.step for one in self.of_each_list(own[0]) if one.step]

            def constant(at: int) -> Any:
                nodes = [twin.operands[at] for twin in twins]  # noqa: B023
                if all(one is nodes[0] for one in nodes):
                    return graph.whole(nodes[0])
                return _by_list([graph.whole(one) for one in nodes], number)

            operands = [known[one] if one.varies else constant(at) for at, one in enumerate(step.operands)]
            known.update(zip(step.outputs, bound(step.equation, operands), strict=True))
        return [known[one] for one in self.ends]


def _by_list(values: list[Any], number: Any) -> Any:
    is_known = not any(isinstance(one, jnp.ndarray) for one in values)
    if is_known and all((one == values[0]).all() for one in values):
        return values[0]
    return load(jnp.stack(values), number)


def picked_rows(step: Step, rows: dict[Node, Row]) -> list[int]:
    """If the step takes single rows out of an array of all: the number of each."""
    if step.operands[0] not in rows:
        return []
    axis, name, params = rows[step.operands[0]].axis, step.equation.primitive.name, step.equation.params
    if name == "slice" and step.outputs[0].shape[axis] == 1:
        return [params["start_indices"][axis]]
    is_each = name in ("unstack", "split") and params["axis"] == axis
    return (
        list(range(len(step.outputs)))
        if is_each and len(step.outputs) == step.operands[0].shape[axis]
        else []
    )


def _other_starts(step: Step, rows: dict[Node, Row]) -> tuple[int, ...]:
    starts, axis = step.equation.params.get("start_indices", ()), rows[step.operands[0]].axis
    return (*starts[:axis], *starts[axis + 1 :])


def _the_row(step: Step, row: Row) -> Any:
    if step.equation.primitive.name != "slice":
        return row.value
    bounds = {name: step.equation.params[name] for name in ("start_indices", "limit_indices")}
    narrowed = {
        name: (*own[: row.axis], end, *own[row.axis + 1 :]) for end, (name, own) in enumerate(bounds.items())
    }
    return bound(step.equation, [row.value], **narrowed)[0]
