"""Fits the memetic algorithm, and the limits that nobody chose, to what was found in a problem."""

import dataclasses
import math
from typing import Any

import numpy as np

from jaxperm._hardware._cores import usable_cores
from jaxperm._hardware._hosts import fetched
from jaxperm._local_search._chains import BLOCK, cycle_draws, draws_in_a_step
from jaxperm._local_search._learning_move import costs_of, kinds_of
from jaxperm._model._problem import BaseProblem
from jaxperm._model._stop import Stop
from jaxperm._structure._structure import Structure
from jaxperm._structure._tours import is_a_tour
from jaxperm._support._errors import Suggested
from jaxperm.algorithms._annealed_population import chain_count, crossover_name
from jaxperm.algorithms._defaults import has_usual_operators, with_rare_crossover
from jaxperm.algorithms._generation import Search
from jaxperm.algorithms._memetic import form_of
from jaxperm.algorithms._parameters import Algorithm, Memetic, SuggestedRate, structure_of
from jaxperm.algorithms._sweeping import in_sweeps, suggesting

# Array elements that a chain computes in one generation: about a tenth of a second on a CPU core.
_WORK_PER_GENERATION = 2**27
_WORK_PER_INSERTION, _WORK_PER_OPERATION, _WORK_PER_SWAP, _WORK_PER_GAP = 2**14, 64, 2, 16
_MOST_STEPS, _MOST_SWEEPS = 2**15, 2**9
_ELITE = 12
# The other cycles start from ruin and recreate.
_CROSSED_WITH_LINKS = 0.5
# A tour's population by its length, between which it is interpolated.
_TOUR_LENGTHS, _TOUR_POPULATIONS = (16, 200, 1000, 3000, 20000), (16, 128, 128, 48, 12)
_ARCHIVES = {2: 4096, 3: 2048}
_LEAST_ARCHIVE = 1024
# A search without limits of the user's ends after so many cycles that gain nothing.
_IDLE_CYCLES, _LEAST_STAGNATION = 24, 16
_AGREEING_CYCLES = 4


def takes_structure(problem: BaseProblem, algorithm: Algorithm) -> bool:
    """A user who names operators or a local search gets just those."""
    has_own = not has_usual_operators(problem, algorithm)
    has_own |= algorithm.local_search != "improve" or algorithm.temperature is not None
    is_general = problem.takes_general_operators and not problem._overrides("improve")
    return isinstance(algorithm, Memetic) and bool(algorithm.improve_steps) and is_general and not has_own


def tailored(search: Search, structure: Structure, stop: Stop) -> tuple[Search, Stop]:
    problem, algorithm, batching = search
    # Whole arrays on a CPU are slow to compile and to run, and only neighbour lists make up for that.
    is_slow = not in_sweeps(algorithm) and not structure.is_native
    if is_slow and structure.neighbours is None:
        return search._replace(algorithm=with_rare_crossover(problem, algorithm)), stop
    if in_sweeps(algorithm):
        # These searches follow each sequence in loops of its own.
        structure = structure._changed(shop=None, line=None, margins=None)
    length, (draw_costs, evaluation) = problem.space.max_length, costs_of(problem, structure)
    draws = draws_in_a_step(structure)
    work = _WORK_PER_INSERTION if structure.line else evaluation + draws * min(draw_costs)
    work = _WORK_PER_OPERATION * length if structure.shop else work
    work = _WORK_PER_SWAP * length**2 if structure.swaps else work
    work = _WORK_PER_GAP * length if structure.margins else work
    cycle, is_tour = cycle_draws(problem, structure) / draws, is_a_tour(problem, structure)
    most = _MOST_SWEEPS if in_sweeps(algorithm) else _MOST_STEPS
    steps = max(16, min(_WORK_PER_GENERATION // work, cycle, most) // (16 if is_slow else 1))
    chains = batching.lanes if in_sweeps(algorithm) else max(2, usable_cores())
    members = np.interp(math.log(length), np.log(_TOUR_LENGTHS), _TOUR_POPULATIONS)
    sized = suggesting(
        search,
        improve_steps=int(steps // BLOCK * BLOCK or steps),
        improve_limit=chains,
        population=4 * round(members / 4) if is_tour and not in_sweeps(algorithm) else max(_ELITE, chains),
        archive=_ARCHIVES.get(len(problem.searched), _LEAST_ARCHIVE),
    )
    rate = algorithm.crossover_rate
    if isinstance(rate, SuggestedRate):
        rate = _CROSSED_WITH_LINKS if structure.links and not is_tour else 1.0
    fitted = dataclasses.replace(sized.algorithm, crossovers=(), mutations=(), crossover_rate=rate)
    fitted = fitted._changed(_findings=structure)
    if isinstance(stop.stagnation, Suggested):
        cycles = _IDLE_CYCLES * len(problem.searched) ** 3 / min(chain_count(fitted), 8)
        idle = 50 + length if is_tour else cycles * max(1, cycle / fitted.improve_steps)
        stop = dataclasses.replace(stop, stagnation=Suggested(min(max(idle, _LEAST_STAGNATION), 2**30)))
    return search._replace(algorithm=fitted), stop


def has_settled(search: Search, stop: Stop, stalled: int, experience: Any) -> bool:
    """On the host: whether a search without limits of the user's has found its best score over and over."""
    is_quiet = isinstance(stop.stagnation, Suggested) and stalled >= _LEAST_STAGNATION
    if not is_quiet or form_of(search) != "chains":
        return False
    return bool(np.sum(fetched(search.batching, experience.agreeing)) >= _AGREEING_CYCLES)


def methods_of(search: Search) -> list[str]:
    """What the search does with the structure, in words."""
    if form_of(search) is None:
        return []
    problem, structure, form = search.problem, structure_of(search.algorithm), form_of(search)
    if form == "tour":
        assert structure.links is not None
        return [
            "greedy starts",
            "neighbour lists",
            "moves of two and three links",
            f"{'directed ' * structure.links.is_directed}edge assembly",
        ]
    crossing = f"the crossover {crossover_name(problem, structure)}"
    if structure.specialist:
        return [structure.specialist, crossing]
    known = [one for one in structure.sums if one]
    methods = {
        "moves scored without `evaluate`": not structure.unexplained,
        "moves rejected before `evaluate`": bool(known and structure.unexplained),
        "a scan resumed from the first change": structure.scan is not None,
        "neighbour lists": structure.neighbours is not None,
        "greedy starts": bool(structure.links),
        "ruin and recreate": bool(structure.links),
        crossing: True,
        "Pareto local search": form == "front",
    }
    return [name for name, is_used in methods.items() if is_used]


def shares_of_moves(search: Search, experience: Any) -> dict[str, float]:
    """On the host: the time that the chains have come to give each kind, the greatest first."""
    structure = search.algorithm._findings if isinstance(search.algorithm, Memetic) else None
    if structure is None or form_of(search) == "tour" or structure.specialist:
        return {}
    kinds, learning = kinds_of(search.problem, structure), experience.chains.learning
    merits = np.reshape(learning.rewards / learning.efforts, (-1, len(kinds)))
    shares = (merits / np.maximum(merits.sum(axis=1, keepdims=True), 1e-30)).mean(axis=0, dtype=float)
    return {kinds[at].label: round(shares[at].item(), 3) for at in np.argsort(-shares, kind="stable")}
