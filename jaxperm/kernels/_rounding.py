"""Arithmetic in float32 that gives the same bits on a CPU and on a GPU.

A GPU only approximates a quotient, a root or an exponential, and compilers differ in the order of a sum. In
float64 those errors are far too small to change the nearest float32.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float

from jaxperm.kernels._loops import with_sequential_form


def in_float64(function: Callable[..., Any], *args: Any) -> Any:
    """Calls the `function` with the floats in `args` widened, and rounds its floats to float32."""
    args, whole = jax.tree.map(jnp.asarray, args), jnp.result_type(int)

    # Under jit, its constants keep their width when it is traced again in 32 bits.
    @jax.jit
    def widened(args: Any) -> Any:
        results = function(*_retyped(args, {"float32": jnp.float64}))
        return _retyped(results, {"float64": jnp.float32, "int64": whole})

    with jax.enable_x64():
        return widened(args)


@jax.jit
def quotient(dividend: ArrayLike, divisor: ArrayLike) -> Float[Array, "*n"]:
    """`dividend / divisor` in float32, rounded as a CPU rounds it."""
    # LLVM would turn a plain division of two widened numbers back into one in float32.
    return jnp.asarray(in_float64(lambda a, b: a * (1.0 / b), jnp.float32(dividend), jnp.float32(divisor)))


@with_sequential_form(jnp.divide)
def quotients(dividends: Float[Array, "*n"], divisors: Float[Array, "*n"]) -> Float[Array, "*n"]:
    """For long arrays of either width, which a CPU divides as they are."""
    return quotient(dividends, divisors) if dividends.dtype == jnp.float32 else dividends / divisors


def _retyped(tree: Any, changes: dict[str, Any]) -> Any:
    return jax.tree.map(lambda array: array.astype(changes.get(array.dtype.name, array.dtype)), tree)
