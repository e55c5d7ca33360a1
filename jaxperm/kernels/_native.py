"""Compiles a function with its loops to one native CPU call, and tells which functions allow that."""

import math
from collections.abc import Callable, Iterator
from typing import Any

import jax
import jax.numpy as jnp
import jaxlib
import numpy as np
from jax import lax
from jax.experimental.xla_metadata import set_xla_metadata
from jax.extend.core import Jaxpr, JaxprEqn, jaxprs_in_params

# jax 0.10 hands reductions of 4,096 floats or more to a library, which a native call cannot reach.
COMPILER_OPTIONS: dict[str, Any] = {"xla_cpu_experimental_ynn_fusion_type": ""}
# Its newer code generator makes a module of each operation, which takes long where the operations are small.
OLDER_GENERATOR = {"xla_cpu_use_fusion_emitters": False} if jaxlib.__version__.startswith("0.10.") else {}
# For code that runs so briefly that compiling it is most of the work.
HASTY_OPTIONS = COMPILER_OPTIONS | OLDER_GENERATOR | {"xla_backend_optimization_level": 0}
_CONTROL_FLOW = frozenset({"cond", "scan", "while"})
_CALLBACK_WORK = 2**22

# Anything else, such as a sort or a host callback, may need XLA's runtime, which a native call lacks.
_SELF_CONTAINED = _CONTROL_FLOW | frozenset(
    """abs acos add and argmax argmin asin atan atan2 bitcast_convert_type broadcast_in_dim cbrt ceil clamp
    closed_call clz concatenate convert_element_type copy cos cosh cumlogsumexp cummax cummin cumprod cumsum
    custom_jvp_call custom_vmap_call div dynamic_slice dynamic_update_slice eq erf exp exp2 expm1 floor
    gather ge gt integer_pow iota is_finite jit le log log1p logistic lt max min mul ne neg not or pad
    population_count pow random_bits random_fold_in random_seed random_split random_unwrap random_wrap
    reduce reduce_and reduce_max reduce_min reduce_or reduce_prod reduce_sum reduce_window reduce_window_max
    reduce_window_min reduce_window_sum reduce_xor rem reshape reshard rev round rsqrt select_n shift_left
    shift_right_arithmetic shift_right_logical sign sin sinh slice split sqrt square squeeze stack
    stop_gradient sub tan tanh tile transpose unstack xor""".split()  # noqa: SIM905
)


def as_one_call(function: Callable[..., Any]) -> Callable[..., Any]:
    """Marks a `function` to run as native code, as jax 0.10 otherwise interprets the body of a CPU loop.

    Compile what holds such a call with `COMPILER_OPTIONS`.
    """

    def call(*args: Any) -> Any:
        program, shapes = jax.make_jaxpr(function, return_shape=True)(*args)
        inputs = [*program.consts, *jax.tree.leaves(args)]
        passed = [at for at, value in enumerate(inputs) if isinstance(value, jax.core.Tracer) and value.size]

        def body(*values: Any) -> Any:
            known = dict(zip(passed, values, strict=True))
            full = [
                known.get(at, value if np.size(value) else jnp.zeros_like(value))
                for at, value in enumerate(inputs)
            ]
            consts, leaves = full[: len(program.consts)], full[len(program.consts) :]
            # jax 0.10 aborts the process if a parameter ends up unused, so one element of each is returned.
            return jax.core.eval_jaxpr(program.jaxpr, consts, *leaves), [
                value[(0,) * value.ndim] for value in values
            ]

        # So would one that XLA knows to be a constant, and moves into the call.
        out = jax.jit(body, inline=False)(*lax.optimization_barrier([inputs[at] for at in passed]))
        marked = set_xla_metadata(out, xla_cpu_small_call="true", inlineable="false")
        return jax.tree.unflatten(jax.tree.structure(shapes), lax.optimization_barrier(marked)[0])

    return call


def gains_from_one_call(jaxpr: Jaxpr) -> bool:
    """True if the function loops or branches, and holds nothing that a native call cannot."""
    return has_control_flow(jaxpr) and fits_one_call(jaxpr)


def has_control_flow(jaxpr: Jaxpr) -> bool:
    return any(equation.primitive.name in _CONTROL_FLOW for equation in equations(jaxpr))


def fits_one_call(jaxpr: Jaxpr) -> bool:
    return all(map(is_self_contained, equations(jaxpr)))


def intermediate_sizes(jaxpr: Jaxpr) -> list[int]:
    """The number of elements in each array that the function computes."""
    outputs = (variable.aval for equation in equations(jaxpr) for variable in equation.outvars)
    return [math.prod(getattr(output, "shape", ())) for output in outputs]


def work(jaxpr: Jaxpr, trips: int) -> int:
    """About how many array elements a function computes, if each of its while loops makes so many trips."""
    return sum(work_of(equation, trips) for equation in jaxpr.eqns)


def work_of(equation: JaxprEqn, trips: int) -> int:
    name, inner = equation.primitive.name, list(jaxprs_in_params(equation.params))
    repeats = equation.params["length"] if name == "scan" else trips if name == "while" else 1
    own = sum(math.prod(getattr(output.aval, "shape", ())) for output in equation.outvars)
    if name == "dot_general":
        left: Any = equation.invars[0].aval
        own *= math.prod(left.shape[axis] for axis in equation.params["dimension_numbers"][0][0])
    # A call back into Python costs as much as a long array.
    own += _CALLBACK_WORK * name.endswith("callback")
    return int(repeats * sum(work(part, trips) for part in inner) if inner else own)


def is_self_contained(equation: JaxprEqn) -> bool:
    if equation.primitive.name.startswith("scatter"):
        indices: Any = equation.invars[1].aval
        return math.prod(indices.shape[:-1]) == 1
    return equation.primitive.name in _SELF_CONTAINED


def equations(jaxpr: Any) -> Iterator[JaxprEqn]:
    """Those of inner programs too."""
    for equation in jaxpr.eqns:
        yield equation
        for inner in jaxprs_in_params(equation.params):
            yield from equations(inner)
