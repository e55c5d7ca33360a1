"""A function as it was traced once. Searches run this, so no later edit can make its hash untrue."""

import hashlib
import itertools
import re
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from contextvars import ContextVar
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from typing import Any

import jax
import numpy as np
from jax import lax
from jax.extend.core import ClosedJaxpr, Literal
from jax.interpreters.partial_eval import dce_jaxpr

from jaxperm._support._errors import ProblemError
from jaxperm._tracing._code_hash import array_pieces, code_hash
from jaxperm._tracing._jaxprs import CALLS, equations, is_program, opened, programs
from jaxperm.kernels._native import work

# JAX keeps the traces of jitted helpers and of loop bodies, and would not see that a global has changed.
_moment, _moments = jax.make_user_context(), itertools.count()
_has_details = ContextVar("has details", default=False)
# Their other functions are rules for transformations, which must not change what they compute.
_WITH_RULES = {*CALLS, "custom_vmap_call"}


class Snapshot:
    has_details = False
    """Whether the function also computed arrays for the host, which are no part of its results."""

    def __init__(self, function: Callable[..., Any], *args: Any, wide: bool | None = None) -> None:
        """Of the arguments, only shapes and types count. By default it is as wide as JAX now is."""
        leaves, structure = jax.tree.flatten(args)

        def flat(*leaves: Any) -> Any:
            return function(*jax.tree.unflatten(structure, leaves))

        with (
            _moment(next(_moments)),
            jax.enable_x64(jax.config.values["jax_enable_x64"] if wide is None else wide),
            # A GPU would otherwise multiply float32 matrices with ten bits of mantissa.
            jax.default_matmul_precision("highest"),
            warnings.catch_warnings(),
            np.errstate(over="ignore"),
        ):
            warnings.filterwarnings("ignore", "Explicitly requested dtype|scatter inputs have incompatible")
            trace: Any = jax.make_jaxpr(flat, return_shape=True)
            token = _has_details.set(False)
            try:
                program, self.outputs = trace(*map(_shape_of, leaves))
                self.has_details = _has_details.get()
            finally:
                _has_details.reset(token)
        # Stored hashes cover every operation of a function without details, so only others can be pruned.
        program = _pruned(program) if self.has_details else program
        # JAX only refers to the user's arrays, which may yet be changed in place.
        self.program = _with_constants(
            program, lambda one: one if isinstance(one, jax.Array) else np.array(one)
        )

    def with_constants(self, change: Callable[[Any], Any]) -> "Snapshot":
        """Each keeps its shape and its type."""
        changed = object.__new__(Snapshot)
        changed.outputs, changed.program = self.outputs, _with_constants(self.program, change, change)
        return changed

    def __call__(self, *args: Any) -> Any:
        jaxpr, constants = opened(self.program)
        inputs = (
            leaf
            if jax.typeof(leaf).dtype == name.aval.dtype
            else lax.convert_element_type(leaf, name.aval.dtype)
            for leaf, name in zip(jax.tree.leaves(args), jaxpr.invars, strict=True)
        )
        return self.arranged(jax.core.eval_jaxpr(jaxpr, constants, *inputs))

    def arranged(self, results: list[Any]) -> Any:
        return jax.tree.unflatten(jax.tree.structure(self.outputs), results)

    @cached_property
    def digest(self) -> str:
        """Covers every operation and constant, but not what a call back into Python does."""
        return digest_of(*opened(self.program), str(jax.tree.structure(self.outputs)))

    def work(self, trips: int) -> int:
        """About how many array elements it computes, if each of its while loops makes so many trips."""
        return work(self.program.jaxpr, trips) + 1

    @cached_property
    def primitives(self) -> set[str]:
        return {equation.primitive.name for equation in equations(self.program)}

    @property
    def calls_back(self) -> bool:
        return not self.primitives.isdisjoint(("pure_callback", "io_callback"))

    @cached_property
    def identity(self) -> str:
        """Also covers the Python code that it calls back."""
        return self.digest + code_hash(
            *(
                value
                for equation in equations(self.program)
                for value in equation.params.values()
                if callable(value) and not is_program(value) and equation.primitive.name not in _WITH_RULES
            )
        )


def note_details() -> None:
    """For the snapshot that is being taken."""
    _has_details.set(True)


