"""Lets the sizes that nobody chose follow the path: few chains for cores, and many for an accelerator."""

import dataclasses
from typing import Any

from jaxperm._support._errors import Suggested
from jaxperm.algorithms._generation import Search
from jaxperm.algorithms._parameters import Algorithm, Annealing, has_local_search

# Unless a local search is made of sweeps, each of its moves is hundreds of launches.
_MOST_MOVES_IN_LOOPS = 2**8


def in_sweeps(algorithm: Algorithm) -> bool:
    return isinstance(algorithm, Annealing) and bool(algorithm.sweeps)


def has_wide_form(algorithm: Algorithm) -> bool:
    """Whether it is another algorithm on an accelerator than on the cores."""
    return isinstance(algorithm, Annealing) and algorithm.sweeps is None and has_local_search(algorithm)


def with_form(search: Search) -> Search:
    """Says whether the search is made of sweeps, if the user has not."""
    if not isinstance(search.algorithm, Annealing) or search.algorithm.sweeps is not None:
        return search
    return search._replace(algorithm=search.algorithm._changed(sweeps=not search.batching.is_on_cpu))


def suggesting(search: Search, **sizes: int) -> Search:
    """Changes only the sizes that nobody chose. They stay suggestions, which yield to the memory."""
    algorithm = search.algorithm
    free: Any = {
        name: Suggested(size)
        for name, size in sizes.items()
        if isinstance(getattr(algorithm, name), Suggested)
    }
    return search._replace(algorithm=dataclasses.replace(algorithm, **free))


def is_resizable(algorithm: Algorithm) -> bool:
    """Whether it has one population, and nobody has chosen how many members are at work."""
    sizes = algorithm.population, algorithm.improve_limit
    return algorithm.islands == 1 and all(isinstance(size, Suggested) for size in sizes)


def dealt_evenly(search: Search) -> Search:
    """Presets have a chain for each core. With a core fewer, one would run two while all others wait."""
    cores = len(search.batching.devices)
    sizes = {name: getattr(search.algorithm, name) for name in ("population", "improve_limit")}
    even: Any = {name: Suggested(size - size % cores) for name, size in sizes.items() if size > cores}
    return search._replace(algorithm=search.algorithm._changed(**even))


def widened(search: Search) -> Search:
    """For chains about whose moves nothing more is known."""
    problem, algorithm, batching = search
    if not in_sweeps(algorithm):
        return search
    moves = algorithm.improve_steps
    moves = moves if problem.improves_in_sweeps() else min(moves, _MOST_MOVES_IN_LOOPS)
    population = max(algorithm.population, batching.lanes)
    return suggesting(
        search, population=population, improve_limit=Algorithm.improve_limit, improve_steps=moves
    )
