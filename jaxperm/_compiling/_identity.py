"""Tells problems apart by their data and by their code."""

import dataclasses
import hashlib
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any

import jax
import numpy as np

from jaxperm._model._problem import BaseProblem
from jaxperm._model._space import Space
from jaxperm._precision._evaluation import Evaluation
from jaxperm._support._authorship import built_in_bases
from jaxperm._support._errors import ProblemError
from jaxperm._support._types import ONLY_IF_SET
from jaxperm._tracing._code_hash import Reach, array_pieces, code_hash
from jaxperm._tracing._indexable import tolerantly

_MEMBERS = [name for name in (*dir(BaseProblem), "space", "presets") if name[0] != "_" and name != "evaluate"]
_CHOICES = "_searched", "_is_ranked"


def scoring_identity(evaluation: Evaluation) -> str:
    """With `data_hash`, this fixes every score."""
    problem = evaluation.problem
    # That of a built-in problem leaves out whatever a subclass adds.
    return code_hash(evaluation.identity, jax.tree.leaves(problem) if problem.identified_by else None)


def traced_identity(problem: BaseProblem, identify: Callable[[Evaluation], str] = scoring_identity) -> str:
    """Empty if `evaluate` is jaxperm's. If it cannot be traced, the search itself will say so."""
    try:
        return identify(tolerantly(Evaluation, problem)) if problem._has_users_scores else ""
    except ProblemError:
        return reach_of(problem, also=["evaluate"]).digest


def reach_of(problem: BaseProblem, also: Iterable[str] = ()) -> Reach:
    """The user's code that jaxperm calls besides `evaluate`, and all that this uses."""
    return Reach(owner=problem, members=[*_MEMBERS, *private_hooks(problem), *also])


def private_hooks(problem: BaseProblem) -> set[str]:
    """What the code of a built-in problem reads, and a subclass may have replaced."""
    private = {name for kind in built_in_bases(problem) for name in dir(kind) if name[0] == "_" != name[1]}
    return private - set(problem._attributes())


def data_hash(problem: BaseProblem) -> str:
    """Stored checkpoints hold this, so it must stay the same for the same data."""
    data = {name: getattr(problem, name) for name in problem.identified_by} or problem._device_attributes()
    digest = hashlib.sha256()
    for piece in _pieces({name: value for name, value in data.items() if name not in _CHOICES}):
        digest.update(piece.encode() if isinstance(piece, str) else piece)
    return digest.hexdigest()


def _pieces(value: Any) -> Iterator[Any]:
    if isinstance(value, np.ndarray | np.generic | jax.Array):
        yield from array_pieces(value)
    elif isinstance(value, Space) and value == Space(value.nodes, value.max_length, value.lower, value.upper):
        yield from _pieces([value.nodes, value.max_length, value.lower, value.upper])
    elif isinstance(value, list | tuple) and not all(isinstance(item, int | float | str) for item in value):
        yield f"[{len(value)}]"
        for item in value:
            yield from _pieces(item)
    elif isinstance(value, Mapping):
        yield from _pieces(list(value.items()))
    elif dataclasses.is_dataclass(value) and not isinstance(value, type):
        parts = [(part, getattr(value, part.name)) for part in dataclasses.fields(value) if part.compare]
        yield from _pieces([own for part, own in parts if part.metadata != ONLY_IF_SET])
        for part, own in parts:
            if part.metadata == ONLY_IF_SET and own is not None:
                yield from _pieces({part.name: own})
    elif not jax.tree_util.all_leaves([value]) and not isinstance(value, list | tuple):
        yield from _pieces(jax.tree.leaves(value))
    else:
        yield re.sub(r" at 0x[0-9a-f]+", "", ascii(value))
