"""Finds out which genes each element of a traced function depends on, as long as they are at most two."""

import math
import zlib
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from jax import lax
from jaxtyping import Bool, Int, UInt64

from jaxperm._tracing._elements import ELEMENTWISE, MOST_ON_THE_HOST, REDUCTIONS, on_the_host
from jaxperm._tracing._graph import Graph, Node, Step
from jaxperm._tracing._jaxprs import REARRANGING

NOWHERE = -1
_READS = ("gather", "dynamic_slice")


class Local(NamedTuple):
    """For each element of an array. Those of one kind are the same function of their two genes."""

    first: Int[np.ndarray, "..."]
    second: Int[np.ndarray, "..."]
    """The positions of the genes, in the order in which the function meets them, or `NOWHERE`."""
    kind: UInt64[np.ndarray, "..."]
    """A hash of the operations and the constants."""
    reads_more: Bool[np.ndarray, "..."]

    @classmethod
    def constant(cls, kind: Any) -> "Local":
        return cls(np.array(NOWHERE), np.array(NOWHERE), kind, np.array(False))

    def filled(self, shape: tuple[int, ...]) -> "Local":
        return Local(*(np.broadcast_to(part, shape) for part in self))


class Move(NamedTuple):
    """An operation that only puts elements of its operands in other places."""

    operands: Sequence[Node]
    origins: list[Int[np.ndarray, "..."]]
    """For each output, where its elements come from. The operands count as flattened and joined."""


def move_of(graph: Graph, step: Step) -> Move | None:
    name, (first, *others) = step.equation.primitive.name, step.operands
    if name in ("concatenate", "pad", "stack"):
        moved: Sequence[Node] = step.operands
    elif name == "select_n" and not first.varies:
        moved = others
    elif name in REARRANGING and not any(one.varies for one in others):
        moved = [first]
    else:
        return None
    origins = _origins(graph, step, moved)
    return Move(moved, origins) if all((one >= 0).all() for one in origins) else None


def _origins(graph: Graph, step: Step, moved: Sequence[Node]) -> list[Int[np.ndarray, "..."]]:
    """Runs the operation on the elements' numbers. An index that depends on the sequence counts as 0."""
    start, operands = 0, []
    for one in step.operands:
        if one in moved:
            numbers = np.arange(start, start := start + math.prod(one.shape)).reshape(one.shape)
            operands.append(Node(one.shape, numbers.dtype, False, numbers))
        else:
            zeros = np.broadcast_to(np.int32(0), one.shape)
            operands.append(Node(one.shape, zeros.dtype, False, zeros) if one.varies else one)
    params = step.equation.params
    twin = Step(
        step.equation.replace(params=params | {"fill_value": -1} if "fill_value" in params else params),
        operands,
    )
    twin.outputs = [Node(one.shape, np.dtype(int), False, step=twin) for one in step.outputs]
    return [on_the_host(graph, one) for one in twin.outputs]


