"""Lets the methods that a user wrote for a search be called outside one, on a result's sequence."""

from collections.abc import Callable
from contextlib import nullcontext, suppress
from functools import partial, update_wrapper
from types import FunctionType, MethodType
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxperm._model._space import Space, defect
from jaxperm._support._authorship import is_users
from jaxperm._support._errors import ProblemError
from jaxperm._tracing._code_hash import Transparent
from jaxperm._tracing._indexable import tolerantly
from jaxperm._tracing._snapshot import is_taking_a_snapshot
from jaxperm.kernels import PAD, on_host


def allow_calls_outside_a_search(kind: type) -> None:
    for name, member in list(vars(kind).items()):
        if isinstance(member, FunctionType) and not name.startswith("_") and is_users(member):
            setattr(kind, name, _Method(member))


class _Method(Transparent):
    """It runs as written. Only if that fails for want of JAX's arrays does it run again, as in a search."""

    def __init__(self, function: Callable[..., Any]) -> None:
        update_wrapper(self, function)

    def __get__(self, problem: Any, kind: type | None = None) -> Any:
        if problem is None or is_taking_a_snapshot():
            return self.__wrapped__.__get__(problem, kind)
        return MethodType(self, problem)

    def __call__(self, problem: Any, *args: Any, **options: Any) -> Any:
        try:
            return self.__wrapped__(problem, *args, **options)
        except (AttributeError, IndexError, TypeError, ValueError) as error:
            space = getattr(problem, "space", None)
            has_sequence = bool(args) and isinstance(space, Space) and _is_sequence(space, args[0])
            lacks_arrays = has_sequence and not isinstance(args[0], np.ndarray)
            if not (lacks_arrays or isinstance(error, jax.errors.JAXTypeError)):
                raise
            if has_sequence:
                padding = (0, problem.space.max_length - len(args[0]))
                args = np.pad(np.array(args[0], np.int32), padding, constant_values=PAD), *args[1:]
            is_traced = any(isinstance(one, jax.core.Tracer) for one in jax.tree.leaves((args, options)))
            # At the precision of the data, unless the function insists on 32 bits or is part of a trace.
            for width in [nullcontext()] if is_traced else [jax.enable_x64(True), jax.enable_x64(False)]:
                with suppress(ProblemError), width, on_host():
                    results = tolerantly(partial(self._with_arrays, args, options), problem)
                    return results if is_traced else jax.tree.map(_on_host, results)
            raise

    def _with_arrays(self, args: tuple[Any, ...], options: dict[str, Any], problem: Any) -> Any:
        own = {name: value for name, value in problem._attributes().items() if name not in problem.host_only}
        problem = problem._changed(**{name: _in_jax(value) for name, value in own.items()})
        try:
            return self.__wrapped__(problem, *map(_in_jax, args), **options)
        except Exception as error:
            raise ProblemError(str(error)) from error


def _is_sequence(space: Space, given: Any) -> bool:
    is_flat = isinstance(given, tuple | list | np.ndarray) and all(
        isinstance(one, int | np.integer) for one in given
    )
    return is_flat and not defect(space, np.array(given, np.int64))


def _in_jax(value: Any) -> Any:
    if type(value) in (list, tuple):
        return type(value)(map(_in_jax, value))
    if type(value) is dict:
        return {key: _in_jax(item) for key, item in value.items()}
    return jnp.asarray(value) if type(value) is np.ndarray and value.dtype.kind in "biufc" else value


def _on_host(value: Any) -> Any:
    """JAX would narrow an array of 64 bits at its next use."""
    return (
        np.asarray(value)[()] if isinstance(value, jax.Array) and isinstance(value.dtype, np.dtype) else value
    )
