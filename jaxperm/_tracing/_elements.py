"""Computes chosen elements of an array in a graph, from just those elements that they depend on."""

import math
from collections.abc import Callable, Sequence
from functools import reduce
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxperm._tracing._graph import Graph, Node, Step, eagerly
from jaxperm._tracing._jaxprs import bound, scan_parts

# An array of indices for each axis. They broadcast together, and are in NumPy wherever they are known.
Indices = tuple[Any, ...]
ELEMENTWISE = frozenset(
    """abs acos add and asin atan atan2 cbrt ceil clamp convert_element_type copy cos cosh div eq erf exp exp2
    expm1 floor ge gt integer_pow is_finite le log log1p logistic lt max min mul ne neg not or pow rem round
    rsqrt select_n shift_left shift_right_arithmetic shift_right_logical sign sin sinh sqrt square
    stop_gradient sub tan tanh xor""".split()  # noqa: SIM905
)
# JAX would compile each of these.
_IN_NUMPY: dict[str, Callable[..., Any]] = {
    "add": np.add, "sub": np.subtract, "mul": np.multiply, "rem": np.fmod, "and": np.bitwise_and,
    "lt": np.less, "le": np.less_equal, "gt": np.greater, "ge": np.greater_equal, "eq": np.equal,
    "ne": np.not_equal, "max": np.maximum, "min": np.minimum, "convert_element_type": np.asarray,
    "select_n": lambda which, *cases: (
        np.where(which, *cases[::-1]) if len(cases) == 2 else np.choose(which, cases)
    ),
    "or": np.bitwise_or, "not": np.invert, "neg": np.negative, "abs": np.abs, "sign": np.sign,
    "sqrt": np.sqrt, "square": np.square, "floor": np.floor, "ceil": np.ceil, "exp": np.exp, "log": np.log,
    "sin": np.sin, "cos": np.cos, "asin": np.arcsin, "atan2": np.arctan2,
}  # fmt: skip
REDUCTIONS = {
    "reduce_sum": "sum", "reduce_prod": "prod", "reduce_max": "max", "reduce_min": "min",
    "reduce_and": "all", "reduce_or": "any",
}  # fmt: skip
_MOST_TRACED, MOST_ON_THE_HOST, _DEEPEST, _LAST_TRIP = 2**16, 2**22, 100, 5
_MOST_COMPARED = 2**8


class OpaqueError(Exception):
    """The element cannot be had for less than the whole array."""


class Element(NamedTuple):
    value: Any
    reads: frozenset[int] = frozenset()
    """The positions of the sequence that it depends on, as far as they are known."""


class Elements:
    def __init__(
        self, graph: Graph, gene_at: Any, most_reads: float = math.inf, gene_axes: int | None = None
    ) -> None:
        """With a limit on the positions that an element reads, they must not depend on the sequence.

        With `gene_axes`, `gene_at` gives NumPy arrays of many genes, along so many last axes.
        """
        self.gene_axes, self._most = gene_axes or 0, _MOST_TRACED if gene_axes is None else MOST_ON_THE_HOST
        self._graph, self._gene_at, self._most_reads = graph, gene_at, most_reads
        self._known: dict[Any, tuple[Element | None, Indices]] = {}
        self._trips: dict[Step, list[list[Node]]] = {}
        self._depth = 0

    def of(self, node: Node, indices: Indices) -> Element:
        key = (
            node,
            *(
                id(one)
                if _is_traced(one) or np.size(one) > _MOST_COMPARED
                else (np.shape(one), np.asarray(one, int).tobytes())
                for one in indices
            ),
        )
        if key not in self._known:
            # The indices are kept, so that no others get their ids.
            self._known[key], self._depth = (None, indices), self._depth + 1
            try:
                if self._depth < _DEEPEST and math.prod(_shape_of(indices)) <= self._most:
                    with jax.numpy_rank_promotion("allow"):
                        self._known[key] = self._computed(node, indices), indices
            finally:
                self._depth -= 1
        element = self._known[key][0]
        if element is None or len(element.reads) > self._most_reads:
            raise OpaqueError
        return element

    def trip(self, scan: Step, number: int) -> list[Node]:
        """Adds the scan's body to the graph for each trip up to this one, and returns that one's results."""
        if scan.equation.params["reverse"] or number > _LAST_TRIP:
            raise OpaqueError
        fixed, carry, rows = scan_parts(scan.equation, scan.operands)
        trips = self._trips.setdefault(scan, [])
        while len(trips) <= number:
            now = [Node(one.shape[1:], one.dtype, one.varies, row_of=(one, len(trips))) for one in rows]
            carried = trips[-1][: len(carry)] if trips else carry
            trips.append(self._graph.extended(scan.equation.params["jaxpr"], [*fixed, *carried, *now]))
        return trips[number]

    def _computed(self, node: Node, indices: Indices) -> Element:
        is_traced = _is_traced(*indices)
        if node is self._graph.sequence:
            if is_traced and self._most_reads < math.inf:
                raise OpaqueError
            reads = frozenset(() if is_traced else np.unique(indices[0]).tolist())
            if len(reads) > self._most_reads:
                raise OpaqueError
            return Element(self._gene_at(indices[0]), reads)
        if node.row_of:
            return self.of(node.row_of[0], (node.row_of[1], *indices))
        rule = _RULES.get(node.name)
        if node.varies and not rule:
            raise OpaqueError
        if rule and (node.varies or not (is_traced or node.value is not None or node.name == "scan")):
            assert node.step is not None
            try:
                return rule(self, node, indices, node.step.equation.params)
            except OpaqueError:
                if node.varies:
                    raise
        whole = self._graph.whole(node)
        if not (is_traced or _is_traced(whole)):
            return Element(whole[indices])
        return Element(jnp.asarray(whole).at[indices].get(mode="clip", wrap_negative_indices=False))