class Locality:
    def __init__(self, graph: Graph) -> None:
        self._graph, length = graph, graph.sequence.shape[0]
        genes = Local.constant(np.uint64(1))._replace(first=np.arange(length))
        self._known: dict[Node, Local | None] = {graph.sequence: genes.filled((length,))}
        self._tables: dict[Node, int] = {}

    def of(self, wanted: Node) -> Local | None:
        """None if nothing is known. Without recursion, as a loop in Python leaves thousands of steps."""
        pending = [wanted]
        while pending:
            node = pending[-1]
            if node in self._known:
                pending.pop()
            elif missing := [one for one in node.operands if one.varies and one not in self._known]:
                pending += missing
            else:
                assert node.step is not None
                self._known.update(zip(node.step.outputs, self._results(node.step), strict=True))
        return self._known[wanted]

    def _operand(self, node: Node) -> Local:
        if local := self._known.get(node):
            return local
        # Whole numbers beyond 2**53 may share a hash, but a sum of them is not exact anyway.
        return Local.constant(on_the_host(self._graph, node).astype(float).view(np.uint64)).filled(node.shape)

    def _results(self, step: Step) -> Sequence[Local | None]:
        name, node = step.equation.primitive.name, step.outputs[0]
        is_known = all(self._known[one] for one in step.operands if one.varies)
        are_numbers = all(getattr(one.dtype, "kind", "") in tuple("biuf") for one in (*step.operands, node))
        if not (is_known and are_numbers and 0 < math.prod(node.shape) <= MOST_ON_THE_HOST):
            return [None] * len(step.outputs)
        if move := move_of(self._graph, step):
            parts = zip(*map(self._operand, move.operands), strict=True)
            joined = [np.concatenate([one.ravel() for one in part]) for part in parts]
            return [Local(*(part[origins] for part in joined)) for origins in move.origins]
        params = step.equation.params
        salt = zlib.crc32(f"{name} {node.dtype} {params.get('y')} {params.get('rounding_method')}".encode())
        if name in ELEMENTWISE:
            return [_merged(salt, list(map(self._operand, step.operands))).filled(node.shape)]
        if name in REDUCTIONS:
            folded = _folded(self._operand(step.operands[0]), tuple(params["axes"]))
            return [_merged(salt, [Local(*(part.reshape(node.shape) for part in folded))]).filled(node.shape)]
        return [self._read(step)] if name in _READS else [None] * len(step.outputs)

    def _read(self, step: Step) -> Local | None:
        """An element that is picked by genes. It depends on them, and on all that they could have picked."""
        (table, *starts), params, node = step.operands, step.equation.params, step.outputs[0]
        if numbers := params.get("dimension_numbers"):
            axes, whole = numbers.start_index_map, self._operand(starts[0])
            indices = [
                Local(*(np.expand_dims(part[..., at], numbers.offset_dims) for part in whole))
                for at in range(len(axes))
            ]
        else:
            axes = tuple(axis for axis, start in enumerate(starts) if start.varies)
            indices = [self._operand(starts[axis]) for axis in axes]
        if any(params["slice_sizes"][axis] > 1 for axis in axes):
            return None
        # Spares numbering a large table, of which each element could be read anywhere.
        is_whole = len(axes) == len(table.shape)
        origins = np.array(0) if is_whole else _origins(self._graph, step, [table])[0]
        if table.varies:
            folded = _folded(self._operand(table), tuple(axes)).filled(table.shape)
            source = Local(*(part.ravel()[origins] for part in folded))
        else:
            source = Local.constant(_mixed(self._tables.setdefault(table, len(self._tables)), origins))
        fills = params.get("mode") == lax.GatherScatterMode.FILL_OR_DROP
        salt = zlib.crc32(f"read {axes} {params['fill_value'] if fills else None}".encode())
        return _merged(salt, [source, *indices]).filled(node.shape)


def _mixed(one: Any, other: Any) -> UInt64[np.ndarray, "..."]:
    with np.errstate(over="ignore"):
        word = (np.asarray(one).astype(np.uint64) + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15)
        word = (word ^ (word >> np.uint64(32))) + np.asarray(other).astype(np.uint64)
        word = (word ^ (word >> np.uint64(29))) * np.uint64(0xBF58476D1CE4E5B9)
    return np.asarray(word ^ (word >> np.uint64(32)))


def _merged(salt: int, parts: Sequence[Local]) -> Local:
    """A function of these operands."""
    first, second, kind, reads_more = Local.constant(np.uint64(salt))
    for part in parts:
        kind, reads_more = _mixed(kind, part.kind), reads_more | part.reads_more
        for position in (part.first, part.second):
            if not (is_read := position != NOWHERE).any():
                continue
            is_first = is_read & ((first == NOWHERE) | (first == position))
            is_second = is_read & ~is_first & ((second == NOWHERE) | (second == position))
            first, second = np.where(is_first, position, first), np.where(is_second, position, second)
            kind = np.where(is_read, _mixed(kind, is_first), kind)
            reads_more = reads_more | (is_read & ~is_first & ~is_second)
    return Local(first, second, kind, reads_more)


def _folded(local: Local, axes: tuple[int, ...]) -> Local:
    """A function of all elements along these axes, which stay with a size of 1. All must read the same."""
    sizes = [size if axis in axes else 1 for axis, size in enumerate(local.kind.shape)]
    places = np.arange(math.prod(sizes)).reshape(sizes)
    first, second = (part.max(axis=axes, keepdims=True) for part in local[:2])
    differs = (local.first != NOWHERE) & ((local.first != first) | (local.second != second))
    kind = _mixed(local.kind, places).sum(axis=axes, keepdims=True, dtype=np.uint64)
    return Local(first, second, kind, (differs | local.reads_more).any(axis=axes, keepdims=True))
