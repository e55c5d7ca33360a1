"""Reads JAX's traced programs, in ways that hold for each of its supported releases."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from jax.extend.core import ClosedJaxpr, Jaxpr, JaxprEqn, Literal

from jaxperm.kernels._native import equations

# The parameter that holds the body of each primitive that merely calls one.
CALLS = dict.fromkeys(("closed_call", "custom_jvp_call", "custom_vjp_call"), "call_jaxpr")
CALLS |= dict.fromkeys(("jit", "remat2"), "jaxpr")
# These only rearrange their first operand.
REARRANGING = frozenset(
    """broadcast_in_dim copy dynamic_slice gather reshape rev slice split squeeze tile transpose
    unstack""".split()  # noqa: SIM905
)


class Parts(NamedTuple):
    """The operands of a scan."""

    fixed: Sequence[Any]
    carry: Sequence[Any]
    rows: Sequence[Any]


def opened(program: Any) -> tuple[Any, Sequence[Any]]:
    """The jaxpr and its constants, whether or not it came closed."""
    return getattr(program, "jaxpr", program), getattr(program, "consts", ())


def scan_parts(equation: JaxprEqn, operands: Sequence[Any]) -> Parts:
    """What is scanned over or stacked has one axis more outside the body than inside."""
    body = opened(equation.params["jaxpr"])[0]

    def unchanged(outer: Any, inner: Any) -> int:
        return sum(a.aval.ndim == b.aval.ndim for a, b in zip(outer, inner, strict=True))

    rows = unchanged(equation.invars, body.invars)
    carry = rows - unchanged(equation.outvars, body.outvars)
    return Parts(operands[:carry], operands[carry:rows], operands[rows:])


def while_parts(equation: JaxprEqn, operands: Sequence[Any]) -> tuple[Sequence[Any], ...]:
    """What only the condition reads, what only the body reads, and the carry."""
    first = equation.params["cond_nconsts"]
    second = first + equation.params["body_nconsts"]
    return operands[:first], operands[first:second], operands[second:]


def interpreted(
    program: Any,
    inputs: Sequence[Any],
    constant: Callable[[Any, Any], Any],
    apply: Callable[[JaxprEqn, list[Any]], Sequence[Any]],
    opens_calls: bool = True,
) -> list[Any]:
    """Runs a program on other kinds of value. `constant(value, aval)` makes one; `apply` an equation's."""
    jaxpr, constants = opened(program)
    known = {name: constant(value, name.aval) for name, value in zip(jaxpr.constvars, constants, strict=True)}
    known.update(zip(jaxpr.invars, inputs, strict=True))

    def read(names: Sequence[Any]) -> list[Any]:
        return [constant(name.val, name.aval) if isinstance(name, Literal) else known[name] for name in names]

    for equation in jaxpr.eqns:
        operands = read(equation.invars)
        if opens_calls and (body := CALLS.get(equation.primitive.name)) in equation.params:
            results: Sequence[Any] = interpreted(equation.params[body], operands, constant, apply)
        else:
            results = apply(equation, operands)
        known.update(zip(equation.outvars, results, strict=True))
    return read(jaxpr.outvars)


def bound(equation: JaxprEqn, operands: Sequence[Any], **changes: Any) -> Sequence[Any]:
    """The equation's results for other operands."""
    primitive = equation.primitive
    results = primitive.bind(*operands, **primitive.get_bind_params(equation.params | changes))
    return results if primitive.multiple_results else [results]


def programs(program: Any) -> Iterator[Any]:
    """Itself and all within it, each with its own constants."""
    yield program
    for equation in equations(program):
        for value in equation.params.values():
            yield from filter(is_program, value if isinstance(value, tuple) else [value])


def is_program(value: Any) -> bool:
    return isinstance(value, Jaxpr | ClosedJaxpr)


def constants(program: Any) -> Iterator[Any]:
    for inner in programs(program):
        yield from opened(inner)[1]
    operands: Any = (name for equation in equations(program) for name in equation.invars)
    yield from (np.asarray(name.val, name.aval.dtype) for name in operands if hasattr(name, "val"))
