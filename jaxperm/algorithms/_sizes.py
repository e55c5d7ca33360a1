"""Sizes that nobody chose follow the method and the hardware: few chains for cores, and many for a card."""

import dataclasses
from typing import Any

from jaxperm._model._problem import BaseProblem
from jaxperm.algorithms._parameters import Algorithm, Resizable, is_open
from jaxperm.algorithms._search import Search

# Unless a local search is made of sweeps, each of its moves is hundreds of launches.
_MOST_MOVES_IN_LOOPS = 2**8


def suggesting(search: Search, **sizes: int) -> Search:
    """Changes only the sizes that are open. They stay so, and can still yield to the memory."""
    algorithm = search.algorithm
    chosen: Any = {name: Resizable(size) for name, size in sizes.items() if is_open(algorithm, name)}
    return search._replace(algorithm=dataclasses.replace(algorithm, **chosen))


def is_resizable(algorithm: Algorithm) -> bool:
    """Whether it has one population, and nobody has chosen how many members are at work."""
    return algorithm.islands == 1 and is_open(algorithm, "population") and is_open(algorithm, "improve_limit")


def dealt_evenly(search: Search) -> Search:
    """Presets have a chain for each core. With a core fewer, one would run two while all others wait."""
    cores = len(search.batching.devices)
    sizes = {name: getattr(search.algorithm, name) for name in ("population", "improve_limit")}
    return suggesting(search, **{name: size - size % cores for name, size in sizes.items() if size > cores})


def steps_in_sweeps(problem: BaseProblem, algorithm: Algorithm) -> int:
    """For chains about whose moves nothing more is known."""
    if problem.improves_in_sweeps() or not is_open(algorithm, "improve_steps"):
        return algorithm.improve_steps
    return min(algorithm.improve_steps, _MOST_MOVES_IN_LOOPS)
