"""A user's `evaluate`, traced at each precision that a search can have."""

from collections.abc import Callable
from contextlib import suppress
from enum import IntEnum
from functools import cached_property
from typing import Any

import jax
import numpy as np

from jaxperm._model._problem import BaseProblem
from jaxperm._model._user_code import evaluated
from jaxperm._precision._ranges import Range, Ranges, fits
from jaxperm._precision._widening import widened
from jaxperm._support._errors import ProblemError
from jaxperm._tracing._code_hash import Reach, code_hash
from jaxperm._tracing._jaxprs import constants, equations
from jaxperm._tracing._snapshot import Snapshot

# From here on, float32 no longer holds every whole number.
_COARSE = 2**24
# A number beyond this only stands for a very large one.
_MERELY_LARGE = 1e13
_LARGEST_FLOAT32 = float(np.finfo(np.float32).max)


class Precision(IntEnum):
    NARROW = 0
    """JAX's usual 32 bits."""
    AS_GIVEN = 1
    """64 bits, except that data which comes as float32 is computed with as that."""
    FINEST = 2


class Evaluation:
    change: Callable[[Any], Any] | None = None
    """That which `with_data` has made, if any."""

    def __init__(self, problem: BaseProblem) -> None:
        self.problem, self._args = problem, (problem, np.zeros(problem.space.max_length, np.int32))
        self._narrow: Snapshot | None = None
        self._widened: dict[bool, Snapshot] = {}
        try:
            self._narrow = Snapshot(evaluated, *self._args, wide=False)
        except ProblemError:
            if not (source := self._traced_wide()):
                raise
        else:
            # The same key gives other random numbers in 64 bits.
            is_random = "random_bits" in self._narrow.primitives
            source = (not is_random and self._traced_wide()) or self._narrow
        self.source: Snapshot = source
        """As the user wrote it, in 64 bits if it allows that."""

    def arrays(self) -> list[Any]:
        """All that it reads but the sequence."""
        return [*jax.tree.leaves(self.problem), *constants(self.source.program)]

    def with_data(self, change: Callable[[Any], Any]) -> "Evaluation":
        """The same function, with each of its `arrays` changed."""
        other = object.__new__(Evaluation)
        other.problem = jax.tree.map(change, self.problem)
        other._args, other._widened = (other.problem, self._args[1]), {}
        other.source, other.change = self.source.with_constants(change), change
        other._narrow = other.source if self._narrow is self.source else None
        other._narrow = other._narrow or (self._narrow and self._narrow.with_constants(change))
        return other

    @property
    def is_traced_wide(self) -> bool:
        return self.source is not self._narrow

    def _traced_wide(self) -> Snapshot | None:
        """None if the function insists on 32-bit types, as a loop that starts from `jnp.float32(0)` does."""
        keeps_types = self._narrow and (self._narrow.calls_back or _mixes_bits(self._narrow))
        attempts = (
            [self._args] if keeps_types else [jax.tree.map(_with_wide_integers, self._args), self._args]
        )
        for args in attempts:
            with suppress(ProblemError):
                return Snapshot(evaluated, *args, wide=True)
        return None

    @cached_property
    def identity(self) -> str:
        """Of what it computes from the problem's arrays, and of what its results mean."""
        problem, traces = self.problem, [one.identity for one in (self.source, self._narrow) if one]
        return code_hash(traces, list(problem.objectives.items()), list(problem.constraints))

    @property
    def outline(self) -> str:
        """Its constants and kinds of operation, which even the order of a set does not change."""
        values = sorted(map(code_hash, constants(self.source.program)))
        return code_hash(values, sorted(self.source.primitives))

    def can_be_traced(self, precision: Precision) -> bool:
        return bool(precision or self._narrow)

    def at(self, precision: Precision) -> Snapshot:
        """Takes the problem and a sequence, and gives each objective and constraint by name."""
        if precision is Precision.NARROW:
            assert self._narrow is not None
            return self._narrow
        floats = self._widens_floats(precision)
        if floats not in self._widened:
            integers = not _mixes_bits(self.source)
            self._widened[floats] = widened(
                self.source, self._args, integers=integers, floats=floats, huge=self._huge
            )
        return self._widened[floats]

    @property
    def calls_back(self) -> bool:
        return self.source.calls_back

    @cached_property
    def work(self) -> int:
        """About how many array elements one call computes."""
        return self.source.work(self.problem.space.max_length)

    @cached_property
    def is_float32(self) -> bool:
        """Whether all the arrays of floats that it gets are narrow already."""
        arrays = filter(np.ndim, (*jax.tree.leaves(self.problem), *constants(self.source.program)))
        sizes = {one.dtype.itemsize for one in arrays if jax.dtypes.issubdtype(one.dtype, np.floating)}
        return bool(sizes) and max(sizes) < 8

    @cached_property
    def rounds(self) -> bool:
        """Whether any float has a part in it."""
        steps = (name for equation in equations(self.source.program) for name in equation.outvars)
        values = (*(name.aval for name in steps), *jax.tree.leaves(self.source.outputs))
        return any(jax.dtypes.issubdtype(getattr(one, "dtype", bool), np.inexact) for one in values)

    def cannot_overflow(self) -> bool:
        """Whether 32 bits surely hold the data, every whole number on the way, and differences of scores."""
        if self._narrow is None or not all(map(fits, self.inputs, jax.tree.leaves(self.problem))):
            return False
        if any(_LARGEST_FLOAT32 < one.magnitude < np.inf for one in self.inputs):
            return False
        narrow = Ranges(self._narrow.program, self.inputs)
        results = zip(narrow.results, jax.tree.leaves(self._narrow.outputs), strict=True)
        spans = (max(one.high, 0) - min(one.low, 0) for one, output in results if output.dtype.kind in "iu")
        return narrow.fit_32_bits and self._ranges.fit_32_bits and max(spans, default=0) < 2**31

    def thriftily(self, precision: Precision, may_narrow_data: bool) -> tuple[BaseProblem, Snapshot]:
        """As `at`, but whole numbers stay narrow wherever that is safe. Also gives the data to pass."""
        if precision is Precision.NARROW or _mixes_bits(self.source):
            return self.problem, self.at(precision)
        leaves, structure = jax.tree.flatten(self.problem)
        narrowed = (
            leaf.astype(np.int32) if getattr(leaf, "dtype", None) == np.int64 and fits(values, leaf) else leaf
            for leaf, values in zip(leaves, self.inputs, strict=False)
        )
        problem = jax.tree.unflatten(structure, narrowed) if may_narrow_data else self.problem
        args, floats = (problem, self._args[1]), self._widens_floats(precision)
        return problem, widened(
            self.source, args, integers=True, floats=floats, large=self._ranges.large, huge=self._huge
        )

    def _widens_floats(self, precision: Precision) -> bool:
        return precision is Precision.FINEST or not self.is_float32

    @cached_property
    def inputs(self) -> list[Range]:
        """Of each of the problem's arrays, and last of the sequence."""
        space = self.problem.space
        nodes = Range(-1, space.nodes * max(space.modes, default=1) - 1)
        return [*map(Range.of, jax.tree.leaves(self.problem)), nodes]

    @cached_property
    def _ranges(self) -> Ranges:
        return Ranges(self.source.program, self.inputs)

    @property
    def _huge(self) -> set[Any]:
        """The results that may not fit 64 bits. One that has no known bound counts only with large data."""
        has_large_data = self._ranges.has_large_constant or not all(
            map(fits, self.inputs, jax.tree.leaves(self.problem))
        )
        return (
            set()
            if _mixes_bits(self.source)
            else self._ranges.huge | (self._ranges.unbounded if has_large_data else set())
        )

    def require_intact_constants(self) -> None:
        """A trace in 32 bits has rounded or wrapped what it took from outside the problem's attributes."""
        if self.is_traced_wide:
            return
        held = np.concatenate(
            [[], *(np.ravel(one) for one in constants(self.source.program) if one.dtype == np.float32)]
        )
        data, reach = (
            jax.tree.leaves(self.problem),
            Reach(owner=self.problem, members=self.problem._scoring_methods),
        )
        others = [
            np.asarray(one) for one in (*reach.arrays, *reach.floats) if not any(one is leaf for leaf in data)
        ]
        for values in others:
            if (lost := _lost_in_32_bits(values, held)).size:
                raise ProblemError(
                    f"{type(self.problem).__name__}.evaluate can only be traced in 32 bits, which cannot "
                    f"hold the number {lost[0]:.15g}. Keep such numbers in attributes of the problem, or "
                    "leave the types of its arrays to JAX"
                )


