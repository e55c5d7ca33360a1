"""A user's target, in the terms that the search compares."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Shaped

from jaxperm._model._population import Scores
from jaxperm._model._problem import BaseProblem
from jaxperm._model._stop import Stop
from jaxperm._support._errors import InputError, require_choice


class Target(NamedTuple):
    wanted: Bool[np.ndarray, "M"]
    values: Shaped[np.ndarray, "M"]
    """Minimised, and in the objectives' own type."""
    is_set: np.bool_
    """If so and no objective is wanted, anything feasible will do."""

    @classmethod
    def of(cls, problem: BaseProblem, stop: Stop, dtype: Any) -> "Target":
        searched, target = problem.searched, stop.target
        if isinstance(target, float):
            name, *others = searched
            if others:
                raise InputError(
                    f"with several objectives, give the target by name, as in {{{name!r}: {target}}}"
                )
            target = {name: target}
        goals = target if isinstance(target, Mapping) else {}
        for name in goals:
            require_choice("objective in the target", name, searched)
        values = np.array(
            [goals.get(name, 0.0) * (1 if way == "min" else -1) for name, way in searched.items()]
        )
        is_whole = np.issubdtype(dtype, np.integer)
        bound = np.nextafter(float(np.iinfo(dtype).max), 0) if is_whole else np.finfo(dtype).max
        values = np.clip(np.floor(values) if is_whole else values, -bound, bound)
        wanted = np.array([name in goals and not stop.feasible for name in searched])
        return cls(wanted, values.astype(dtype), np.bool_(bool(goals or stop.feasible)))

    def is_met_by(self, scores: Scores) -> Any:
        """Whether one feasible row reaches every value. In NumPy, the rows of several islands will do too."""
        reached = ((scores.objectives <= self.values[None]) | ~self.wanted[None]).all(axis=-1)
        is_usable = (abs(scores.objectives) < np.inf).all(axis=-1) & (scores.violations == 0).all(axis=-1)
        return (reached & is_usable).any() & self.is_set
