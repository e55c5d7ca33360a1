"""Tells whether a score that fits all samples could still take another course where no sample goes."""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from jaxperm._model._space import Space, bounds_of
from jaxperm._tracing._graph import Graph, Node, Step
from jaxperm._tracing._jaxprs import REARRANGING, scan_parts, while_parts

_SMOOTH = REARRANGING | frozenset(
    """acos add and asin atan concatenate cond cos cumsum dot_general dynamic_update_slice exp
    integer_pow log mul neg not or pad reduce_sum scan scatter scatter-add select_n sin sqrt square stack sub
    while""".split()  # noqa: SIM905
)
WAITING = frozenset({"cummax", "max", "reduce_max", "scatter-max"})
_COMPARISONS = ("eq", "ge", "gt", "le", "lt", "ne")
# These are bends only where they work on the data.
_ON_POSITIONS = ("argmax", "div", "max", "min", "rem", "sign", "sort")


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
    users: dict[Node, list[Step]] = defaultdict(list)
    for step in steps:
        for operand in step.operands:
            users[operand].append(step)
    arrays = [one for one in graph.constants if one in users and not one.varies and math.prod(one.shape) > 1]
    from_data = _from_data(graph, arrays, steps)
    for node in (step.outputs[0] for step in steps):
        if (
            node.varies
            and node.name not in allowed
            and not _is_smooth(node, node in from_data, users[node], space)
        ):
            return True
    if tables is None:
        return False
    others = (
        one.value for one in arrays if isinstance(one.value, np.ndarray) and not _is_among(one.value, tables)
    )
    return any(usual_entry(one) is not None for one in others)


def _from_data(graph: Graph, arrays: Sequence[Node], steps: Sequence[Step]) -> set[Node]:
    """As against what is computed from positions and genes alone. What a loop carries could be either."""
    found = set(arrays)
    for step in steps:
        is_carried = (one.varies and not one.step and one is not graph.sequence for one in step.operands)
        if any(is_carried) or not found.isdisjoint(step.operands):
            found.update(step.outputs)
    return found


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
            goes_on = graph.extended(params["cond_jaxpr"], [*tested, *results])
            yield from _steps_before(graph, [*results, *goes_on])


def _within(
    graph: Graph, program: Any, fixed: Sequence[Node], carry: Sequence[Node], rows: Sequence[Node]
) -> list[Node]:
    """Adds a body to the graph. What it carries depends on the sequence if it does so on any trip."""
    own_rows = [Node(one.shape[1:], one.dtype, one.varies) for one in rows]
    carried = [Node(one.shape, one.dtype, one.varies) for one in carry]
    while True:
        results = graph.extended(program, [*fixed, *carried, *own_rows])
        late = [old for old, new in zip(carried, results, strict=False) if new.varies and not old.varies]
        if not late:
            return results
        for node in late:
            node.varies = True


def _is_smooth(node: Node, has_data: bool, users: Sequence[Step], space: Space) -> bool:
    if node.name == "convert_element_type":
        rounds = node.dtype == bool or node.operands[0].dtype.kind == "f" != node.dtype.kind
        return not (rounds and has_data)
    if node.name in _COMPARISONS:
        return all(_wraps(step, node) for step in users) or _only_selects(node, has_data, space)
    is_real_quotient = node.name == "div" and node.dtype.kind == "f"
    return node.name in _SMOOTH or is_real_quotient or (node.name in _ON_POSITIONS and not has_data)


def _wraps(step: Step, test: Node) -> bool:
    """JAX adds the size of an axis to a negative index."""
    index, bound = test.operands
    if test.name != "lt" or _literal(bound) != 0 or step.outputs[0].name != "select_n":
        return False
    _, as_it_is, wrapped, *_ = step.operands
    index = _unwidened(index)
    return (
        _unwidened(as_it_is) is index and wrapped.name == "add" and index in map(_unwidened, wrapped.operands)
    )


def _unwidened(node: Node) -> Node:
    """In 64 bits, each use of a narrow number converts it anew."""
    is_conversion = (
        node.name == "convert_element_type" and node.operands[0].dtype.kind == node.dtype.kind == "i"
    )
    return node.operands[0] if is_conversion and node.dtype.itemsize == 8 else node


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
