"""Calls a problem's methods and operators while tracing, and says how to mend what goes wrong."""

from collections.abc import Callable, Mapping
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Shaped

from jaxperm._model._conforming import conformed
from jaxperm._model._population import VIOLATION_RANGE, Scores
from jaxperm._model._problem import BaseProblem
from jaxperm._model._space import gene_dtype
from jaxperm._support._errors import InputError, ProblemError
from jaxperm.kernels.types import Genes

_ASK_TELL = "To keep code that is not written in JAX, use jaxperm.AskTell."
_HINTS: dict[type[Exception], str] = {
    jax.errors.TracerBoolConversionError: "It branches on an array. Use jnp.where or jax.lax.cond for `if`, "
    "jax.lax.while_loop for `while`, and jnp.minimum and jnp.maximum for `min` and `max`.",
    jax.errors.TracerArrayConversionError: "It hands a JAX array to NumPy. Use jax.numpy, and keep data in "
    "attributes of the problem (self.distances), or wrap a global NumPy array in jnp.asarray.",
    jax.errors.TracerIntegerConversionError: "It uses an array element as a Python int, as in a list index "
    "or range(). Keep data in arrays, and loop with jax.lax.scan or jax.lax.fori_loop.",
    jax.errors.NonConcreteBooleanIndexError: "It selects with a mask, so a shape depends on the data. "
    "Use jnp.where(mask, values, 0).",
    jax.errors.ConcretizationTypeError: "It needs the value of an array, as float(), int(), .item() and "
    ".tolist() do. Compute with jax.numpy and return arrays.",
}


def traced(problem: BaseProblem, function: Callable[..., Any], *args: Any) -> Any:
    try:
        return function(*args)
    except (InputError, ProblemError):
        raise
    except Exception as error:
        hint = next((text for kind, text in _HINTS.items() if isinstance(error, kind)), None)
        cause = hint or f"{type(error).__name__}: {str(error).partition(chr(10))[0]}."
        if isinstance(error, AttributeError) and error.name in problem.host_only:
            cause = f"It uses `{error.name}`, which is listed in host_only."
        raise ProblemError(f"JAX cannot trace {_name(function)}. {cause} {_ASK_TELL}") from error


def _name(function: Callable[..., Any]) -> str:
    return getattr(getattr(function, "func", function), "__qualname__", repr(function))


def sequence_from(problem: BaseProblem, function: Callable[..., Any], *args: Any) -> Genes:
    """Calls a function that must return a padded sequence, and narrows that for storage."""
    sequence = traced(problem, function, *args)
    shape, dtype = getattr(sequence, "shape", None), getattr(sequence, "dtype", None)
    if shape != (problem.space.max_length,) or not jnp.issubdtype(sequence.dtype, jnp.integer):
        found = type(sequence).__name__ if shape is None else f"{dtype} of shape {shape}"
        raise ProblemError(
            f"{_name(function)} must return an integer array of shape ({problem.space.max_length},), "
            f"not {found}"
        )
    return conformed(problem.space, jnp.asarray(sequence)).astype(gene_dtype(problem.space))


def measure(problem: BaseProblem, genes: Genes) -> dict[str, Shaped[Array, ""]]:
    """Every objective and constraint by name, as `evaluate` gives them."""
    if snapshot := problem._code.functions.get("evaluate"):
        return dict(snapshot(problem, genes))
    return evaluated(problem, genes.astype(jnp.int32))


def evaluated(problem: BaseProblem, sequence: Genes) -> dict[str, Shaped[Array, ""]]:
    """Calls the user's own Python."""
    return _named_values(problem, traced(problem, problem.evaluate, sequence))


def _named_values(problem: BaseProblem, returned: Any) -> dict[str, Shaped[Array, ""]]:
    names = [*problem.objectives, *problem.constraints]
    values = _one_value_each(returned, names)
    if values is None:
        shapes = jax.tree.map(lambda leaf: getattr(leaf, "shape", type(leaf).__name__), returned)
        raise ProblemError(
            f"{_name(problem.evaluate)} must return one number for each of {names}: alone, as a tuple or "
            f"array in that order, or as a dict by name. The shape of what it returned is {shapes}. It "
            "scores a single sequence: reduce arrays with .sum() or the like, and list every value in "
            "`objectives` or `constraints`."
        )
    return dict(zip(names, values, strict=True))


def _one_value_each(returned: Any, names: list[str]) -> list[Shaped[Array, ""]] | None:
    if isinstance(returned, Mapping):
        parts = [returned[name] for name in names] if set(returned) == set(names) else []
    elif getattr(returned, "shape", None) == (len(names),):
        parts = list(returned)
    else:
        parts = list(returned) if isinstance(returned, tuple | list) else [returned]
    if len(parts) != len(names) or not all(map(is_one_number, parts)):
        return None
    return [jnp.reshape(part, ()) for part in parts]


def is_one_number(part: Any) -> bool:
    return isinstance(part, int | float) or (getattr(part, "size", 0) == 1 and not jnp.iscomplexobj(part))


def score(problem: BaseProblem, genes: Genes) -> Scores:
    return scores_of(problem, measure(problem, genes))


def scores_of(problem: BaseProblem, returned: Any) -> Scores:
    """Whole-number objectives stay whole, since float32 cannot tell apart those above 2**24."""
    values = _named_values(problem, returned)
    is_whole = not any(jnp.issubdtype(values[name].dtype, jnp.floating) for name in problem.searched)
    dtype = jax.dtypes.canonicalize_dtype(int if is_whole else float)
    objectives = [
        -values[name].astype(dtype) if direction == "max" else values[name].astype(dtype)
        for name, direction in problem.searched.items()
    ]
    excesses = [_violation(values[name]) for name in problem.constraints]
    return Scores(jnp.stack(objectives), jnp.array(excesses, jnp.float32))


def _violation(excess: Shaped[Array, ""]) -> Float[Array, ""]:
    """In float32, where a tiny violation must stay one and a huge one must stay finite."""
    if excess.dtype == jnp.float64:
        excess = jnp.where((excess > 0) & jnp.isfinite(excess), jnp.clip(excess, *VIOLATION_RANGE), excess)
    return jnp.maximum(excess.astype(jnp.float32), 0)
