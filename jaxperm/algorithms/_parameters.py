"""The algorithms as users ask for them: immutable parameters. Changing a float compiles nothing."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, ClassVar

from jaxperm._hardware._cores import usable_cores
from jaxperm._support._errors import InputError, real_number, require_choice, whole_number
from jaxperm.kernels import Pytree
from jaxperm.operators._adaptation import RULES
from jaxperm.operators._alignment import ALIGNMENTS
from jaxperm.operators._catalogue import CONSTRUCTION_NAMES

Operator = str | Callable[..., Any]
AUTOMATIC = ("auto",)
# The default of a setting that the plan chooses. In a `Search`, every setting has its value.
OPEN: Any = None
_WHOLE_RANGES = {
    # What is too large for a search is refused later, with the size that would fit.
    "population": (2, 10**15),
    "islands": (1, 2**16),
    "migrants": (1, 2**16),
    "migration_interval": (1, 2**30),
    "tournament": (1, 256),
    "improve_steps": (0, 2**30),
    "improve_limit": (1, 2**24),
    "archive": (1, 2**24),
    "counter_base": (2, 2**16),
    "restart_keeps": (0, 2**24),
    "niche_capacity": (1, 2**24),
}
_MANY_STEPS = 1024
# Every other float is a share.
_REAL_RANGES = {"penalty_factor": (1, 100)}


class Resizable(int):
    """A size that suits the cores, and gives way on a card or for lack of memory.

    It is a number, so that a preset can compute with it, and a copy that is given another size keeps that.
    """


@dataclass(frozen=True, kw_only=True)
class Algorithm(Pytree):
    """What every algorithm has: how it starts, and how it makes children."""

    name: ClassVar[str]
    keeps_a_front: ClassVar[bool] = False
    """Whether it can search on several objectives."""
    host_only = ("heuristics",)
    population: int = 256
    """Of each island."""
    islands: int = 1
    """Populations that evolve apart, spread over all devices and hosts."""
    migrants: int = 4
    """How many of its best each island sends to the next, up to half of its population."""
    migration_interval: int = 10
    """The generations from one migration to the next."""
    crossovers: Sequence[Operator] = AUTOMATIC
    """Names, or functions `f(key, problem, x, y)` that return one child. "auto" suits the space."""
    mutations: Sequence[Operator] = AUTOMATIC
    """Names, or functions `f(key, problem, x)`."""
    alignment: str = "greedy-one-gap"
    """How a positional crossover gives its parents the same length."""
    crossover_rate: float = 0.5
    """The share of pairs that are crossed rather than copied."""
    mutation_rate: float = 0.8
    """The share of children that are mutated."""
    tournament: int = 2
    """Each parent is the best of this many."""
    adaptation: str = "policy-gradient"
    """How operators earn their shares: "uniform", "raw-score", "success-rate" or "policy-gradient"."""
    crossover_floor: float = 0.02
    """The least share of each crossover."""
    mutation_floor: float = 0.05
    """The least share of each mutation."""
    memory: float = 0.95
    """The weight that an operator's record keeps from one generation to the next."""
    learning_rate: float = 0.15
    """How far the policy gradient moves an operator's logit in one generation, at most."""
    isolate_mutation: bool = False
    """Also evaluates a child before it mutates, so that each operator is credited with its own effect."""
    construction: str = "construct"
    """The problem's `construct` or `sample`, or the name of a built-in construction."""
    heuristics: Sequence[str] = ()
    """Names of the problem's heuristics, whose sequences join the first population."""
    local_search: str = "improve"
    """The problem's `improve`, another of its local searches, or the built-in "annealing" or "descent"."""
    temperature: Callable[[Any], Any] | None = None
    """For the built-in annealing: an optax schedule over 1,000 steps, in units of a typical small move."""
    improve_steps: int = 0
    """The effort of that local search on one child. With 0 there is none."""
    improve_rate: float = 1.0
    """The share of children that get it."""
    improve_limit: int = 2**24
    """The most children of one generation that get it, which keeps a large population responsive."""

    def __post_init__(self) -> None:
        settings = vars(self)
        for field in fields(self):
            name, value = field.name, settings[field.name]
            if isinstance(value, Resizable) or (value is OPEN and field.default is OPEN):
                continue
            if field.type is int:
                settings[name] = whole_number(name, value, *_WHOLE_RANGES[name])
            elif field.type is float:
                settings[name] = real_number(name, value, *_REAL_RANGES.get(name, (0, 1)))
            elif field.type is bool and not isinstance(value, bool):
                raise InputError(f"{name} must be true or false, not {value!r}")
        require_choice("adaptation rule", self.adaptation, RULES)
        require_choice("alignment", self.alignment, ALIGNMENTS)
        require_choice("construction", self.construction, ("construct", "sample", *CONSTRUCTION_NAMES))
        if self.temperature is not None and not callable(self.temperature):
            raise InputError(f"temperature must be a schedule, given from Python, not {self.temperature!r}")
        settings["heuristics"] = _operator_list("heuristic", self.heuristics)
        for kind in ("crossover", "mutation"):
            operators = settings[f"{kind}s"] = _operator_list(kind, settings[f"{kind}s"])
            if len(operators) * settings[f"{kind}_floor"] > 1 + 1e-9:
                raise InputError(
                    f"with {len(operators)} {kind}s, {kind}_floor can be at most 1/{len(operators)}"
                )


