"""Runs a traced function again with its numbers in 64 bits, whatever types its author chose."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.extend.core import JaxprEqn, jaxprs_in_params

from jaxperm._precision._callbacks import called_back
from jaxperm._tracing._jaxprs import REARRANGING, bound, interpreted, opened, scan_parts, while_parts
from jaxperm._tracing._snapshot import Snapshot

_TYPE_PARAMETERS = ("dtype", "new_dtype", "out_dtype", "preferred_element_type")
# These mean the same in any width. Others, such as those that look at bits, keep their types.
_ARITHMETIC = frozenset(
    """abs acos add add_any and argmax argmin asin atan atan2 cbrt ceil clamp concatenate
    convert_element_type cos cosh cumlogsumexp cummax cummin cumprod cumsum div dot_general
    dynamic_update_slice eq erf erfc exp exp2 expm1 floor ge gt integer_pow iota is_finite le le_to log log1p
    logistic lt lt_to max min mul ne neg not or pad pow reduce_max reduce_min reduce_prod reduce_sum
    reduce_window_max reduce_window_min reduce_window_sum rem round rsqrt select_n shift_left
    shift_right_arithmetic sign sin sinh sort sqrt square stack stop_gradient sub tan tanh top_k""".split()  # noqa: SIM905
)
_SCATTERS = {
    "scatter": lax.scatter,
    "scatter-add": lax.scatter_add,
    "scatter-max": lax.scatter_max,
    "scatter-min": lax.scatter_min,
    "scatter-mul": lax.scatter_mul,
    "scatter-sub": lax.scatter_sub,
}


def widened(snapshot: Snapshot, args: tuple[Any, ...], *, integers: bool, floats: bool) -> Snapshot:
    """Unsigned numbers stay as they are. The arguments may be narrower than those of the snapshot."""

    def run(*args: Any) -> Any:
        results = _Widener(integers, floats).whole(snapshot.program, jax.tree.leaves(args))
        return jax.tree.structure(snapshot.outputs).unflatten(results)

    return Snapshot(run, *args, wide=True)


def _cast(value: Any, dtype: Any) -> Any:
    return value if jax.typeof(value).dtype == dtype else lax.convert_element_type(value, dtype)


class _Widener:
    def __init__(self, integers: bool, floats: bool) -> None:
        self._integers, self._floats = integers, floats

    def whole(self, program: Any, inputs: Sequence[Any]) -> list[Any]:
        results = interpreted(program, inputs, lambda value, aval: value, self._applied)
        return self._wide(results, opened(program)[0].outvars)

    def _type(self, dtype: Any) -> Any:
        if self._integers and jax.dtypes.issubdtype(dtype, np.signedinteger):
            return np.dtype(np.int64)
        return np.dtype(np.float64) if self._floats and jax.dtypes.issubdtype(dtype, jnp.floating) else dtype

    def _wide(self, values: Sequence[Any], names: Sequence[Any]) -> list[Any]:
        return [_cast(value, self._type(name.aval.dtype)) for value, name in zip(values, names, strict=True)]

    def _applied(self, equation: JaxprEqn, operands: list[Any]) -> Sequence[Any]:
        name, params = equation.primitive.name, equation.params
        if name in ("scan", "while", "cond"):
            return self._controlled(equation, operands)
        # A table stays narrow, and so in the cache, until entries are picked from it.
        if name in REARRANGING and params.get("fill_value") is None:
            return bound(equation, [operands[0], *self._wide(operands[1:], equation.invars[1:])])
        if name in _SCATTERS:
            options = {key: params[key] for key in ("indices_are_sorted", "unique_indices", "mode")}
            return [
                _SCATTERS[name](
                    *self._wide(operands, equation.invars), params["dimension_numbers"], **options
                )
            ]
        if (name in _ARITHMETIC or name in REARRANGING) and not list(jaxprs_in_params(params)):
            types = {key: self._type(params[key]) for key in _TYPE_PARAMETERS if params.get(key) is not None}
            return bound(equation, self._wide(operands, equation.invars), **types)
        own: Any = equation.invars
        operands = [_cast(value, name.aval.dtype) for value, name in zip(operands, own, strict=True)]
        if name in ("pure_callback", "io_callback"):
            return called_back(equation, operands, [self._type(one.dtype) for one in params["result_avals"]])
        return bound(equation, operands)

    def _controlled(self, equation: JaxprEqn, operands: list[Any]) -> Sequence[Any]:
        params = equation.params
        if equation.primitive.name == "cond":
            branches = [partial(self.whole, branch, operands[1:]) for branch in params["branches"]]
            return list(lax.switch(operands[0], branches))
        if equation.primitive.name == "while":
            tested, fixed, carry = while_parts(equation, operands)

            def goes_on(now: list[Any]) -> Any:
                return self.whole(params["cond_jaxpr"], [*tested, *now])[0]

            def trip(now: list[Any]) -> list[Any]:
                then, flags = self.whole(params["body_jaxpr"], [*fixed, *now]), goes_on(now)
                if not jnp.ndim(flags):
                    return then
                # Under `vmap`, each row has its own condition.
                masks = (lax.broadcast_in_dim(flags, jnp.shape(one), range(flags.ndim)) for one in now)
                return list(map(jnp.where, masks, then, now))

            return lax.while_loop(
                lambda now: jnp.any(goes_on(now)), trip, self._wide(carry, equation.outvars)
            )
        fixed, carry, rows = scan_parts(equation, operands)

        def step(now: list[Any], row: Sequence[Any]) -> tuple[list[Any], list[Any]]:
            results = self.whole(params["jaxpr"], [*fixed, *now, *row])
            return results[: len(now)], results[len(now) :]

        start = self._wide(carry, equation.outvars[: len(carry)])
        options = {name: params[name] for name in ("length", "reverse", "unroll")}
        last, stacked = lax.scan(step, start, rows, **options)
        return [*last, *stacked]
