"""The functions behind an algorithm's names, for one problem. Its own come before the built-in ones."""

import dataclasses
from collections.abc import Callable
from functools import partial
from itertools import starmap
from typing import Any, NamedTuple

from jaxtyping import Array, Float

from jaxperm._local_search._searches import annealed, descended
from jaxperm._model._problem import BaseProblem
from jaxperm._model._user_code import score, scores_of, sequence_from
from jaxperm._support._errors import InputError, require_choice
from jaxperm.algorithms._defaults import automatic_operators
from jaxperm.algorithms._parameters import (
    AUTOMATIC,
    Algorithm,
    Operator,
    has_local_search,
    in_sweeps,
    is_elitist,
)
from jaxperm.kernels.types import Genes, Index, Key, Share
from jaxperm.operators import _catalogue

LOCAL_SEARCHES = ("annealing", "descent")


class Toolkit(NamedTuple):
    problem: BaseProblem
    algorithm: Algorithm
    weights: Float[Array, "C"] | None = None
    """The algorithm's penalty for each constraint, if it has any."""
    in_lockstep: bool = False
    """Whether the functions will run under `vmap`."""

    def crossovers(self) -> list[Callable[..., Any]]:
        return self._operators("crossover", _catalogue.CROSSOVER_NAMES)

    def mutations(self) -> list[Callable[..., Any]]:
        return self._operators("mutation", _catalogue.MUTATION_NAMES)

    def construction(self, population: Index | int) -> Callable[[Key], Genes]:
        problem, name = self.problem, self.algorithm.construction
        if snapshot := self._snapshot("construction"):
            return partial(snapshot, problem)
        own = {"construct": problem.construct, "sample": problem.sample}
        self._require("construction", name, own, _catalogue.CONSTRUCTION_NAMES)
        build = own.get(name) or _catalogue.construction(name, self._context(), population)
        return partial(sequence_from, problem, build)

    @property
    def has_own_local_search(self) -> bool:
        if self.algorithm.local_search == "improve":
            return self.problem._overrides("improve")
        return self.algorithm.local_search in self.problem.local_searches

    @property
    def name_of_local_search(self) -> str:
        name = self.algorithm.local_search
        if self.has_own_local_search:
            return f"the problem's `{name}`"
        return "descent" if name == "descent" else "annealing"

    def local_search(self) -> Callable[[Key, Genes, Share], Genes]:
        problem, algorithm, *_ = self
        name, steps = algorithm.local_search, algorithm.improve_steps
        sweeping = self._snapshot("local search in sweeps") if in_sweeps(algorithm) else None
        if snapshot := sweeping or self._snapshot("local search"):
            return partial(snapshot, problem)
        self._require("local search", name, ["improve", *problem.local_searches], LOCAL_SEARCHES)
        if self.has_own_local_search and name == "improve":
            return lambda key, x, progress: sequence_from(problem, problem.improve, key, x, steps, progress)
        if self.has_own_local_search:
            search = problem.local_searches[name]
        else:
            self._context().scorer("local search", name)
            cooling = self._snapshot("temperature")
            schedule = partial(cooling, problem) if cooling else algorithm.temperature
            annealing = partial(annealed, schedule=schedule, cools=is_elitist(algorithm))
            search = descended if name == "descent" else annealing
        return lambda key, x, progress: sequence_from(problem, search, key, problem, x, steps, progress)

    def _snapshot(self, role: str) -> Callable[..., Any] | None:
        """It takes the problem first."""
        return self.problem._code.functions.get(role)

    def _operators(self, kind: str, built_in: tuple[str, ...]) -> list[Callable[..., Any]]:
        def found(at: int, operator: Operator) -> Any:
            if snapshot := self._snapshot(f"{kind} {at}"):
                return lambda key, problem, *parents: snapshot(problem, key, *parents)
            if callable(operator) or operator in own:
                return operator if callable(operator) else own[operator]
            self._require(kind, _catalogue.stem(operator) if kind == "mutation" else operator, own, built_in)
            return getattr(_catalogue, kind)(operator, self._context())

        own = getattr(self.problem, f"{kind}s")
        return list(starmap(found, enumerate(getattr(self.algorithm, f"{kind}s"))))

    def _context(self) -> _catalogue.OperatorContext:
        problem, algorithm, weights, in_lockstep = self
        scorer = partial(score, problem) if problem._overrides("evaluate") else None
        own = problem.prefix_scorer()
        prefixes = own and own._replace(score=lambda prefix: scores_of(problem, own.score(prefix)))
        return _catalogue.OperatorContext(
            problem.space, algorithm.alignment, scorer, weights, prefixes, in_lockstep
        )

    def _require(self, kind: str, name: str, own: Any, built_in: tuple[str, ...]) -> None:
        if name in built_in and name not in own and not self.problem.takes_general_operators:
            raise InputError(
                f"the {kind} {name!r} cannot serve the encoding of {type(self.problem).__name__}. "
                f"Choose from: {', '.join(own)}"
            )
        general = built_in if self.problem.takes_general_operators else ()
        require_choice(kind, name, list(dict.fromkeys([*own, *general])))


def suited(problem: BaseProblem, algorithm: Algorithm) -> Algorithm:
    """With "auto" spelt out. Raises an error if any part cannot serve the problem."""
    if len(problem.searched) > 1 and not algorithm.keeps_a_front:
        raise InputError(
            f"{type(algorithm).__name__} searches on one objective. Choose one of {list(problem.searched)}, "
            "with --objectives or `problem.optimising`, or use NSGA2"
        )
    operators = automatic_operators(problem).items()
    chosen: dict[str, Any] = {
        kind: names for kind, names in operators if getattr(algorithm, kind) == AUTOMATIC
    }
    algorithm = dataclasses.replace(algorithm, **chosen)
    toolkit = Toolkit(problem, algorithm)
    toolkit.crossovers(), toolkit.mutations(), toolkit.construction(1)
    if has_local_search(algorithm):
        toolkit.local_search()
    for name in algorithm.heuristics:
        require_choice("heuristic", name, problem.heuristics)
    return algorithm