@dataclass(frozen=True, kw_only=True)
class NSGA2(Algorithm):
    """Deb et al., "A Fast and Elitist Multiobjective Genetic Algorithm: NSGA-II"."""

    name = "nsga2"
    keeps_a_front = True
    elitist: bool = True
    """Whether parents compete with their children. If not, only the archive remembers the best."""
    archive: int = 256
    """The most points that the best front keeps, if that is more than the population or 16,384."""
    selection: str = "tournament"
    """Or "rank-roulette", which draws each parent in proportion to its rank from the worst."""

    def __post_init__(self) -> None:
        super().__post_init__()
        require_choice("selection", self.selection, ("tournament", "rank-roulette"))


@dataclass(frozen=True, kw_only=True)
class Annealing(NSGA2):
    """Chains of local search, of which the better tend to replace the worse in every generation.

    Without elitism they share one schedule, which lasts the whole search. With it, each annealing is a cycle
    of its own from a surviving plan. Chains are ranked as in NSGA-II, so there may be several objectives.
    """

    name = "annealing"
    population: int = 2
    crossovers: Sequence[Operator] = ()
    mutations: Sequence[Operator] = ()
    elitist: bool = False
    improve_steps: int = 2**14
    sweeps: bool | None = None
    """Whether the search takes the sweep form that suits an accelerator. By default it does so only there."""

    def __post_init__(self) -> None:
        super().__post_init__()
        if not isinstance(self.sweeps, bool | None):
            raise InputError(f"sweeps must be true or false, not {self.sweeps!r}")

    @classmethod
    def on_each_core(cls, moves: int) -> "Annealing":
        """A chain of so many moves for each core, or in sweeps, many short ones."""
        cores = usable_cores()
        return cls(population=max(2, cores), improve_steps=moves, improve_limit=8 * cores).resizable()

    def resizable(self) -> "Annealing":
        """A copy whose population and effort give way to others that suit a search in sweeps."""
        sizes = ("population", "improve_steps", "improve_limit")
        return self._changed(
            **{name: Resizable(getattr(self, name)) for name in sizes if getattr(self, name)}
        )


@dataclass(frozen=True, kw_only=True)
class Memetic(Annealing):
    """Looks for structure in `evaluate`, and breeds and improves a population in the way that suits it.

    It chooses `population`, `improve_steps`, `improve_limit`, `archive` and `crossover_rate`, unless they
    are given. With operators, a local search or a temperature of the user's choice, it is plain `Annealing`.
    A problem with a local search of its own can put the population to work through its `teamwork`.
    """

    name = "memetic"
    population: int = OPEN
    improve_steps: int = OPEN
    improve_limit: int = OPEN
    archive: int = OPEN
    elitist: bool = OPEN
    crossover_rate: float = OPEN
    """The share of cycles that start from a crossover, or of a tour's members that mate in a generation."""
    structure: bool = True
    """If false, every move is scored by a whole call of `evaluate`."""


