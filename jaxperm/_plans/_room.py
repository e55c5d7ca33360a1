"""Runs a problem's steps on tables that are padded to a size class, so that more nodes compile nothing.

The steps are traced with the true shapes. Their operations are then applied to the padded tables, which
changes no value, as long as a table is only looked up. One that is used in any other way is cut back first,
and the program then depends on its size again.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.extend.core import JaxprEqn

from jaxperm._model._list_functions import ListFunctions
from jaxperm._model._problem import BaseProblem
from jaxperm._model._space import list_count, node_count
from jaxperm._tracing._graph import Graph
from jaxperm._tracing._jaxprs import bound
from jaxperm._tracing._snapshot import Snapshot

_SMALLEST_CLASS = 64
# Tables may have rows for depots too: one for each list, and so many more.
_FURTHER_ROWS = 8
# A larger table takes longer to copy than a search takes to compile.
_LARGEST_PADDED_BYTES = 2**28


def room_for(nodes: int) -> int:
    """Each doubling has two classes, which keep round numbers such as 300 and 1,000 away from a border."""
    power = 1 << max(nodes, _SMALLEST_CLASS).bit_length()
    return next(room for room in (power * 11 // 16, power * 15 // 16, power * 11 // 8) if room >= nodes)


class RoomySteps:
    def __init__(self, problem: BaseProblem, room: int | None) -> None:
        """Without `room`, nothing is padded."""
        leaves, self._structure = jax.tree.flatten(problem)
        self._shapes, self._size = list(map(np.shape, leaves)), node_count(problem.space)
        most = 0 if room is None else room + list_count(problem.space) + _FURTHER_ROWS
        lengths = [length for shape in self._shapes for length in shape if self._size <= length <= most]
        self._sizes = range(self._size - 1, max([self._size + 1, *lengths]) + 1) if room else range(0)
        """The numbers in a trace that may follow from the number of nodes."""
        self.data = [self._padded(leaf, most) for leaf in leaves], np.int32(self._size)
        """What the functions take in place of the problem."""
        self._traced: dict[Any, Any] = {}

    def _padded(self, leaf: Any, most: int) -> Any:
        widths = [(0, most - length if self._size <= length <= most else 0) for length in np.shape(leaf)]
        is_padded = any(after for _, after in widths) and leaf.nbytes <= _LARGEST_PADDED_BYTES
        # JAX reads the last entry for an index beyond the end.
        return np.pad(np.asarray(leaf), widths, mode="edge") if is_padded else leaf

    def functions(self) -> ListFunctions:
        names = "start", "visit", "finish", "empty", "combine", "leave_out"
        return ListFunctions(**{name: partial(self._call, name) for name in names})

    def _call(self, name: str, data: tuple[list[Any], Any], *args: Any) -> Any:
        tables, size = data
        types = (
            jax.config.values["jax_enable_x64"],
            *((one.dtype, one.weak_type) for one in map(jax.typeof, tables)),
        )
        true = [
            jax.ShapeDtypeStruct(shape, dtype, weak_type=is_weak)
            for shape, (dtype, is_weak) in zip(self._shapes, types[1:], strict=True)
        ]
        problem, args = jax.tree.unflatten(self._structure, true), jax.tree.map(jnp.asarray, args)
        functions = self._once(types, problem._list_functions)
        key = types, name, *((one.shape, one.dtype) for one in jax.tree.leaves(args))
        snapshot = self._once(key, lambda: Snapshot(getattr(functions, name), problem, *args))
        graph = Graph(snapshot.program, [*tables, *jax.tree.leaves(args)], partial(self._applied, size))
        return snapshot.arranged(
            [jnp.asarray(self._lifted(size, graph.whole(node))) for node in graph.outputs]
        )

    def _once(self, key: Any, make: Callable[[], Any]) -> Any:
        if key not in self._traced:
            self._traced[key] = make()
        return self._traced[key]

    def _lifted(self, size: Any, value: Any) -> Any:
        """The same number, but computed from data."""
        if (
            isinstance(value, np.ndarray)
            and not value.ndim
            and value.dtype.kind in "iu"
            and int(value) in self._sizes
        ):
            return (size + (int(value) - self._size)).astype(value.dtype)
        return value

    def _applied(self, size: Any, equation: JaxprEqn, operands: Sequence[Any]) -> Sequence[Any]:
        name, params = equation.primitive.name, equation.params
        shapes = [getattr(one.aval, "shape", ()) for one in equation.invars]
        operands = [self._lifted(size, one) for one in operands]
        if operands and operands[0].shape != shapes[0]:
            table, *indices = operands
            padded = [axis for axis, length in enumerate(shapes[0]) if table.shape[axis] != length]
            if name in ("convert_element_type", "copy"):
                return bound(equation, operands)
            if _is_a_lookup(equation, padded) and name == "gather":
                return bound(equation, [table, *map(_cut_back, indices, shapes[1:])])
            if _is_a_lookup(equation, padded):
                starts = indices or [
                    self._lifted(size, np.array(one, np.int32)) for one in params["start_indices"]
                ]
                for axis in padded:
                    # An index beyond the true end stays beyond the end, for the check of stray reads to see.
                    length = self._lifted(size, np.array(shapes[0][axis], starts[axis].dtype))
                    starts[axis] = jnp.where(starts[axis] < length, starts[axis], table.shape[axis])
                return [lax.dynamic_slice(table, starts, _sizes_read(equation), allow_negative_indices=False)]
        return bound(equation, list(map(_cut_back, operands, shapes)))


def _is_a_lookup(equation: JaxprEqn, axes: list[int]) -> bool:
    """Whether it reads single entries along these axes, and the last for any index beyond."""
    params = equation.params
    if equation.primitive.name not in ("dynamic_slice", "gather", "slice") or params.get("strides"):
        return False
    fills = params.get("mode") == lax.GatherScatterMode.FILL_OR_DROP
    return not fills and all(_sizes_read(equation)[axis] == 1 for axis in axes)


def _sizes_read(equation: JaxprEqn) -> tuple[int, ...]:
    return tuple(equation.params.get("slice_sizes", getattr(equation.outvars[0].aval, "shape", ())))


def _cut_back(array: Any, shape: tuple[int, ...]) -> Any:
    return array if array.shape == shape else array[tuple(map(slice, shape))]
