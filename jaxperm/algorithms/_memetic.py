"""Chooses the form of the memetic algorithm that suits a problem. Other algorithms pass through."""

from jaxperm._structure._tours import is_a_tour
from jaxperm.algorithms import _annealed_population, _front_search, _generation, _tour_population
from jaxperm.algorithms._arrivals import Arrivals, Offspring
from jaxperm.algorithms._generation import Info, Search, State
from jaxperm.algorithms._parameters import Memetic
from jaxperm.algorithms._timing import Timing
from jaxperm.kernels.types import Batch, Index, Key


def form_of(search: Search) -> str | None:
    """None unless the algorithm is memetic and has been fitted to its problem."""
    problem, algorithm, _ = search
    if not isinstance(algorithm, Memetic) or algorithm._findings is None:
        return None
    if len(problem.searched) > 1:
        return "front"
    return "tour" if is_a_tour(problem, algorithm._findings) else "chains"


def children_in_a_generation(search: Search) -> int:
    """For a front, the fewest."""
    has_chains = form_of(search) in ("front", "chains")
    return _annealed_population.chain_count(search.algorithm) if has_chains else search.algorithm.population


def init(key: Key, search: Search, given: Batch, given_rows: Index) -> tuple[State, Info]:
    state, info = _generation.init(key, search, given, given_rows)
    if not (form := form_of(search)):
        return state, info
    experience = (
        _tour_population.first() if form == "tour" else _annealed_population.first(search, state.population)
    )
    return state._replace(experience=experience), info


def step(
    key: Key, search: Search, state: State, timing: Timing, arrivals: Arrivals | None
) -> tuple[State, Info, Offspring]:
    if not (form := form_of(search)):
        return _generation.step(key, search, state, timing.after, arrivals)
    steps = {"tour": _tour_population.step, "chains": _annealed_population.step, "front": _front_search.step}
    return steps[form](key, search, state, timing, arrivals)
