"""Checks what a user hands to a search, before anything is traced."""

from collections.abc import Iterable, Sequence
from contextlib import AbstractContextManager, nullcontext
from typing import Any

import jax
import numpy as np
from jaxtyping import Int

from jaxperm._errors import InputError, ProblemError, require_kind
from jaxperm._problem import Problem
from jaxperm._pytree import is_static
from jaxperm._result import Solution
from jaxperm._space import PAD, Space, defect, gene_dtype


def validate(problem: Any) -> None:
    if not isinstance(problem, Problem):
        raise ProblemError(f"expected an instance of a subclass of jaxperm.Problem, not {problem!r}")
    name = type(problem).__name__
    if not isinstance(getattr(problem, "space", None), Space):
        raise ProblemError(f"{name} needs an attribute like `space = jaxperm.Space.permutation(n)`")
    objectives = getattr(problem, "objectives", None)
    if (
        not isinstance(objectives, dict)
        or not objectives
        or any(d not in ("min", "max") for d in objectives.values())
    ):
        raise ProblemError(f'{name} needs an attribute like `objectives = {{"cost": "min", "gain": "max"}}`')
    if not isinstance(problem.constraints, tuple | list):
        raise ProblemError(f'{name}.constraints must be a list of names, like `["capacity"]`')
    names = [*objectives, *problem.constraints]
    if not all(isinstance(label, str) for label in names) or len(set(names)) < len(names):
        raise ProblemError(
            f"the objectives and constraints of {name} need distinct strings as names: {names}"
        )
    with precision_for(problem):
        for attribute, value in problem._device_attributes().items():
            for leaf in jax.tree.leaves(value):
                _validate_leaf(f"{name}.{attribute}", leaf)


def precision_for(problem: Problem) -> AbstractContextManager[Any]:
    return jax.enable_x64(True) if problem.wide else nullcontext()


def _validate_leaf(place: str, leaf: Any) -> None:
    if is_static(leaf) or isinstance(leaf, float | jax.Array):
        return
    if not isinstance(leaf, np.ndarray | np.generic) or leaf.dtype.kind not in "biufc":
        raise ProblemError(
            f"{place} holds a {type(leaf).__name__} that JAX cannot use. "
            "Make it a numeric array, or list the attribute in `host_only`."
        )
    narrowed = jax.dtypes.canonicalize_dtype(leaf.dtype)
    if leaf.dtype.kind in "iu" and narrowed != leaf.dtype and (leaf.astype(narrowed) != leaf).any():
        raise ProblemError(
            f"{place} holds whole numbers beyond 32 bits. Scale them down, or set `wide = True` on the class."
        )


def listed_initial(initial: Iterable[Any]) -> list[Any]:
    require_kind("initial", initial, Iterable, "a list of sequences, or a result's `solutions`")
    return list(initial)


def padded_sequences(space: Space, given: Sequence[Any], rows: int) -> tuple[Int[np.ndarray, "N L"], int]:
    """The user's sequences at the top of an array of at least `rows` rows, and how many they are."""
    genes = np.full((max(rows, len(given)), space.max_length), PAD, gene_dtype(space))
    for row, item in enumerate(given):
        try:
            sequence = np.asarray(item.sequence if isinstance(item, Solution) else item)
        except ValueError:
            sequence = np.array(None)
        if fault := defect(space, sequence):
            raise InputError(f"initial[{row}] is not a sequence of this problem: {fault}")
        genes[row, : len(sequence)] = sequence
    return genes, len(given)