@dataclass(frozen=True, kw_only=True)
class StochasticRanking(Algorithm):
    """Runarsson and Yao, "Stochastic Ranking for Constrained Evolutionary Optimization". One objective."""

    name = "stochastic-ranking"
    objective_chance: float = 0.45
    """How often two individuals that are not both feasible are compared by their objective."""


@dataclass(frozen=True, kw_only=True)
class ASCHEA(Algorithm):
    """Adaptive penalties and segregational replacement, for one objective.

    From Pažout, "Evolutionary Algorithms for Optimization Problems with Permutative Representation".
    """

    name = "aschea"
    target_share: float = 0.5
    """The share of the population that should satisfy each constraint."""
    select_share: float = 0.3
    """The share that is reserved for the best feasible individuals."""
    penalty_factor: float = 1.1
    """By how much the penalties and the niches' radius change in a generation."""
    doubling: bool = False
    """Races populations of 8, 16, 32 and so on, up to `population`."""
    counter_base: int = 4
    """Each of those runs about this many generations for one of the next."""
    restart_keeps: int = 1
    """How many individuals survive when the only or largest population stagnates. With all, it goes on."""
    niching: bool = False
    """Whether members that are alike give way to the best among them, their leaders."""
    niche_capacity: int = 1
    """The most leaders within the radius of one."""
    leader_share: float = 0.4
    """The share of leaders that the radius aims at."""
    mating: str = "protected"
    """How parents are chosen: by "fitness", by that with "seduction", or with the "protected" ones first."""

    def __post_init__(self) -> None:
        super().__post_init__()
        require_choice("mating", self.mating, ("protected", "seduction", "fitness"))


ALGORITHMS: dict[str, Any] = {
    kind.name: kind for kind in (NSGA2, Annealing, Memetic, ASCHEA, StochasticRanking)
}


def _operator_list(kind: str, given: Any) -> tuple[Any, ...]:
    operators = tuple(given) if isinstance(given, list | tuple) else (given,)
    if not all(isinstance(operator, str) or callable(operator) for operator in operators):
        raise InputError(f"{kind}s must be a list of names or functions, not {given!r}")
    if len(set(operators)) < len(operators):
        raise InputError(f"{kind}s lists an operator twice: {given!r}")
    return operators


def is_open(algorithm: Algorithm, setting: str) -> bool:
    """Whether the plan may choose it."""
    value = getattr(algorithm, setting)
    return value is OPEN or isinstance(value, Resizable)


def completed(algorithm: Algorithm, **settings: Any) -> Algorithm:
    """With these values for any of its settings that have none yet."""
    missing = {name: value for name, value in settings.items() if getattr(algorithm, name) is OPEN}
    return replace(algorithm, **missing)


def is_elitist(algorithm: Algorithm) -> bool:
    return getattr(algorithm, "elitist", True)


def in_sweeps(algorithm: Algorithm) -> bool:
    return bool(getattr(algorithm, "sweeps", False))


def may_take_either_form(algorithm: Algorithm) -> bool:
    return getattr(algorithm, "sweeps", False) is None


def has_sweep_form(algorithm: Algorithm) -> bool:
    """Whether it is another algorithm on an accelerator than on the cores."""
    return may_take_either_form(algorithm) and has_local_search(algorithm)


def has_local_search(algorithm: Algorithm) -> bool:
    """Its effort is open, or an array, only if it is above 0."""
    return not isinstance(algorithm.improve_steps, int) or algorithm.improve_steps > 0


def is_mostly_local_search(algorithm: Algorithm) -> bool:
    """So that the speed of everything else hardly matters."""
    return not isinstance(algorithm.improve_steps, int) or algorithm.improve_steps >= _MANY_STEPS


def settings_of(algorithm: Algorithm) -> dict[str, Any]:
    """As JSON holds them, with functions by their names."""
    settings = {field.name: getattr(algorithm, field.name) for field in fields(algorithm)}
    for kind in ("crossovers", "mutations", "heuristics"):
        settings[kind] = list(map(operator_name, settings[kind]))
    settings["temperature"] = algorithm.temperature and operator_name(algorithm.temperature)
    return {"name": algorithm.name, **settings}


def operator_name(operator: Operator) -> str:
    return operator if isinstance(operator, str) else getattr(operator, "__name__", type(operator).__name__)
