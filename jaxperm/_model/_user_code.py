"""Calls a problem's methods and operators while tracing, and says how to mend what goes wrong."""

from collections import OrderedDict
from collections.abc import Callable, Mapping
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Shaped

from jaxperm._model._conforming import conformed
from jaxperm._model._itemised import DETAILS, Itemised, itemised, summed
from jaxperm._model._population import VIOLATION_RANGE, Scores
from jaxperm._model._problem import BaseProblem
from jaxperm._model._space import gene_dtype
from jaxperm._support._errors import InputError, ProblemError
from jaxperm._tracing._snapshot import note_details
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
    returned = traced(problem, problem.evaluate, sequence)
    values = _named_values(problem, returned)
    # A look for structure traces shorter sequences, whose arrays have other shapes.
    is_whole, has_more = len(sequence) == problem.space.max_length, _parts(problem, returned)[1]
    if _items_in(problem, returned) if is_whole else has_more:
        note_details()
    return values


def itemised_values(problem: BaseProblem, sequence: Genes) -> tuple[dict[str, Any], dict[str, Itemised]]:
    """The scores, and those scores and details that have an entry for each node, position or list."""
    returned = traced(problem, problem.evaluate, sequence)
    return _named_values(problem, returned), _items_in(problem, returned)


def _items_in(problem: BaseProblem, returned: Any) -> dict[str, Itemised]:
    parts, details = _parts(problem, returned)
    if not isinstance(details, Mapping) or not all(
        isinstance(name, str) and name not in parts for name in details
    ):
        raise ProblemError(
            f"the details of {_name(problem.evaluate)} must be a dict of arrays, by names that no score has"
        )
    arrays = {name: part for name, part in parts.items() if not is_one_number(part)} | dict(details)
    # Sorting by name, as JAX does to a plain dict, would shuffle the columns.
    return OrderedDict(
        (name, itemised(problem.space, f"{name!r} in {_name(problem.evaluate)}", one))
        for name, one in arrays.items()
    )


def _named_values(problem: BaseProblem, returned: Any) -> dict[str, Shaped[Array, ""]]:
    names, (parts, _) = [*problem.objectives, *problem.constraints], _parts(problem, returned)
    values = {name: summed(part, name in problem.constraints) for name, part in parts.items()}
    if not values or not all(map(is_one_number, values.values())):
        shapes = jax.tree.map(lambda leaf: getattr(leaf, "shape", type(leaf).__name__), returned)
        raise ProblemError(
            f"{_name(problem.evaluate)} must return one number for each of {names}: alone, as a tuple or "
            f"array in that order, or as a dict by name. The shape of what it returned is {shapes}. It "
            "scores a single sequence: reduce arrays with .sum() or the like, and list every value in "
            f'`objectives` or `constraints`, or else in a dict under "{DETAILS}".'
        )
    return {name: jnp.reshape(value, ()) for name, value in values.items()}


def _parts(problem: BaseProblem, returned: Any) -> tuple[dict[str, Any], Any]:
    """Each score by name, or none if any is missing or too many; and the details."""
    names, details = [*problem.objectives, *problem.constraints], dict[str, Any]()
    if isinstance(returned, Mapping):
        details = {} if DETAILS in names else returned.get(DETAILS, {})
        parts = [returned[name] for name in names] if set(names) <= set(returned) <= {*names, DETAILS} else []
    elif getattr(returned, "shape", None) == (len(names),):
        parts = list(returned)
    else:
        parts = list(returned) if isinstance(returned, tuple | list) else [returned]
    return dict(zip(names, parts, strict=True)) if len(parts) == len(names) else {}, details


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
