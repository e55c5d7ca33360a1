"""Runs a traced function that works on all rows of an array for one row, whose number may be traced.

Every array that comes from the rows keeps their axis, with a size of 1. A table that has an entry for each
row is cut down where it meets such an array.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.extend.core import JaxprEqn

from jaxperm._tracing._elements import OpaqueError
from jaxperm._tracing._graph import Graph
from jaxperm._tracing._jaxprs import bound, interpreted, opened, scan_parts, while_parts
from jaxperm._tracing._plain import neutral_of

_ALONG_AN_AXIS = ("axes", "axis", "dimension", "dimensions")
_WAYS = {"add": "sum", "sub": "sum", "max": "max", "min": "min"}


class MixesRowsError(OpaqueError):
    """The step's results depend on several rows, or it is of a kind that cannot be followed."""


class Row(NamedTuple):
    value: Any
    axis: int


class Share(NamedTuple):
    """What one row gives to a total of all."""

    value: Any
    way: str
    """The method of an array that makes the total."""


class OneRow:
    def __init__(self, number: Any, rows: int) -> None:
        self._number, self._rows = number, rows

    def apply(self, equation: JaxprEqn, operands: Sequence[Any]) -> Sequence[Any]:
        """Operands and results are each a `Row` or an ordinary array."""
        if not any(isinstance(one, Row) for one in operands):
            return bound(equation, operands)
        name = equation.primitive.name
        if name in ("scan", "while"):
            return self._scanned(equation, operands) if name == "scan" else self._repeated(equation, operands)
        if name == "gather" or name.startswith("scatter"):
            axes = _indexing_axes(equation, operands)
        else:
            axes = _shared_axes(equation, operands)
        values = [self.cut(one, axis) for one, axis in zip(operands, axes, strict=True)]
        try:
            results = bound(equation, values, **_narrowed(equation, axes, self._rows))
        except (TypeError, ValueError) as error:
            raise MixesRowsError from error
        return [
            self._as_row(result, name.aval) for result, name in zip(results, equation.outvars, strict=True)
        ]

    def cut(self, operand: Any, axis: int | None) -> Any:
        if isinstance(operand, Row):
            if operand.axis != axis:
                raise MixesRowsError
            return operand.value
        if axis is None or jnp.shape(operand)[axis] == 1:
            return operand
        return lax.dynamic_slice_in_dim(operand, self._number, 1, axis, allow_negative_indices=False)

    def _as_row(self, result: Any, whole: Any) -> Row:
        axes = [axis for axis, size in enumerate(whole.shape) if size != result.shape[axis]]
        if len(axes) != 1 or (whole.shape[axes[0]], result.shape[axes[0]]) != (self._rows, 1):
            raise MixesRowsError
        return Row(result, axes[0])

    def _run(self, program: Any, inputs: Sequence[Any]) -> list[Any]:
        return interpreted(program, inputs, lambda value, aval: jnp.asarray(value, aval.dtype), self.apply)

    def _carried(
        self, program: Any, fixed: Sequence[Any], carry: Sequence[Any], rows: Sequence[Any]
    ) -> list[Any]:
        """The carry, of which all that the loop's body makes a `Row` is one from the start."""
        carry, has_changed = list(carry), True
        while has_changed:
            axes: list[int | None] = []
            jax.eval_shape(lambda: axes.extend(map(_axis_of, self._run(program, [*fixed, *carry, *rows]))))  # noqa: B023
            new = [
                one if axis is None else Row(self.cut(one, axis), axis)
                for one, axis in zip(carry, axes, strict=False)
            ]
            carry, has_changed = new, list(map(_axis_of, new)) != list(map(_axis_of, carry))
        return carry

    def _scanned(self, equation: JaxprEqn, operands: Sequence[Any]) -> list[Any]:
        (fixed, carry, stacks), body = scan_parts(equation, operands), equation.params["jaxpr"]
        if any(_axis_of(one) == 0 for one in stacks):
            # It maps over the rows.
            if carry:
                raise MixesRowsError
            return [
                Row(one[None], 0)
                for one in self._run(body, [*fixed, *(self.cut(one, 0)[0] for one in stacks)])
            ]
        inner = [None if (axis := _axis_of(one)) is None else axis - 1 for one in stacks]
        blanks = [jnp.zeros(_value_of(one).shape[1:], _value_of(one).dtype) for one in stacks]
        carry = self._carried(body, fixed, carry, _wrapped(blanks, inner))
        axes, stacked = list(map(_axis_of, carry)), list[int | None]()

        def trip(state: list[Any], rows: list[Any]) -> tuple[list[Any], list[Any]]:
            results = self._run(body, [*fixed, *_wrapped(state, axes), *_wrapped(rows, inner)])
            stacked[:] = [
                None if (axis := _axis_of(one)) is None else axis + 1 for one in results[len(axes) :]
            ]
            return list(map(self.cut, results, axes)), list(map(_value_of, results[len(axes) :]))

        options = {name: equation.params[name] for name in ("length", "reverse")}
        state, rows = lax.scan(trip, list(map(_value_of, carry)), list(map(_value_of, stacks)), **options)
        return _wrapped([*state, *rows], [*axes, *stacked])

    def looped(self, equation: JaxprEqn, operands: Sequence[Any]) -> list[Row | Share | None]:
        """For a scan with a trip for each row, whose carry only counts the trips or gathers a total."""
        (fixed, carry, stacks), body = scan_parts(equation, operands), equation.params["jaxpr"]
        if equation.params["length"] != self._rows:
            raise OpaqueError
        ways = _ways_of(equation)
        starts = [
            neutral_of(way, _value_of(one).dtype) if way else one + self._number.astype(_value_of(one).dtype)
            for one, way in zip(carry, ways, strict=True)
        ]
        # The trip picks its row out of these, so every row is made the same.
        fixed = [
            jnp.repeat(one.value, self._rows, one.axis) if isinstance(one, Row) else one for one in fixed
        ]
        results = self._run(body, [*fixed, *starts, *(self.cut(one, 0)[0] for one in stacks)])
        shares = [Share(result, way) if way else None for result, way in zip(results, ways, strict=False)]
        return [*shares, *(Row(one[None], 0) for one in results[len(ways) :])]

    def _repeated(self, equation: JaxprEqn, operands: Sequence[Any]) -> list[Any]:
        (tested, fixed, carry), params = while_parts(equation, operands), equation.params
        carry = self._carried(params["body_jaxpr"], fixed, carry, [])
        axes = list(map(_axis_of, carry))

        def goes_on(state: list[Any]) -> Any:
            return _value_of(self._run(params["cond_jaxpr"], [*tested, *_wrapped(state, axes)])[0]).reshape(
                ()
            )

        def trip(state: list[Any]) -> list[Any]:
            return list(
                map(self.cut, self._run(params["body_jaxpr"], [*fixed, *_wrapped(state, axes)]), axes)
            )

        return _wrapped(lax.while_loop(goes_on, trip, list(map(_value_of, carry))), axes)


