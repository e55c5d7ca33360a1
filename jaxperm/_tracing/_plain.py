"""Writes a traced function again with fewer kinds of step, so that reading it takes fewer rules."""

from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.extend.core import JaxprEqn

from jaxperm._tracing._jaxprs import bound, interpreted
from jaxperm._tracing._snapshot import Snapshot

RUNNING = {"cumsum": lax.add, "cumprod": lax.mul, "cummax": lax.max, "cummin": lax.min}


def plain_snapshot(snapshot: Snapshot, *args: Any) -> Snapshot:
    """With scans for running sums, and with products and sums for matrix products."""

    def run(*own: Any) -> Any:
        return snapshot.arranged(
            interpreted(snapshot.program, jax.tree.leaves(own), lambda value, aval: value, _plainly)
        )

    return Snapshot(run, *args)


def _plainly(equation: JaxprEqn, operands: Sequence[Any]) -> Sequence[Any]:
    name, params = equation.primitive.name, equation.params
    if name in RUNNING and operands[0].size:
        combine, values = RUNNING[name], jnp.moveaxis(operands[0], params["axis"], 0)
        start = jnp.full(values.shape[1:], neutral_of(name.removeprefix("cum"), values.dtype))
        running = lax.scan(lambda a, b: (combine(a, b),) * 2, start, values, reverse=params["reverse"])[1]
        return [jnp.moveaxis(running, 0, params["axis"])]
    return multiplied(equation, operands) if name == "dot_general" else bound(equation, operands)


def multiplied(equation: JaxprEqn, operands: Sequence[Any]) -> list[Any]:
    """A matrix product as products and sums."""
    summed, shared = equation.params["dimension_numbers"]
    result: Any = equation.outvars[0].aval
    factors, free = [], [one.ndim - len(summed[0]) - len(shared[0]) for one in operands]
    for at, (operand, own, batch) in enumerate(zip(operands, summed, shared, strict=True)):
        rest = [axis for axis in range(operand.ndim) if axis not in (*own, *batch)]
        first = len(batch) + (0 if at else free[0])
        moved = jnp.transpose(operand, (*batch, *rest, *own)).astype(result.dtype)
        factors.append(jnp.expand_dims(moved, range(first, first + free[1 - at])))
    return [jnp.multiply(*factors).sum(range(-len(summed[0]), 0), dtype=result.dtype)]


def neutral_of(way: str, dtype: Any) -> Any:
    """The number that a sum, a maximum or the like leaves others unchanged by."""
    if way in ("max", "min") and dtype.kind != "b":
        lowest, highest = (
            (-np.inf, np.inf) if dtype.kind == "f" else (np.iinfo(dtype).min, np.iinfo(dtype).max)
        )
        return np.array(lowest if way == "max" else highest, dtype)
    return np.array(way in ("prod", "all", "min"), dtype)
