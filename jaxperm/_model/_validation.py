"""Checks what a user hands to a search, before anything is traced."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from typing import Any

import jax
import numpy as np
from jaxtyping import Int

from jaxperm._model._labels import numbers_of
from jaxperm._model._problem import BaseProblem
from jaxperm._model._result import Result, Solution
from jaxperm._model._space import Space, defect, gene_dtype
from jaxperm._support._errors import InputError, ProblemError, located, require_kind
from jaxperm.kernels import PAD
from jaxperm.kernels._pytree import is_static


def validate(problem: Any) -> None:
    if not isinstance(problem, BaseProblem):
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
    for attribute, value in problem._device_attributes().items():
        for leaf in jax.tree.leaves(value):
            _validate_leaf(f"{name}.{attribute}", leaf)


def precision_for(problem: BaseProblem) -> AbstractContextManager[Any]:
    return jax.enable_x64(True) if problem.wide else nullcontext()


def _validate_leaf(place: str, leaf: Any) -> None:
    if is_static(leaf) or isinstance(leaf, float | jax.Array):
        return
    if not isinstance(leaf, np.ndarray | np.generic) or leaf.dtype.kind not in "biufc":
        raise ProblemError(
            f"{place} holds a {type(leaf).__name__} that JAX cannot use. "
            "Make it a numeric array, or list the attribute in `host_only`."
        )


def initial_items(initial: Any) -> list[Any]:
    """Also takes a result, or one solution or plan."""
    if isinstance(initial, Result | Solution | Mapping):
        return list(initial.solutions) if isinstance(initial, Result) else [initial]
    require_kind("initial", initial, Iterable, "a list of sequences, or a result's `solutions`")
    return list(initial)


def listed_initial(problem: BaseProblem, initial: Any) -> list[Int[np.ndarray, "length"]]:
    return [
        given_sequence(f"initial[{row}]", problem, item) for row, item in enumerate(initial_items(initial))
    ]


def given_sequence(what: str, problem: BaseProblem, given: Any) -> Int[np.ndarray, "length"]:
    """From a solution, a plan, a list of labels, or the nodes' numbers."""
    space = problem.space
    with located(f"{what} is not a sequence of this problem"):
        if isinstance(given, Solution):
            readings = [_of_solution(problem, given)]
        elif isinstance(given, Mapping):
            readings = [problem._sequence_of(given)]
        else:
            readings = _readings(space, list(given) if isinstance(given, Iterator) else given)
        valid = [one for one in readings if not defect(space, one)]
        if not valid:
            raise InputError(defect(space, readings[0]))
    if not np.array_equal(valid[0], valid[-1]):
        raise InputError(
            f"{what} could hold labels or the numbers of nodes. "
            'Give labels as a plan, {"sequence": [...]}, and numbers as the `Solution` that they come from'
        )
    return valid[0]


def _of_solution(problem: BaseProblem, solution: Solution) -> Int[np.ndarray, "length"]:
    """Its plan counts. Under another preset, or once the data is reordered, its numbers mean another."""
    numbers = _numbers(solution.sequence)
    can_be_undone = problem._overrides("_sequence_of") or not problem._overrides("decode")
    if solution.sequence and not (solution.plan and can_be_undone):
        return numbers
    if not defect(problem.space, numbers) and solution.sequence and problem.decode(numbers) == solution.plan:
        return numbers
    return problem._sequence_of(solution.plan)


def _readings(space: Space, given: Any) -> list[Int[np.ndarray, "length"]]:
    numbers = _numbers(given)
    if not space.labels or space.lists or not np.iterable(given):
        return [numbers]
    try:
        return [np.array(numbers_of(given, space.labels, space.nodes), np.int64), numbers]
    except InputError:
        if numbers.dtype.kind in "iu":
            return [numbers]
        raise


def _numbers(given: Any) -> Int[np.ndarray, "length"]:
    """Without any padding."""
    try:
        numbers = np.asarray(given)
    except ValueError:
        return np.array(None)
    is_flat = numbers.ndim == 1 and numbers.dtype.kind == "i"
    return numbers[: len(np.trim_zeros(numbers - PAD, "b"))] if is_flat else numbers


def padded_sequences(space: Space, given: Sequence[Any], rows: int) -> tuple[Int[np.ndarray, "N L"], int]:
    """Unpadded sequences at the top of an array of at least `rows` rows, and how many they are."""
    genes = np.full((max(rows, len(given)), space.max_length), PAD, gene_dtype(space))
    for row, sequence in enumerate(given):
        genes[row, : len(sequence)] = sequence
    return genes, len(given)