def _pruned(program: Any) -> Any:
    jaxpr, constants = opened(program)
    return ClosedJaxpr(dce_jaxpr(jaxpr, [True] * len(jaxpr.outvars), instantiate=True)[0], constants)


def is_taking_a_snapshot() -> bool:
    return _moment.value is not None


def in_either_width(function: Callable[..., Any], problem: Any, *args: Any) -> Snapshot:
    """In the problem's own width, or if only the other can be traced, in that."""
    wide = bool(problem.wide or jax.config.values["jax_enable_x64"])
    try:
        return Snapshot(function, problem, *args, wide=wide)
    except ProblemError:
        with suppress(ProblemError):
            return Snapshot(function, problem, *args, wide=not wide)
        raise


@jax.tree_util.register_static
@dataclass(frozen=True)
class Code:
    """The snapshots of a problem's functions. As part of the problem, it is in the key of every cache."""

    identity: str = ""
    functions: Mapping[str, Any] = field(default_factory=dict, compare=False, repr=False)
    change: Callable[[Any], Any] | None = field(default=None, compare=False, repr=False)
    """What has been done to each constant of the snapshots, and so must be done in any new trace."""


def digest_of(jaxpr: Any, constants: Any = (), heading: str = "") -> str:
    digest = hashlib.sha256(heading.encode())
    for piece in _program_pieces(jaxpr, constants):
        digest.update(piece.encode() if isinstance(piece, str) else piece)
    return digest.hexdigest()


def _shape_of(leaf: Any) -> jax.ShapeDtypeStruct:
    dtype = jax.dtypes.canonicalize_dtype(getattr(leaf, "dtype", float), allow_extended_dtype=True)
    is_weak = getattr(leaf, "weak_type", type(leaf) is float)
    return jax.ShapeDtypeStruct(np.shape(leaf), dtype, weak_type=is_weak)


def _with_constants(
    value: Any, change: Callable[[Any], Any], literal: Callable[[Any], Any] | None = None
) -> Any:
    if isinstance(value, tuple) and any(map(is_program, value)):
        return tuple(_with_constants(one, change, literal) for one in value)
    if not is_program(value) or not (literal or any(len(opened(one)[1]) for one in programs(value))):
        return value

    def operand(name: Any) -> Any:
        if not (literal and isinstance(name, Literal)):
            return name
        given = np.asarray(name.val, getattr(name.aval, "dtype", None))
        return name if (changed := literal(given)) is given else Literal(changed, name.aval)

    jaxpr, constants = opened(value)
    renewed = [
        equation.replace(
            params={name: _with_constants(one, change, literal) for name, one in equation.params.items()},
            invars=list(map(operand, equation.invars)),
        )
        for equation in jaxpr.eqns
    ]
    jaxpr = jaxpr.replace(eqns=renewed)
    return ClosedJaxpr(jaxpr, list(map(change, constants))) if isinstance(value, ClosedJaxpr) else jaxpr


def _pieces(value: Any) -> Iterator[Any]:
    if is_program(value):
        yield from _program_pieces(*opened(value))
    elif isinstance(value, tuple | list):
        yield f"[{len(value)}]"
        for item in value:
            yield from _pieces(item)
    elif isinstance(value, np.ndarray | jax.Array):
        yield from array_pieces(value)
    elif not callable(value):
        yield re.sub(r" at 0x[0-9a-f]+", "", repr(value))


@lru_cache(maxsize=4096)
def _type_text(aval: Any) -> str:
    return f"({aval.str_short()})"


def _program_pieces(jaxpr: Any, constants: Any) -> Iterator[Any]:
    numbers: dict[Any, int] = {}

    def named(names: Any) -> Iterator[Any]:
        for name in names:
            yield _type_text(name.aval)
            if isinstance(name, Literal):
                yield from array_pieces(np.asarray(name.val))
            else:
                yield str(numbers.setdefault(name, len(numbers)))

    yield from named([*jaxpr.constvars, *jaxpr.invars])
    for constant in constants:
        yield from array_pieces(constant)
    for equation in jaxpr.eqns:
        yield f";{equation.primitive.name}"
        yield from named([*equation.invars, *equation.outvars])
        yield from _pieces(sorted(item for item in equation.params.items() if item[0] != "name"))
    yield "}"
    yield from named(jaxpr.outvars)