def on_the_host(graph: Graph, constant: Node) -> np.ndarray:
    """All of an array that does not depend on the sequence, mostly without compiling anything."""
    if constant.value is not None or math.prod(constant.shape) > MOST_ON_THE_HOST:
        return np.asarray(graph.whole(constant))
    value = Elements(graph, None, gene_axes=0).of(constant, np.indices(constant.shape, sparse=True)).value
    return np.broadcast_to(value, constant.shape)


def has_rule(node: Node) -> bool:
    return node.name in _RULES


def _is_traced(*values: Any) -> bool:
    return any(isinstance(one, jax.core.Tracer) for one in values)


def _namespace(*values: Any) -> Any:
    return jnp if _is_traced(*values) else np


def _shape_of(values: Sequence[Any]) -> tuple[int, ...]:
    return np.broadcast_shapes(*map(np.shape, values))


def _joined(value: Any, parts: Sequence[Element]) -> Element:
    return Element(value, frozenset().union(*(part.reads for part in parts)))


def _elementwise(elements: Elements, node: Node, indices: Indices, params: Any) -> Element:
    assert node.step is not None
    parts = [
        elements.of(
            one, tuple(index if size > 1 else 0 for index, size in zip(indices, one.shape, strict=False))
        )
        for one in node.operands
    ]
    values = [part.value for part in parts]
    if _is_traced(*values):
        return _joined(bound(node.step.equation, jnp.broadcast_arrays(*values))[0], parts)
    function = _IN_NUMPY.get(node.name)
    if node.dtype.kind == "f" and node.name in ("div", "integer_pow"):
        function = np.divide if node.name == "div" else lambda base: base ** params["y"]
    if function:
        with np.errstate(all="ignore"):
            return _joined(np.asarray(function(*values)).astype(node.dtype, copy=False), parts)
    return _joined(eagerly(node.step.equation, np.broadcast_arrays(*values))[0], parts)


def _with_leading_axes(elements: Elements, sizes: Sequence[int], indices: Indices) -> list[Any]:
    behind = (1,) * max(len(_shape_of(indices)), elements.gene_axes)
    return [axis.reshape(axis.shape + behind) for axis in np.indices(sizes, sparse=True)]


def _folded(method: str, value: Any, leading: Sequence[Any], indices: Indices, dtype: Any) -> Any:
    whole = _namespace(value).broadcast_to(value, _shape_of([value, *leading, *indices]))
    return getattr(whole, method)(tuple(range(len(leading)))).astype(dtype)