def _lost_in_32_bits(values: np.ndarray, held: np.ndarray) -> np.ndarray:
    """`held` are the floats of the trace. Code may reach others that it does not compute with."""
    if values.dtype.kind in "iu":
        return values[values != values.astype(f"{values.dtype.kind}4")]
    if values.dtype.kind != "f":
        return np.zeros(0)
    large = values[(abs(values) > _COARSE) & (abs(values) < _MERELY_LARGE)]
    rounded = large.astype(np.float32)
    # Nobody minds the last digits of a penalty such as 1e12 or 999,999,999.
    is_round = np.isclose(np.log10(abs(large)), np.log10(abs(large)).round(), rtol=0, atol=1e-6)
    return large[(rounded != large) & np.isin(rounded, held) & ~is_round]


def _with_wide_integers(leaf: Any) -> Any:
    is_signed = jax.dtypes.issubdtype(getattr(leaf, "dtype", float), np.signedinteger)
    return jax.ShapeDtypeStruct(leaf.shape, np.int64) if is_signed else leaf


def _mixes_bits(snapshot: Snapshot) -> bool:
    """A hash is meant to wrap round."""
    outputs: Any = (one.outvars[0] for one in equations(snapshot.program) if one.primitive.name == "xor")
    return any(output.aval.dtype.kind == "i" for output in outputs)
