"""A search as a value: a problem, settled parameters, devices, and a method that is made of parts."""

from typing import Any, ClassVar, NamedTuple

from jaxtyping import Array, Int

from jaxperm._evaluators._evaluator import Evaluator
from jaxperm._hardware._batching import Batching
from jaxperm._model._population import Population
from jaxperm._model._problem import BaseProblem
from jaxperm._model._stop import Stop
from jaxperm.algorithms._arrivals import Arrivals, Offspring
from jaxperm.algorithms._parameters import Algorithm
from jaxperm.algorithms._population_sizing import Sizing, Turn
from jaxperm.algorithms._timing import Timing
from jaxperm.kernels import Pytree
from jaxperm.kernels.types import Flag, Genes, Index, Key
from jaxperm.operators._adaptation import Record, Tally
from jaxperm.operators._selection import tournament
from jaxperm.pareto._archive import Archive


class Search(NamedTuple):
    """What stays the same through a run. `_plan.planned` makes it."""

    problem: BaseProblem
    algorithm: Algorithm
    batching: Batching
    method: "Method"


class State(NamedTuple):
    population: Population
    """Sorted best first."""
    archive: Archive
    crossovers: Record
    mutations: Record
    sizing: Sizing | None
    """ASCHEA's populations, which share the rows of `population`."""
    tuning: Any
    """What the problem's own operators have learnt."""
    experience: Any = None
    """What the method carries from one generation to the next."""

    @property
    def tallies(self) -> tuple[Tally, Tally]:
        return self.crossovers.whole, self.mutations.whole


class Info(NamedTuple):
    evaluations: Index
    unusable: Index
    """How many individuals had a NaN or infinite score."""
    advanced: Flag
    """Whether the best front gained a point."""
    built: Flag
    """Whether the children were constructed, which can take far longer than breeding them."""


class Survival(Pytree):
    """The part that ranks a population: who survives, and who becomes a parent."""

    description: ClassVar[str]
    copies_of_genes: ClassVar[int] = 4
    """In memory at once. Fitted to XLA's own account: parents, children, and the stages between them."""

    def first_size(self, search: Search) -> int:
        """How many individuals a search starts with."""
        return search.algorithm.population

    def archive_size(self, search: Search) -> int:
        return 1

    def init(self, search: Search, first: Population) -> tuple[Population, Sizing | None]:
        """Whom the first individuals compete with. Their own copies give the shapes of later generations."""
        return first, None

    def step(self, key: Key, search: Search, state: State, children: Population, born: Index) -> State:
        """The first `born` children compete with the population."""
        raise NotImplementedError

    def contenders(self, search: Search, state: State, children: Population) -> Population:
        """Who may enter the archive after that."""
        return children

    def turn(self, search: Search, state: State) -> Turn | None:
        """The population that runs next, if there are several."""
        return None

    def parents(self, key: Key, search: Search, state: State) -> Int[Array, "pairs 2"]:
        size = search.algorithm.population
        return tournament(key, size, size + size % 2, search.algorithm.tournament).reshape(-1, 2)


class Method(Pytree):
    """How a generation breeds, improves and replaces the members of a population."""

    title: ClassVar[str]
    reads: ClassVar[tuple[str, ...] | None] = None
    """The settings that matter besides those for islands and the first population, unless all do."""
    has_chains: ClassVar[bool] = False
    """Whether `improve_limit` members are at work in a generation, rather than all."""
    seldom_evaluates: ClassVar[bool] = False
    """Whether a generation spends next to no time in `evaluate`, whoever wrote that."""
    runs_on_either_path: ClassVar[bool] = True
    """False if it may follow links in loops that only end on the native path."""

    def __init__(self, survival: Survival) -> None:
        self.survival = survival
        """It ranks the first population, and in a genetic algorithm every later one."""

    @property
    def evaluator(self) -> Evaluator | None:
        """None if the problem has not been examined."""
        return None

    def sized(self, search: Search, stop: Stop) -> Search:
        """With those settings that suit the method, where the user has left them open."""
        return search

    def init(self, search: Search, population: Population) -> Any:
        """The first `experience`."""
        return None

    def step(
        self, key: Key, search: Search, state: State, timing: Timing, arrivals: Arrivals | None
    ) -> tuple[State, Info, Offspring]:
        raise NotImplementedError

    @property
    def has_a_quick_plan(self) -> bool:
        return False

    def quick_plan(self, search: Search) -> Genes:
        """A sensible one that compiles in a moment, in case the time ends before the first generation."""
        raise NotImplementedError

    def parts(self, search: Search) -> dict[str, str]:
        """In words, by what each does."""
        raise NotImplementedError

    def techniques(self, search: Search) -> list[str]:
        """What it does with the structure that was found, in words."""
        return []

    def shares_of_moves(self, search: Search, experience: Any) -> dict[str, float]:
        return {}

    def patience(self, search: Search) -> float:
        """The generations without a gain that end a search on which the user has set no limit."""
        return 500 if search.problem._seeks_a_front else max(50, 2 * search.problem.space.max_length)

    def has_settled(self, search: Search, stalled: int, experience: Any) -> bool:
        """On the host: whether such a search may end even sooner."""
        return False


def chain_count(algorithm: Algorithm) -> int:
    return min(algorithm.population, algorithm.improve_limit)


def children_in_a_generation(search: Search) -> int:
    """For a front, the fewest."""
    return chain_count(search.algorithm) if search.method.has_chains else search.algorithm.population