def _ways_of(scan: JaxprEqn) -> list[str | None]:
    """For each part of the carry: how it gathers a total, or None if it is a counter."""
    body = scan.params["jaxpr"]
    graph = Graph(body, [np.broadcast_to(np.zeros((), one.dtype), one.shape) for one in body.in_avals])
    ways = []
    for old, new in zip(scan_parts(scan, graph.inputs).carry, graph.outputs, strict=False):
        if new.name not in _WAYS:
            raise OpaqueError
        counts = new.name == "add" and new.operands[0] is old and np.array_equal(new.operands[1].value, 1)
        ways.append(None if counts else _WAYS[new.name])
    return ways


def _axis_of(operand: Any) -> int | None:
    return operand.axis if isinstance(operand, Row) else None


def _value_of(operand: Any) -> Any:
    return operand.value if isinstance(operand, Row) else jnp.asarray(operand)


def _wrapped(values: Sequence[Any], axes: Sequence[int | None]) -> list[Any]:
    return [value if axis is None else Row(value, axis) for value, axis in zip(values, axes, strict=True)]


def _shared_axes(equation: JaxprEqn, operands: Sequence[Any]) -> list[int | None]:
    """For a step whose operands have the same axes, unless they are single numbers."""
    name, (value, axis) = equation.primitive.name, next(one for one in operands if isinstance(one, Row))
    along = next((equation.params[key] for key in _ALONG_AN_AXIS if equation.params.get(key) is not None), ())
    if name != "stack" and axis in (along if isinstance(along, tuple) else (along,)):
        raise MixesRowsError
    if name == "cond" or any(opened(one)[0] is not one for one in equation.params.values()):
        raise MixesRowsError
    return [axis if isinstance(one, Row) or jnp.ndim(one) == value.ndim else None for one in operands]


def _indexing_axes(equation: JaxprEqn, operands: Sequence[Any]) -> list[int | None]:
    """For a gather or a scatter: the axis of the rows in the array, in the indices, and in any updates."""
    numbers, (array, indices, *updates) = equation.params["dimension_numbers"], map(_axis_of, operands)
    if updates:
        shared, window = numbers.scatter_indices_batching_dims, numbers.update_window_dims
        flat, indexed = numbers.inserted_window_dims, numbers.scatter_dims_to_operand_dims
    else:
        shared, window = numbers.start_indices_batching_dims, numbers.offset_dims
        flat, indexed = numbers.collapsed_slice_dims, numbers.start_index_map
    of_updates = [axis for axis in range(_value_of(operands[-1]).ndim) if axis not in window]
    whole = [
        axis
        for axis in range(_value_of(operands[0]).ndim)
        if axis not in (*flat, *numbers.operand_batching_dims)
    ]
    if updates and updates[0] is not None:
        array, indices = (
            (whole[window.index(updates[0])], indices)
            if updates[0] in window
            else (array, of_updates.index(updates[0]))
        )
    for in_array, in_indices in zip(numbers.operand_batching_dims, shared, strict=True):
        if in_array == array or in_indices == indices:
            array, indices = in_array, in_indices
    if array in indexed or (updates and array is None):
        raise MixesRowsError
    if not updates:
        return [array, indices]
    return [array, indices, window[whole.index(array or 0)] if indices is None else of_updates[indices]]


def _narrowed(equation: JaxprEqn, axes: Sequence[int | None], rows: int) -> dict[str, Any]:
    """The parameters that hold a shape, for one row."""
    name, params, axis = equation.primitive.name, equation.params, axes[0]
    if axis is None:
        return {}

    def with_one(key: str, at: int) -> dict[str, Any]:
        if params[key][at] != rows:
            raise MixesRowsError
        return {key: (*params[key][:at], 1, *params[key][at + 1 :])}

    if name == "broadcast_in_dim":
        return with_one("shape", params["broadcast_dimensions"][axis])
    if name == "reshape":
        before, sizes = math.prod(equation.invars[0].aval.shape[:axis]), params["new_sizes"]  # type: ignore[attr-defined]
        fits = (at for at, size in enumerate(sizes) if size == rows and math.prod(sizes[:at]) == before)
        return with_one("new_sizes", next(fits, 0))
    if name == "slice" and params["start_indices"][axis] == 0:
        return with_one("limit_indices", axis)
    if name == "gather" and axis in params["dimension_numbers"].operand_batching_dims:
        return {}
    return with_one("slice_sizes", axis) if name in ("gather", "dynamic_slice") else {}
