"""Finds where `evaluate` reads a table at padding, at a separator or beyond its end, and a score shows it.

JAX gives such a read some other entry. So the function runs once as it is, and once with a 0 for those reads.
Where they are masked, or meet an entry of 0, the scores stay the same.
"""

import linecache
import re
from collections.abc import Sequence
from enum import IntEnum
from pathlib import Path
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.extend import source_info_util
from jax.extend.core import JaxprEqn

from jaxperm._model._space import Space, node_count
from jaxperm._structure._candidates import gene_count, has_one_length
from jaxperm._tracing._jaxprs import CALLS, bound, interpreted, scan_parts, while_parts

_RESHAPING = ("broadcast_in_dim", "concatenate", "convert_element_type", "reshape", "squeeze", "stack")
# A loop that gets a 0 in place of a duration might never end.
_MOST_TRIPS = 2**16
_USUAL_FILLS = (-(2**31), -(2**63))


class Stray(IntEnum):
    PADDING = 0
    NEXT_NODE = 1
    """The index after the last of a table with an entry for each node, as a separator is."""
    BEYOND = 2


class _Value(NamedTuple):
    array: Any
    is_data: bool
    """Whether it does not depend on the sequence."""
    as_written: Any = None
    """For an index: before JAX added the size of the axis to a negative one."""
    tests_sign_of: "_Value | None" = None


class Read(NamedTuple):
    equations: tuple[JaxprEqn, ...]
    """The calls that lead to it, and last the read itself."""
    shape: tuple[int, ...]

    @property
    def is_a_write(self) -> bool:
        return self.equations[-1].primitive.name.startswith("scatter")

    @property
    def place(self) -> str:
        return place_of(self.equations)


def place_of(equations: Sequence[JaxprEqn]) -> str:
    """The innermost line of the user's, for equations of which each lies in the one before."""
    stack = "\n".join(source_info_util.summarize(one.source_info, 8) for one in equations)
    for file, number in reversed(re.findall(r"(?m)^(.+?):(\d+)(?::\d+)? \(", stack)):
        if Path(__file__).parents[1] not in Path(file).parents:
            text = linecache.getline(file, int(number)).strip()
            return f"{file}, line {number}" + (f" (`{text[:120]}`)" if text else "")
    return "`evaluate`"


