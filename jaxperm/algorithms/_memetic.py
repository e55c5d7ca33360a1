"""Chooses the form of the memetic algorithm that suits a problem. Other algorithms pass through."""

from typing import Any

import jax.numpy as jnp

from jaxperm._model._teamwork import Division
from jaxperm._structure._tours import is_a_tour
from jaxperm.algorithms import _annealed_population, _front_search, _generation, _teams, _tour_population
from jaxperm.algorithms._arrivals import Arrivals, Offspring
from jaxperm.algorithms._generation import Info, Search, State
from jaxperm.algorithms._parameters import Annealing, Memetic, settings_of
from jaxperm.algorithms._timing import Timing
from jaxperm.kernels.types import Batch, Index, Key

_STEPS = {
    "tour": _tour_population.step,
    "chains": _annealed_population.step,
    "front": _front_search.step,
    "parts": _teams.divided_step,
    "brood": _teams.bred_step,
}
_READ_BY_ALL = (
    "name",
    "population",
    "islands",
    "migrants",
    "migration_interval",
    "construction",
    "heuristics",
    "sweeps",
)
_EFFORT, _STRUCTURE = ("improve_steps", "improve_limit"), ("structure", "crossover_rate")
_ALSO_READ = {
    "tour": _STRUCTURE,
    "chains": (*_EFFORT, *_STRUCTURE),
    "front": (*_EFFORT, *_STRUCTURE, "archive"),
    "parts": _EFFORT,
    "brood": _EFFORT,
}


def form_of(search: Search) -> str | None:
    """None unless the algorithm is memetic and the problem has teamwork or has been looked at."""
    problem, algorithm, _ = search
    if teamwork := _teams.teamwork_of(problem, algorithm):
        return "parts" if isinstance(teamwork, Division) else "brood"
    if not isinstance(algorithm, Memetic) or algorithm._findings is None:
        return None
    if len(problem.searched) > 1:
        return "front"
    return "tour" if is_a_tour(problem, algorithm._findings) else "chains"


def settings_that_ran(search: Search) -> dict[str, Any]:
    """The `algorithm`, and any of its settings that are `unused`. Without a form, `Memetic` is annealing."""
    settings = settings_of(search.algorithm)
    if form := form_of(search):
        read = (*_READ_BY_ALL, *_ALSO_READ[form])
        return {"algorithm": settings, "unused": [name for name in settings if name not in read]}
    if isinstance(search.algorithm, Memetic):
        del settings["structure"]
        settings["name"] = Annealing.name
    return {"algorithm": settings}


def children_in_a_generation(search: Search) -> int:
    """For a front, the fewest."""
    has_chains = form_of(search) not in (None, "tour")
    return _annealed_population.chain_count(search.algorithm) if has_chains else search.algorithm.population


def init(key: Key, search: Search, given: Batch, given_rows: Index) -> tuple[State, Info]:
    state, info = _generation.init(key, search, given, given_rows)
    if not (form := form_of(search)):
        return state, info
    if form in ("front", "chains"):
        return state._replace(experience=_annealed_population.first(search, state.population)), info
    firsts = {"tour": _tour_population.first(), "brood": _teams.Brood(jnp.int32(0), jnp.int32(0))}
    return state._replace(experience=firsts.get(form)), info


def step(
    key: Key, search: Search, state: State, timing: Timing, arrivals: Arrivals | None
) -> tuple[State, Info, Offspring]:
    if not (form := form_of(search)):
        return _generation.step(key, search, state, timing.after, arrivals)
    return _STEPS[form](key, search, state, timing, arrivals)
