"""Sends a problem to a worker so that it computes there what it does here.

A worker imports the user's modules afresh, and would miss whatever this process has changed in them.
"""

import pickle
from contextlib import suppress
from typing import Any, NamedTuple

import cloudpickle
import jax

from jaxperm._compiling._identity import reach_of, traced_identity
from jaxperm._model._problem import BaseProblem
from jaxperm._support._errors import ProblemError


class PickledProblem(NamedTuple):
    pickled: bytes
    """With modules by their names, which suits everything that registers itself on import."""
    with_modules: bytes | None = None
    reach: str | None = None
    outline: tuple[str, str] | None = None
    """JAX's version, and what `evaluate` computes."""

    @classmethod
    def of(cls, problem: BaseProblem) -> "PickledProblem":
        """Raises whatever pickling raises."""
        pickled, reach = cloudpickle.dumps(problem), reach_of(problem, also=["evaluate"])
        sent = {"__main__", *cloudpickle.list_registry_pickle_by_value()}
        modules = [one for name, one in reach.modules.items() if name not in sent and _is_source(one)]
        if not modules:
            return cls(pickled)
        with_modules = None
        try:
            for module in modules:
                cloudpickle.register_pickle_by_value(module)
            with suppress(Exception):
                with_modules = cloudpickle.dumps(problem)
        finally:
            for module in modules:
                cloudpickle.unregister_pickle_by_value(module)
        return cls(pickled, with_modules, reach.digest, _outline(problem))

    def opened(self) -> BaseProblem:
        problem = _loaded(self.pickled)
        if self.reach is None or reach_of(problem, also=["evaluate"]).digest == self.reach:
            return problem
        candidates = [problem]
        if self.with_modules:
            with suppress(Exception):
                candidates.insert(0, _loaded(self.with_modules))
        for candidate in candidates:
            version, outline = _outline(candidate)
            if self.outline and (version != self.outline[0] or outline == self.outline[1]):
                return candidate
        raise ProblemError(
            f"{type(problem).__name__}.evaluate computes something else in a worker, which imports your "
            "modules afresh. Keep what your program changes in attributes of the problem"
        )


def _is_source(module: Any) -> bool:
    return str(getattr(module, "__file__", "")).endswith(".py")


def _loaded(pickled: bytes) -> BaseProblem:
    # Or JAX would narrow its own 64-bit arrays.
    with jax.enable_x64():
        problem: BaseProblem = pickle.loads(pickled)
    return problem


def _outline(problem: BaseProblem) -> tuple[str, str]:
    return jax.__version__, traced_identity(problem, lambda evaluation: evaluation.outline)