class Blanking:
    """Runs a program with a 0 for one kind of stray read, in the first so many of its `reads`."""

    def __init__(self, space: Space, kind: Any, count: Any) -> None:
        self._space, self._kind, self._count = space, kind, count
        self._items = node_count(space)
        self._is_padded = bool(space.lists) or not has_one_length(space)
        self._numbers: dict[tuple[int, ...], int] = {}
        self._calls: list[JaxprEqn] = []
        self.reads: list[Read] = []

    def results(self, program: Any, data: Sequence[Any], sequence: Any) -> list[Any]:
        return self._run(program, [*(_Value(one, True) for one in data), _Value(sequence, False)])

    def _run(self, program: Any, inputs: Sequence[_Value]) -> list[Any]:
        return [jnp.asarray(one.array) for one in self._values(program, inputs)]

    def _values(self, program: Any, inputs: Sequence[_Value]) -> list[_Value]:
        def constant(value: Any, aval: Any) -> _Value:
            return _Value(np.asarray(value, aval.dtype) if isinstance(aval.dtype, np.dtype) else value, True)

        return interpreted(program, inputs, constant, self._applied, opens_calls=False)

    def _applied(self, equation: JaxprEqn, operands: list[_Value]) -> list[_Value]:
        name, arrays = equation.primitive.name, [one.array for one in operands]
        if (body := CALLS.get(name)) in equation.params:
            self._calls.append(equation)
            returned = self._values(equation.params[body], operands)
            self._calls.pop()
            return returned
        if all(one.is_data for one in operands):
            return [_Value(one, True) for one in bound(equation, arrays)]
        if name in ("scan", "while", "cond"):
            return [_Value(one, False) for one in self._controlled(equation, operands)]
        if name.startswith("scatter") and not operands[1].is_data:
            return [_Value(self._written(equation, operands), False)]
        results = [_Value(one, False) for one in bound(equation, arrays)]
        if name in ("gather", "dynamic_slice") and operands[0].is_data:
            return [_Value(self._read(equation, operands, results[0].array), False)]
        if name == "lt" and isinstance(arrays[1], np.ndarray) and not arrays[1].any():
            return [results[0]._replace(tests_sign_of=operands[0])]
        if name == "select_n" and operands[0].tests_sign_of is operands[1]:
            return [results[0]._replace(as_written=arrays[1])]
        if name in _RESHAPING and any(one.as_written is not None for one in operands):
            return [results[0]._replace(as_written=bound(equation, list(map(_index, operands)))[0])]
        return results

    def _is_chosen(self, equation: JaxprEqn, table: Any) -> Any:
        """JAX may trace the body of a loop twice, and shares that of a function between its calls."""
        way = (*self._calls, equation)
        if (key := tuple(map(id, way))) not in self._numbers:
            self._numbers[key] = len(self.reads)
            self.reads.append(Read(way, np.shape(table)))
        return self._numbers[key] < self._count

    def _is_stray(self, index: Any, size: int, minds_the_end: bool) -> Any:
        """A table with more entries than nodes has a spare one for the padding."""
        is_by_node = size == self._items or (size == gene_count(self._space) and not self._space.lists)
        is_padding = self._is_padded & (index < (0 if is_by_node else -1))
        is_next = is_by_node & (index == size)
        kinds = is_padding, minds_the_end & is_next, minds_the_end & (index >= size) & ~is_next
        return lax.select_n(self._kind, *kinds)

    def _read(self, equation: JaxprEqn, operands: list[_Value], result: Any) -> Any:
        (table, *starts), params = operands, equation.params
        if not isinstance(result.dtype, np.dtype):
            return result
        if numbers := params.get("dimension_numbers"):
            whole = _index(starts[0])
            indices = {
                axis: jnp.expand_dims(whole[..., at], numbers.offset_dims)
                for at, axis in enumerate(numbers.start_index_map)
            }
        else:
            indices = {axis: _index(start) for axis, start in enumerate(starts) if not start.is_data}
        is_stray = jnp.zeros(result.shape, bool)
        for axis, index in indices.items():
            if params["slice_sizes"][axis] == 1:
                is_stray |= self._is_stray(index, table.array.shape[axis], not _says_what_lies_beyond(params))
        return jnp.where(is_stray & self._is_chosen(equation, table.array), jnp.zeros_like(result), result)

    def _written(self, equation: JaxprEqn, operands: list[_Value]) -> Any:
        """JAX drops a write beyond the end, which is what people want of it. Only padding goes astray."""
        array, places, updates = (one.array for one in operands)
        is_stray = jnp.zeros(places.shape[:-1], bool)
        for at, axis in enumerate(equation.params["dimension_numbers"].scatter_dims_to_operand_dims):
            is_stray |= self._is_stray(_index(operands[1])[..., at], array.shape[axis], False)
        is_dropped = (is_stray & self._is_chosen(equation, array))[..., None]
        places = jnp.where(is_dropped, np.iinfo(places.dtype).max, places)
        return bound(equation, [array, places, updates], mode=lax.GatherScatterMode.FILL_OR_DROP)[0]

    def _controlled(self, equation: JaxprEqn, operands: list[_Value]) -> Sequence[Any]:
        params = equation.params

        def varying(arrays: Sequence[Any]) -> list[_Value]:
            return [_Value(one, False) for one in arrays]

        if equation.primitive.name == "cond":
            branches = [lambda own=own: self._run(own, operands[1:]) for own in params["branches"]]
            return list(lax.switch(operands[0].array, branches))
        if equation.primitive.name == "scan":
            fixed, carry, rows = scan_parts(equation, operands)

            def step(now: list[Any], row: list[Any]) -> tuple[list[Any], list[Any]]:
                own = [_Value(array, one.is_data) for array, one in zip(row, rows, strict=True)]
                results = self._run(params["jaxpr"], [*fixed, *varying(now), *own])
                return results[: len(now)], results[len(now) :]

            starts, stacks = ([one.array for one in part] for part in (carry, rows))
            last, stacked = lax.scan(step, starts, stacks, length=params["length"], reverse=params["reverse"])
            return [*last, *stacked]
        tested, fixed, carry = while_parts(equation, operands)
        if params["cond_jaxpr"].jaxpr.outvars[0].aval.shape:
            # Under `vmap`, each row has its own condition.
            return bound(equation, [one.array for one in operands])
        return lax.while_loop(
            lambda now: (
                (now[0] < _MOST_TRIPS) & self._run(params["cond_jaxpr"], [*tested, *varying(now[1])])[0]
            ),
            lambda now: (now[0] + 1, self._run(params["body_jaxpr"], [*fixed, *varying(now[1])])),
            (0, [one.array for one in carry]),
        )[1]


def _index(value: _Value) -> Any:
    return value.array if value.as_written is None else value.as_written


def _says_what_lies_beyond(params: dict[str, Any]) -> bool:
    """As `mode="clip"` does, or a `fill_value` other than JAX's own."""
    if params.get("mode") != lax.GatherScatterMode.FILL_OR_DROP:
        return bool(params.get("mode") == lax.GatherScatterMode.CLIP)
    return not (np.isnan(params["fill_value"]) or params["fill_value"] in _USUAL_FILLS)
