"""Runs a traced function's operations in forms that give the same values, and suit a native loop better."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jax.extend.core import JaxprEqn, jaxprs_in_params
from jaxtyping import Array, Shaped

from jaxperm._tracing._graph import Graph
from jaxperm._tracing._jaxprs import bound, interpreted, opened, scan_parts, while_parts
from jaxperm._tracing._plain import RUNNING, multiplied
from jaxperm.kernels import load, loop, sort_order, take, with_sequential_form
from jaxperm.kernels._native import fits_one_call

_SHORT, _MOST_UNROLLED_STEPS = 32, 400
_SMALL_PRODUCT = 2**15


def streamlined(equation: JaxprEqn, operands: Sequence[Any]) -> Sequence[Any]:
    """Under `vmap`, every operation stays as it is."""
    if not (form := _sequential_form(equation)):
        return bound(equation, operands)
    either_form = with_sequential_form(lambda *arrays: list(form(equation, arrays)))
    return either_form(lambda *arrays: list(bound(equation, arrays)))(*operands)


def has_sequential_form(equation: JaxprEqn) -> bool:
    return _sequential_form(equation) is not None


def _sequential_form(equation: JaxprEqn) -> Callable[[JaxprEqn, Sequence[Any]], Any] | None:
    name, params = equation.primitive.name, equation.params
    avals: list[Any] = [one.aval for one in equation.invars]
    if equation.effects or not all(aval.size for aval in avals):
        return None
    if name in RUNNING:
        return _running if avals[0].ndim == 1 and avals[0].size > _SHORT else None
    if name == "sort":
        return _sorted
    if name == "top_k":
        is_last = params.get("axis", -1) in (-1, avals[0].ndim - 1)
        return _greatest if is_last and avals[0].dtype.kind in "if" else None
    if name == "dot_general":
        result: Any = equation.outvars[0].aval
        terms = math.prod(avals[0].shape[axis] for axis in params["dimension_numbers"][0][0])
        return multiplied if result.size * terms <= _SMALL_PRODUCT else None
    if name.startswith("scatter"):
        return _scattered if avals[1].ndim > 1 else None
    if name in ("cond", "while") and not all(map(fits_one_call, jaxprs_in_params(params))):
        return _branched if name == "cond" else _repeated
    return _scanned if name == "scan" and params["length"] else None


def _running(equation: JaxprEqn, operands: Sequence[Any]) -> list[Any]:
    return [running(RUNNING[equation.primitive.name], operands[0], equation.params["reverse"])]


def running(
    combine: Callable[[Any, Any], Any], values: Shaped[Array, "n"], reverse: bool
) -> Shaped[Array, "n"]:
    """A running sum, product, minimum or maximum, in a third of the time that XLA's own takes on a CPU."""
    neutral = 0 if combine is lax.add else 1 if combine is lax.mul else values[-1 if reverse else 0]
    start = jnp.asarray(neutral, values.dtype)
    return lax.scan(lambda a, b: (combine(a, b),) * 2, start, values, reverse=reverse, unroll=4)[1]


def _run(program: Any, *inputs: Any) -> list[Any]:
    return interpreted(program, inputs, lambda value, aval: jnp.asarray(value, aval.dtype), streamlined)


def _branched(equation: JaxprEqn, operands: Sequence[Any]) -> list[Any]:
    return list(
        lax.switch(operands[0], [partial(_run, one) for one in equation.params["branches"]], *operands[1:])
    )


def _repeated(equation: JaxprEqn, operands: Sequence[Any]) -> list[Any]:
    (tested, fixed, carry), params = while_parts(equation, operands), equation.params
    if opened(params["cond_jaxpr"])[0].outvars[0].aval.shape:
        return list(bound(equation, operands))
    return lax.while_loop(
        lambda state: _run(params["cond_jaxpr"], *tested, *state)[0],
        lambda state: _run(params["body_jaxpr"], *fixed, *state),
        list(carry),
    )


def _row_by_row(function: Callable[..., list[Any]], arrays: Sequence[Any], axis: int) -> list[Any]:
    """Applies a function of vectors along this axis."""
    if arrays[0].ndim == 1:
        return function(*arrays)
    moved = [jnp.moveaxis(one, axis, -1) for one in arrays]
    rows = lax.map(lambda row: function(*row), [one.reshape(-1, one.shape[-1]) for one in moved])
    return [jnp.moveaxis(one.reshape(*moved[0].shape[:-1], -1), -1, axis) for one in rows]


def _as_key(values: Array) -> Array:
    """float32 holds every number of fewer bits."""
    return values.astype(jnp.float32) if values.dtype.itemsize < 4 else values


def _sorted(equation: JaxprEqn, operands: Sequence[Any]) -> list[Any]:
    def of_a_row(*rows: Array) -> list[Any]:
        order = sort_order(*map(_as_key, rows[: equation.params["num_keys"]]))
        return [take(one, order) for one in rows]

    return _row_by_row(of_a_row, operands, equation.params["dimension"])


def _greatest(equation: JaxprEqn, operands: Sequence[Any]) -> list[Any]:
    def of_a_row(values: Array) -> list[Any]:
        order = sort_order(_as_key(-values if values.dtype.kind == "f" else ~values))[: equation.params["k"]]
        return [take(values, order), order]

    return _row_by_row(of_a_row, operands, -1)


