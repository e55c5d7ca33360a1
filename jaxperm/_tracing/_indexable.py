"""Lets traced code index a problem's lists of numbers, and the arrays of its class.

They stay lists and NumPy arrays, so that only what would have raised an error gets a new meaning.
"""

from collections.abc import Callable
from contextlib import suppress
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np

from jaxperm._support._errors import ProblemError
from jaxperm.kernels import Pytree
from jaxperm.kernels._pytree import Constant

Owner = TypeVar("Owner", bound=Pytree)
Traced = TypeVar("Traced")
# Each float of a list is an argument of its own, which suits only a few.
_MOST_ARGUMENTS = 64


def _holds_tracer(*values: Any) -> bool:
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(values))


class _Numbers(Constant):
    def __jax_array__(self: Any) -> jax.Array:
        return jnp.asarray(np.array(self))

    def __getitem__(self: Any, index: Any) -> Any:
        if isinstance(index, int | np.integer | slice):
            return _indexable(super().__getitem__(index))  # type: ignore[misc]
        return self.__jax_array__()[index]


class _List(_Numbers, list[Any]):
    pass


class _Tuple(_Numbers, tuple[Any, ...]):
    pass


_kind: Any
for _kind in (_List, _Tuple):
    # Whatever JAX function is handed one gets an array.
    jax.tree_util.register_pytree_node(_kind, lambda one: ([np.array(one)], None), lambda _, parts: parts[0])


def _in_jax_if_traced(name: str) -> Callable[..., Any]:
    def method(self: np.ndarray, *args: Any, **options: Any) -> Any:
        if _holds_tracer(args, options):
            return getattr(jnp.asarray(np.asarray(self)), name)(*args, **options)
        return getattr(np.ndarray, name)(self, *args, **options)

    return method


class _Table(Constant, np.ndarray):
    __getitem__, take, dot, clip, searchsorted = map(
        _in_jax_if_traced, ("__getitem__", "take", "dot", "clip", "searchsorted")
    )

    @property
    def at(self) -> Any:
        return jnp.asarray(np.asarray(self)).at


def _count(value: Any) -> int:
    """How many numbers a list or tuple holds, if it holds rows of one length and nothing else. Else 0."""
    first = value
    while type(first) in (list, tuple) and len(first):
        first = first[0]
    if first is value or not isinstance(first, int | float | np.ndarray | np.generic | jax.Array):
        return 0
    try:
        array = np.array(value)
    except (ValueError, TypeError):
        return 0
    return array.size * (array.dtype.kind in "biuf")


def _indexable(value: Any) -> Any:
    if type(value) is np.ndarray:
        return value.view(_Table)
    if type(value) is dict:
        return _Tables({key: _indexable(item) for key, item in value.items()})
    return (_List if type(value) is list else _Tuple)(value) if _count(value) else value


class _Tables(Constant, dict[Any, Any]):
    """A dict on the class."""


def tolerantly(trace: Callable[[Owner], Traced], problem: Owner) -> Traced:
    """Tries a copy of the problem as it is first, since JAX does not take the indexable lists for lists."""
    with suppress(ProblemError):
        return trace(_with_long_lists_fixed(problem))
    return trace(_with_everything_indexable(problem))


def _with_long_lists_fixed(problem: Owner) -> Owner:
    def is_long(value: Any) -> bool:
        is_plain = _count(value) and isinstance(next(iter(jax.tree.leaves(value[:1]))), int | float)
        return bool(is_plain) and _count(value) > _MOST_ARGUMENTS

    return problem._changed(**_converted(problem, is_long))


def _with_everything_indexable(problem: Owner) -> Owner:
    own, kinds = problem._attributes(), reversed(type(problem).__mro__)
    members = {name: value for kind in kinds for name, value in vars(kind).items() if name not in own}
    of_class = {
        name: _indexable(value)
        for name, value in members.items()
        if name not in problem.host_only and not name.startswith("__") and _holds_data(value)
    }
    return problem._changed(**of_class, **_converted(problem, lambda value: _count(value) > 0))


def _holds_data(value: Any) -> bool:
    if type(value) is dict:
        return any(map(_holds_data, value.values()))
    return type(value) is np.ndarray or _count(value) > 0


def _converted(problem: Pytree, is_chosen: Callable[[Any], bool]) -> dict[str, Any]:
    def converted(value: Any) -> Any:
        if is_chosen(value):
            return _indexable(value)
        return {key: converted(item) for key, item in value.items()} if type(value) is dict else value

    attributes = problem._attributes().items()
    return {name: converted(value) for name, value in attributes if name not in problem.host_only}