def _reduced(elements: Elements, node: Node, indices: Indices, params: Any) -> Element:
    (operand,), axes = node.operands, sorted(params["axes"])
    sizes = [operand.shape[axis] for axis in axes]
    leading = _with_leading_axes(elements, sizes, indices)
    gone, kept = iter(leading), iter(indices)
    part = elements.of(
        operand, tuple(next(gone if axis in axes else kept) for axis in range(len(operand.shape)))
    )
    return part._replace(value=_folded(REDUCTIONS[node.name], part.value, leading, indices, node.dtype))


def _contracted(elements: Elements, node: Node, indices: Indices, params: Any) -> Element:
    summed, shared = params["dimension_numbers"]
    sizes = [node.operands[0].shape[axis] for axis in summed[0]]
    inner, free, parts = _with_leading_axes(elements, sizes, indices), iter(indices[len(shared[0]) :]), []
    for operand, own, batch in zip(node.operands, summed, shared, strict=True):
        given = dict(zip(own, inner, strict=True)) | dict(zip(batch, indices, strict=False))
        axes = range(len(operand.shape))
        parts.append(
            elements.of(operand, tuple(given[axis] if axis in given else next(free) for axis in axes))
        )
    one, other = (_namespace(part.value).asarray(part.value, node.dtype) for part in parts)
    return _joined(_folded("sum", one * other, inner, indices, node.dtype), parts)


def _clipped(start: Any, most: int) -> Any:
    return _namespace(start).clip(start, 0, most).astype(np.int32)


def _gathered(elements: Elements, node: Node, indices: Indices, params: Any) -> Element:
    (operand, starts), numbers = node.operands, params["dimension_numbers"]
    batch = tuple(index for axis, index in enumerate(indices) if axis not in numbers.offset_dims)
    offsets = (indices[axis] for axis in numbers.offset_dims)
    flat = (*numbers.collapsed_slice_dims, *numbers.operand_batching_dims)
    inner = [0 if axis in flat else next(offsets) for axis in range(len(operand.shape))]
    for axis, other in zip(numbers.operand_batching_dims, numbers.start_indices_batching_dims, strict=True):
        inner[axis] = batch[other]
    parts, is_inside = [elements.of(starts, (*batch, at)) for at in range(starts.shape[-1])], True
    fills = params["mode"] == lax.GatherScatterMode.FILL_OR_DROP
    for axis, (start, _) in zip(numbers.start_index_map, parts, strict=True):
        within = _clipped(start, operand.shape[axis] - params["slice_sizes"][axis])
        inner[axis], is_inside = within + inner[axis], fills and is_inside & (within == start)
    value, _ = part = elements.of(operand, tuple(inner))
    if fills:
        value = _namespace(value, is_inside).where(
            is_inside, value, np.array(params["fill_value"], node.dtype)
        )
    return _joined(value, [*parts, part])


def _dynamically_sliced(elements: Elements, node: Node, indices: Indices, params: Any) -> Element:
    operand, *starts = node.operands
    parts = [elements.of(start, ()) for start in starts]
    axes = zip(parts, indices, operand.shape, node.shape, strict=True)
    part = elements.of(
        operand, tuple(_clipped(start.value, size - own) + at for start, at, size, own in axes)
    )
    return _joined(part.value, [*parts, part])


def _chosen(elements: Elements, cases: Sequence[tuple[Any, Node, Indices]]) -> Element:
    """Each case is a mask, and where the elements under it come from."""
    used = []
    for mask, operand, indices in cases:
        if _is_traced(mask) or np.any(mask):
            within = tuple(
                _clipped(index, size - 1) for index, size in zip(indices, operand.shape, strict=True)
            )
            used.append((mask, elements.of(operand, within)))
    xp = _namespace(*(one for mask, part in used for one in (mask, part.value)))
    value = reduce(lambda rest, case: xp.where(case[0], case[1].value, rest), used[1:], used[0][1].value)
    return _joined(value, [part for _, part in used])


def _concatenated(elements: Elements, node: Node, indices: Indices, params: Any) -> Element:
    axis, start, cases = params["dimension"], 0, []
    for operand in node.operands:
        index, size = indices[axis] - start, operand.shape[axis]
        if size:
            cases.append(((index >= 0) & (index < size), operand, _replaced(indices, axis, index)))
        start += size
    return _chosen(elements, cases)


