"""Tells whether a score that fits all samples could still take another course where no sample goes."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from jaxperm._model._space import Space, bounds_of
from jaxperm._structure._graph import Graph, Node, Step
from jaxperm._tracing._jaxprs import REARRANGING, scan_parts, while_parts

_SMOOTH = REARRANGING | frozenset(
    """acos add and argmax asin atan concatenate cond cos cumsum dot_general dynamic_update_slice exp
    integer_pow log mul neg not or pad reduce_sum scan scatter scatter-add select_n sin sqrt square stack sub
    while""".split()  # noqa: SIM905
)
WAITING = frozenset({"cummax", "max", "reduce_max", "scatter-max"})
_COMPARISONS = ("eq", "ge", "gt", "le", "lt", "ne")
_ON_POSITIONS = ("div", "max", "min", "rem", "sign", "sort")


def may_hide_something(
    graph: Graph,
    score: Node,
    space: Space,
    tables: Sequence[Any] | None,
    allowed: frozenset[str] = frozenset(),
) -> bool:
    """A bend may, a condition, and an array of rare terms other than the `tables` that were found.

    With None for those, any array may be read. The `allowed` operations do not count as bends.
    """
    steps = list(_steps_before(graph, [score]))
    # The operands come first, so each step finds those among them that stem from the data.
    from_data = {one for one in graph.constants if not one.varies and math.prod(one.shape) > 1}
    arrays = [
        one.value
        for one in from_data
        if isinstance(one.value, np.ndarray) and any(one in step.operands for step in steps)
    ]
    for step in steps:
        if any(
            one in from_data or (one.varies and not one.step and one is not graph.sequence)
            for one in step.operands
        ):
            from_data.update(step.outputs)
    bends = (step for step in steps if step.outputs[0].varies and step.outputs[0].name not in allowed)
    if not all(_is_smooth(step, step.outputs[0] in from_data, steps, space) for step in bends):
        return True
    return tables is not None and any(
        usual_entry(one) is not None and not _is_among(one, tables) for one in arrays
    )


def _steps_before(graph: Graph, nodes: Sequence[Node]) -> Iterator[Step]:
    """In order, with those within loops and branches."""
    needed = set().union(*map(graph.steps_before, nodes))
    for step in [one for one in graph.steps if one in needed]:
        yield step
        params, name = step.equation.params, step.equation.primitive.name
        if name == "cond":
            for branch in params["branches"]:
                yield from _steps_before(graph, _within(graph, branch, step.operands[1:], [], []))
        elif name == "scan":
            yield from _steps_before(
                graph, _within(graph, params["jaxpr"], *scan_parts(step.equation, step.operands))
            )
        elif name == "while":
            tested, fixed, carry = while_parts(step.equation, step.operands)
            results = _within(graph, params["body_jaxpr"], fixed, carry, [])
            yield from _steps_before(
                graph, [*results, *_within(graph, params["cond_jaxpr"], tested, results, [])]
            )


def _within(
    graph: Graph, program: Any, fixed: Sequence[Node], carry: Sequence[Node], rows: Sequence[Node]
) -> list[Node]:
    """Adds a body to the graph. What it carries depends on the sequence if it does so on any trip."""
    own_rows, varies = (
        [Node(one.shape[1:], one.dtype, one.varies) for one in rows],
        [one.varies for one in carry],
    )
    while True:
        carried = [Node(one.shape, one.dtype, flag) for one, flag in zip(carry, varies, strict=True)]
        results = graph.extended(program, [*fixed, *carried, *own_rows])
        later = [flag or one.varies for flag, one in zip(varies, results, strict=False)] + varies[
            len(results) :
        ]
        if later == varies:
            return results
        varies = later


def _is_smooth(step: Step, has_data: bool, steps: Sequence[Step], space: Space) -> bool:
    node, operands = step.outputs[0], step.operands
    if node.name == "convert_element_type":
        return bool(
            node.dtype.kind == "f" or (operands[0].dtype.kind != "f" and node.dtype != bool) or not has_data
        )
    if node.name in _COMPARISONS:
        return _only_wraps(node, steps) or _only_selects(node, has_data, space)
    is_real_quotient = node.name == "div" and node.dtype.kind == "f"
    return node.name in _SMOOTH or is_real_quotient or (node.name in _ON_POSITIONS and not has_data)


def _only_wraps(test: Node, steps: Sequence[Step]) -> bool:
    """JAX adds the size of an axis to a negative index."""
    index, users = test.operands[0], [step for step in steps if test in step.operands]
    return (
        test.name == "lt"
        and _literal(test.operands[1]) == 0
        and all(
            step.outputs[0].name == "select_n"
            and step.operands[1] is index
            and step.operands[2].name == "add"
            and index in step.operands[2].operands
            for step in users
        )
    )


def _only_selects(test: Node, has_data: bool, space: Space) -> bool:
    """Whether it makes a one-hot row, or tells padding, separators or a loop's end. Samples meet those."""
    if test.operands[0].dtype == bool:
        return True
    fixed = next((one for one in test.operands if not one.varies), None)
    if fixed is None:
        return not has_data and test.name != "eq"
    while fixed.name in ("broadcast_in_dim", "convert_element_type"):
        fixed = fixed.operands[0]
    if fixed.name == "iota":
        return test.name == "eq" or not has_data
    if (bound := _literal(fixed)) is None:
        is_a_counter = fixed.value is None and not fixed.step
        return is_a_counter and not has_data
    repeated = np.flatnonzero(bounds_of(space)[1] > 1).tolist()
    return not has_data and (bound < 0 or (bound == 0 and test.name != "eq") or [bound] == repeated)


def _literal(node: Node) -> Any:
    return (
        node.value.item() if isinstance(node.value, np.ndarray) and not node.shape and not node.step else None
    )


def usual_entry(array: np.ndarray) -> Any:
    """The value that most entries have, but not all. None if there is none."""
    values = np.ravel(array)
    some = np.sort(values[:: max(1, len(values) // 1001)])
    middle = some[len(some) // 2]
    return middle if 0.5 < np.mean(values == middle) < 1 else None


def _is_among(array: np.ndarray, tables: Sequence[Any]) -> bool:
    return any(np.array_equal(array, one) or np.array_equal(array, np.transpose(one)) for one in tables)
