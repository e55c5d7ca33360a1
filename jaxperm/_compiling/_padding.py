"""Lets instances of similar size share one program."""

import numpy as np

from jaxperm._model._problem import BaseProblem
from jaxperm._support._errors import ProblemError
from jaxperm.algorithms._parameters import Algorithm, has_local_search
from jaxperm.algorithms._plan import takes_structure
from jaxperm.algorithms._search import Search
from jaxperm.algorithms._toolkit import Toolkit


def padded_for(problem: BaseProblem, algorithm: Algorithm) -> BaseProblem | None:
    """None if the problem has no such copy, or a general operator would take its padding for room."""
    if (
        algorithm.construction == "construct"
        and takes_structure(problem, algorithm)
        and (relaxed := problem._relaxed())
    ):
        return relaxed
    own = ["construct", "sample", *problem.crossovers, *problem.mutations]
    parts = [algorithm.construction, *algorithm.crossovers, *algorithm.mutations]
    if not all(part in own for part in parts):
        return None
    if has_local_search(algorithm):
        if not Toolkit(problem, algorithm).has_own_local_search:
            return None
        parts.append(algorithm.local_search)
    padded = problem.in_size_class(list(map(str, parts)))
    if padded is not None and not (
        isinstance(padded, BaseProblem) and padded.space.max_length >= problem.space.max_length
    ):
        raise ProblemError(
            f"{type(problem).__name__}.in_size_class must return None, or a problem with sequences as long"
        )
    return padded


def with_effort_as_data(search: Search) -> Search:
    """Presets fit these numbers to the instance. No shape depends on them."""
    names = ["improve_steps"] if has_local_search(search.algorithm) else []
    if not search.method.has_chains:
        names.append("improve_limit")
    efforts = {name: np.int32(getattr(search.algorithm, name)) for name in names}
    return search._replace(algorithm=search.algorithm._changed(**efforts))