def _stacked(elements: Elements, node: Node, indices: Indices, params: Any) -> Element:
    which, others = indices[params["axis"]], _replaced(indices, params["axis"])
    return _chosen(elements, [(which == at, operand, others) for at, operand in enumerate(node.operands)])


def _padded(elements: Elements, node: Node, indices: Indices, params: Any) -> Element:
    (operand, filler), widths = node.operands, params["padding_config"]
    if any(between for *_, between in widths):
        raise OpaqueError
    inner = tuple(index - before for index, (before, *_) in zip(indices, widths, strict=True))
    tests = ((index < 0) | (index >= size) for index, size in zip(inner, operand.shape, strict=True))
    is_outside = reduce(lambda one, other: one | other, tests, np.False_)
    return _chosen(elements, [(~is_outside, operand, inner), (is_outside, filler, ())])


def _scanned(elements: Elements, node: Node, indices: Indices, params: Any) -> Element:
    assert node.step is not None
    at, carried = node.step.outputs.index(node), len(scan_parts(node.step.equation, node.operands).carry)
    if at < carried or _is_traced(indices[0]) or np.size(indices[0]) > 1:
        raise OpaqueError
    return elements.of(elements.trip(node.step, np.asarray(indices[0]).item())[at], indices[1:])


def _replaced(indices: Indices, axis: int, *new: Any) -> Indices:
    return (*indices[:axis], *new, *indices[axis + 1 :])


def _reshaped(node: Node, indices: Indices, params: Any) -> Indices:
    old = node.operands[0].shape
    if params.get("dimensions") and node.name == "reshape":
        raise OpaqueError
    if [size for size in old if size > 1] == [size for size in node.shape if size > 1]:
        kept = (index for index, size in zip(indices, node.shape, strict=True) if size > 1)
        return tuple(next(kept) if size > 1 else 0 for size in old)
    flat = sum(index * math.prod(node.shape[axis + 1 :]) for axis, index in enumerate(indices))
    return tuple(flat // math.prod(old[axis + 1 :]) % size for axis, size in enumerate(old))


def _sliced(node: Node, indices: Indices, params: Any) -> Indices:
    strides = params["strides"] or [1] * len(indices)
    return tuple(a + b * index for a, b, index in zip(params["start_indices"], strides, indices, strict=True))


def _number(node: Node) -> int:
    assert node.step is not None
    return node.step.outputs.index(node)


# Each gives the indices into the only operand.
REARRANGEMENTS: dict[str, Callable[[Node, Indices, Any], Any]] = {
    "reshape": _reshaped,
    "squeeze": _reshaped,
    "slice": _sliced,
    "broadcast_in_dim": lambda node, at, params: (
        at[axis] if size > 1 else 0
        for axis, size in zip(params["broadcast_dimensions"], node.operands[0].shape, strict=True)
    ),
    "transpose": lambda node, at, params: (at[axis] for axis in np.argsort(params["permutation"])),
    "rev": lambda node, at, params: (
        node.shape[axis] - 1 - index if axis in params["dimensions"] else index
        for axis, index in enumerate(at)
    ),
    "split": lambda node, at, params: _replaced(
        at, params["axis"], at[params["axis"]] + int(sum(params["sizes"][: _number(node)]))
    ),
    "unstack": lambda node, at, params: (*at[: params["axis"]], _number(node), *at[params["axis"] :]),
    "tile": lambda node, at, params: (
        one % size for one, size in zip(at, node.operands[0].shape, strict=True)
    ),
}


def _rearranged(elements: Elements, node: Node, indices: Indices, params: Any) -> Element:
    return elements.of(node.operands[0], tuple(REARRANGEMENTS[node.name](node, indices, params)))


_RULES: dict[str, Callable[[Elements, Node, Indices, Any], Element]] = {
    **dict.fromkeys(ELEMENTWISE, _elementwise),
    **dict.fromkeys(REDUCTIONS, _reduced),
    **dict.fromkeys(REARRANGEMENTS, _rearranged),
    "concatenate": _concatenated,
    "dot_general": _contracted,
    "dynamic_slice": _dynamically_sliced,
    "gather": _gathered,
    "iota": lambda elements, node, at, params: Element(np.asarray(at[params["dimension"]], node.dtype)),
    "pad": _padded,
    "scan": _scanned,
    "stack": _stacked,
}