def _scattered(equation: JaxprEqn, operands: Sequence[Any]) -> list[Any]:
    """One update at a time. An axis that the array shares with the indices becomes one more index."""
    (array, places, updates), numbers = operands, equation.params["dimension_numbers"]
    shared = [
        lax.broadcasted_iota(places.dtype, (*places.shape[:-1], 1), axis)
        for axis in numbers.scatter_indices_batching_dims
    ]
    places = jnp.concatenate([places, *shared], axis=-1).reshape(math.prod(places.shape[:-1]), -1)
    window = numbers.update_window_dims
    updates = jnp.moveaxis(updates, window, range(-len(window), 0))
    updates = updates.reshape(len(places), *updates.shape[updates.ndim - len(window) :])
    one = lax.ScatterDimensionNumbers(
        tuple(range(len(window))),
        tuple(sorted((*numbers.inserted_window_dims, *numbers.operand_batching_dims))),
        (*numbers.scatter_dims_to_operand_dims, *numbers.operand_batching_dims),
    )

    def enter(at: Any, array: Any) -> Any:
        return bound(equation, [array, load(places, at), load(updates, at)], dimension_numbers=one)[0]

    return [loop(0, len(places), enter, array)]


def _scanned(equation: JaxprEqn, operands: Sequence[Any]) -> list[Any]:
    fixed, carry, rows = scan_parts(equation, operands)
    body, options = Body(equation, fixed), {name: equation.params[name] for name in ("length", "reverse")}
    state, stacks = lax.scan(body.step, body.opened(carry), list(rows), **options)
    return [*body.closed(state), *stacks]


class Body:
    """The body of a scan, on a state that XLA need not copy on every trip.

    A write to a carried array waits for the start of the next trip, so that no read comes before it. Around
    a short inner scan, which is unrolled, small arrays are carried as single numbers.
    """

    def __init__(self, scan: JaxprEqn, fixed: Sequence[Any]) -> None:
        self._program, self._fixed = scan.params["jaxpr"], fixed
        self._blanks = [_zeros(name.aval) for name in opened(self._program)[0].invars]
        graph = Graph(self._program, self._blanks)
        self._carried = scan_parts(scan, graph.inputs).carry
        results = graph.outputs[: len(self._carried)]
        self._writes = {
            at: new.step
            for at, (old, new) in enumerate(zip(self._carried, results, strict=True))
            if new.step and _can_wait(new.step.equation) and new.operands[0] is old
        }
        is_small = sum(math.prod(one.shape) for one in self._carried) <= 2 * _SHORT
        self._unrolls = is_small and not self._writes and any(_is_short(one.equation) for one in graph.steps)
        uses = [one for step in graph.steps for one in step.operands] + graph.outputs
        self.totals = [
            new.name == "add" and old in new.operands and uses.count(old) == uses.count(new) == 1
            for old, new in zip(self._carried, results, strict=True)
        ]
        """For each part of the carry, whether it is only added to."""

    def opened(self, carry: Sequence[Any]) -> list[Any]:
        if self._unrolls:
            return [list(jnp.ravel(one)) for one in carry]
        state: list[Any] = list(carry)
        for at, write in self._writes.items():
            _, place, update = write.operands
            state[at] = [state[at], jnp.full(place.shape, -1, place.dtype), _zeros(update)]
        return state

    def closed(self, state: Sequence[Any]) -> list[Any]:
        if self._unrolls:
            return [
                jnp.stack(one).reshape(like.shape) for one, like in zip(state, self._carried, strict=True)
            ]
        writes = self._writes
        return [bound(writes[at].equation, one)[0] if at in writes else one for at, one in enumerate(state)]

    def step(self, state: Sequence[Any], rows: Sequence[Any]) -> tuple[list[Any], list[Any]]:
        apply = _unrolled if self._unrolls else streamlined
        graph = Graph(self._program, [*self._fixed, *self.closed(state), *rows], apply)
        new, stacked = graph.outputs[: len(state)], graph.outputs[len(state) :]
        onward = [
            [jnp.asarray(graph.whole(part)) for part in node.operands]
            if at in self._writes
            else jnp.asarray(graph.whole(node))
            for at, node in enumerate(new)
        ]
        return self.opened(onward) if self._unrolls else onward, list(map(graph.whole, stacked))


def _zeros(like: Any) -> Any:
    return jnp.zeros(like.shape, like.dtype)


def _can_wait(equation: JaxprEqn) -> bool:
    """Before the first trip, a write out of range does nothing."""
    if not equation.primitive.name.startswith("scatter"):
        return False
    places: Any = equation.invars[1].aval
    drops = equation.params["mode"] == lax.GatherScatterMode.FILL_OR_DROP
    return bool(drops and places.ndim == 1 and places.size and places.dtype.kind == "i")


def _is_short(equation: JaxprEqn) -> bool:
    if equation.primitive.name != "scan" or equation.params["reverse"]:
        return False
    trips, steps = equation.params["length"], len(opened(equation.params["jaxpr"])[0].eqns)
    carried: Any = scan_parts(equation, equation.invars).carry
    is_small = 0 < trips <= _SHORT and trips * steps <= _MOST_UNROLLED_STEPS
    return is_small and not any(name.aval.ndim for name in carried)


def _unrolled(equation: JaxprEqn, operands: Sequence[Any]) -> Sequence[Any]:
    if not _is_short(equation):
        return streamlined(equation, operands)
    (fixed, carry, rows), stacks = scan_parts(equation, operands), []
    body = partial(interpreted, equation.params["jaxpr"], constant=lambda value, aval: value, apply=bound)
    for trip in range(equation.params["length"]):
        results = body([*fixed, *carry, *(lax.index_in_dim(one, trip, keepdims=False) for one in rows)])
        carry = results[: len(carry)]
        stacks.append(results[len(carry) :])
    return [*carry, *jax.tree.map(lambda *column: jnp.stack(column), *stacks)]
