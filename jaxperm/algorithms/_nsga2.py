"""The parameters of NSGA-II (Deb et al., "A Fast and Elitist Multiobjective Genetic Algorithm: NSGA-II")."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from jaxperm._errors import InputError, real_number, require_choice, whole_number
from jaxperm._pytree import Pytree
from jaxperm.operators._adaptation import RULES

_SHARES = ("crossover_rate", "mutation_rate", "crossover_floor", "mutation_floor", "memory", "improve_rate")


@dataclass(frozen=True, kw_only=True)
class NSGA2(Pytree):
    """NSGA-II with an adaptive choice of operators. Changing a float compiles nothing."""

    population: int = 256
    crossovers: Sequence[str | Callable[..., Any]] = ("ox", "pmx", "cx")
    """Names, or functions `f(key, problem, x, y)` that return one child."""
    mutations: Sequence[str | Callable[..., Any]] = ("displacement", "insertion", "inversion", "transpose")
    """Names, or functions `f(key, problem, x)`."""
    crossover_rate: float = 0.5
    mutation_rate: float = 0.8
    adaptation: str = "success-rate"
    """How operators earn their shares: "uniform", "raw-score" or "success-rate"."""
    crossover_floor: float = 0.02
    """The least share of each crossover."""
    mutation_floor: float = 0.05
    memory: float = 0.95
    """The weight that an operator's record keeps from one generation to the next."""
    isolate_mutation: bool = False
    """Also evaluates a child before it mutates, so that each operator is credited with its own effect."""
    construct: bool = True
    """Starts from the problem's `construct`, rather than from its `sample`."""
    heuristics: Sequence[str] = ()
    """Names of the problem's heuristics, whose sequences join the first population."""
    elitist: bool = True
    """Whether parents compete with their children. If not, only the archive remembers the best."""
    local_search: str = "improve"
    """The problem's `improve`, or the name of another of its local searches."""
    improve_steps: int = 0
    """The effort of that local search on one child. With 0 there is none."""
    improve_rate: float = 1.0
    """The share of children that get it."""
    improve_limit: int = 2**24
    """The most children of one generation that get it, which keeps a large population responsive."""
    archive: int = 256
    """The most points that the best front keeps, if that is more than the population."""

    def __post_init__(self) -> None:
        settings = vars(self)
        for name, least, most in (
            ("population", 2, 2**24),
            ("improve_steps", 0, 2**30),
            ("improve_limit", 1, 2**24),
            ("archive", 1, 2**24),
        ):
            settings[name] = whole_number(name, settings[name], least, most)
        for name in _SHARES:
            settings[name] = real_number(name, settings[name], 0, 1)
        for name in ("isolate_mutation", "construct", "elitist"):
            if not isinstance(settings[name], bool):
                raise InputError(f"{name} must be true or false, not {settings[name]!r}")
        require_choice("adaptation rule", self.adaptation, RULES)
        settings["heuristics"] = _operator_list("heuristic", self.heuristics)
        for kind in ("crossover", "mutation"):
            operators = settings[f"{kind}s"] = _operator_list(kind, settings[f"{kind}s"])
            if len(operators) * settings[f"{kind}_floor"] > 1 + 1e-9:
                raise InputError(
                    f"with {len(operators)} {kind}s, {kind}_floor can be at most 1/{len(operators)}"
                )


def _operator_list(kind: str, given: Any) -> tuple[Any, ...]:
    operators = tuple(given) if isinstance(given, list | tuple) else (given,)
    if not all(isinstance(operator, str) or callable(operator) for operator in operators):
        raise InputError(f"{kind}s must be a list of names or functions, not {given!r}")
    if len(set(operators)) < len(operators):
        raise InputError(f"{kind}s lists an operator twice: {given!r}")
    return operators


def operator_name(operator: str | Callable[..., Any]) -> str:
    return operator if isinstance(operator, str) else getattr(operator, "__name__", type(operator).__name__)
