"""Runs a traced function again with its numbers in 64 bits, whatever types its author chose."""

import math
from collections.abc import Collection, Sequence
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
_GROWING = frozenset(
    "add cumprod cumsum dot_general integer_pow mul reduce_prod reduce_sum scatter-add square sub".split()  # noqa: SIM905
)
_SCATTERS: dict[str, Any] = {
    "scatter": lax.scatter,
    "scatter-add": lax.scatter_add,
    "scatter-max": lax.scatter_max,
    "scatter-min": lax.scatter_min,
    "scatter-mul": lax.scatter_mul,
    "scatter-sub": lax.scatter_sub,
}


def widened(
    snapshot: Snapshot,
    args: tuple[Any, ...],
    *,
    integers: bool,
    floats: bool,
    large: set[Any] | None = None,
    huge: Collection[Any] = (),
) -> Snapshot:
    """Unsigned numbers stay as they are. The arguments may be narrower than those of the snapshot.

    With `large` from the snapshot's `Ranges`, all other arithmetic on whole numbers is done in 32 bits.
    Results that are `huge` stop at the ends of 64 bits, and do not wrap round.
    """

    def run(*args: Any) -> Any:
        results = _Widener(integers, floats, large, huge).whole(snapshot.program, jax.tree.leaves(args))
        return snapshot.arranged(results)

    return Snapshot(run, *args, wide=True)


def _cast(value: Any, dtype: Any) -> Any:
    return value if jax.typeof(value).dtype == dtype else lax.convert_element_type(value, dtype)


def _is_signed(name: Any) -> bool:
    return jax.dtypes.issubdtype(name.aval.dtype, np.signedinteger)


def _only_rearranges(equation: JaxprEqn) -> bool:
    """What a gather gives for an index out of range belongs to its own type."""
    return equation.primitive.name in REARRANGING and equation.params.get("fill_value") is None


def _long_sum(terms: Any, axes: tuple[int, ...]) -> Any:
    """Adds the upper and the lower halves of int32 apart, as XLA would write out every term in 64 bits."""
    if math.prod(terms.shape[axis] for axis in axes) > 2**15:
        return terms.sum(axes, np.int64)
    halves, zero = (terms >> 16, terms & 0xFFFF), np.int32(0)
    upper, lower = lax.reduce(halves, (zero, zero), lambda a, b: (a[0] + b[0], a[1] + b[1]), axes)
    return (upper.astype(np.int64) << 16) + lower


class _Widener:
    def __init__(
        self, integers: bool, floats: bool, large: set[Any] | None, huge: Collection[Any], bits: int = 64
    ) -> None:
        self._integers, self._floats, self._large, self._huge, self._bits = (
            integers,
            floats,
            large,
            huge,
            bits,
        )

    def whole(self, program: Any, inputs: Sequence[Any]) -> list[Any]:
        results = interpreted(program, inputs, lambda value, aval: value, self._applied)
        return self._wide(results, opened(program)[0].outvars)

    def _type(self, dtype: Any) -> Any:
        if self._integers and jax.dtypes.issubdtype(dtype, np.signedinteger):
            return np.dtype(f"int{self._bits}")
        return np.dtype(np.float64) if self._floats and jax.dtypes.issubdtype(dtype, jnp.floating) else dtype

    def _wide(self, values: Sequence[Any], names: Sequence[Any]) -> list[Any]:
        return [_cast(value, self._type(name.aval.dtype)) for value, name in zip(values, names, strict=True)]

    def _applied(self, equation: JaxprEqn, operands: list[Any]) -> Sequence[Any]:
        name, params = equation.primitive.name, equation.params
        if name in ("scan", "while", "cond"):
            return self._controlled(equation, operands)
        if name in _GROWING and equation.outvars[0] in self._huge and _is_signed(equation.outvars[0]):
            return [self._saturated(equation, operands)]
        is_small = self._large is not None and self._large.isdisjoint(equation.outvars)
        if is_small and (name in _ARITHMETIC or name in _SCATTERS or _only_rearranges(equation)):
            return _Widener(self._integers, self._floats, None, (), 32)._applied(equation, operands)
        if name == "reduce_sum" and self._large and jax.typeof(operands[0]).dtype == np.int32:
            return [_long_sum(operands[0], params["axes"])]
        # A table stays narrow, and so in the cache, until entries are picked from it.
        if _only_rearranges(equation):
            return bound(equation, [operands[0], *self._wide(operands[1:], equation.invars[1:])])
        if name in _SCATTERS:
            options = {key: params[key] for key in ("indices_are_sorted", "unique_indices", "mode")}
            wide = self._wide(operands, equation.invars)
            return [_SCATTERS[name](*wide, params["dimension_numbers"], **options)]
        if (name in _ARITHMETIC or name in REARRANGING) and not list(jaxprs_in_params(params)):
            types = {key: self._type(params[key]) for key in _TYPE_PARAMETERS if params.get(key) is not None}
            return bound(equation, self._wide(operands, equation.invars), **types)
        own: Any = equation.invars
        operands = [_cast(value, name.aval.dtype) for value, name in zip(operands, own, strict=True)]
        if name in ("pure_callback", "io_callback"):
            return called_back(equation, operands, [self._type(one.dtype) for one in params["result_avals"]])
        return bound(equation, operands)

    def _saturated(self, equation: JaxprEqn, operands: list[Any]) -> Any:
        """The same operation on floats shows where whole numbers have wrapped round."""
        (exact,) = _Widener(self._integers, self._floats, None, ())._applied(equation, operands)
        params, reals = equation.params, [_cast(one, np.float64) for one in operands]
        if scatter := _SCATTERS.get(equation.primitive.name):
            estimate = scatter(
                reals[0], operands[1], reals[2], params["dimension_numbers"], mode=params["mode"]
            )
        else:
            types = {key: np.dtype(np.float64) for key in _TYPE_PARAMETERS if params.get(key) is not None}
            (estimate,) = bound(equation, reals, **types)
        most = np.iinfo(np.int64).max
        return jnp.where(abs(estimate) < 0.999 * most, exact, jnp.where(estimate > 0, most, -most))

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

            start = self._wide(carry, equation.outvars)
            return lax.while_loop(lambda now: jnp.any(goes_on(now)), trip, start)
        fixed, carry, rows = scan_parts(equation, operands)

        def step(now: list[Any], row: Sequence[Any]) -> tuple[list[Any], list[Any]]:
            results = self.whole(params["jaxpr"], [*fixed, *now, *row])
            return results[: len(now)], results[len(now) :]

        start = self._wide(carry, equation.outvars[: len(carry)])
        options = {name: params[name] for name in ("length", "reverse", "unroll")}
        last, stacked = lax.scan(step, start, rows, **options)
        return [*last, *stacked]
