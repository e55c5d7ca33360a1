"""Finds the line of an `evaluate` that keeps it out of a native loop."""

from typing import Any

from jax.extend.core import jaxprs_in_params

from jaxperm._evaluators._streamlining import has_sequential_form
from jaxperm._structure._stray_reads import place_of
from jaxperm.kernels._native import is_self_contained

_NAMES = {
    "dot_general": "a large matrix product",
    "pure_callback": "a call back into Python",
    "io_callback": "a call back into Python",
    "debug_callback": "a call back into Python",
}


def obstacle_in(jaxpr: Any, around: tuple[Any, ...] = ()) -> str | None:
    """Its place and what it is. `around` has the equations that this program lies in."""
    for equation in jaxpr.eqns:
        name, chain = equation.primitive.name, (*around, equation)
        if not (is_self_contained(equation) or has_sequential_form(equation)):
            return f"{place_of(chain)}: {_NAMES.get(name, f'the operation {name!r}')}"
        for inner in jaxprs_in_params(equation.params):
            if found := obstacle_in(inner, chain):
                return found
    return None
