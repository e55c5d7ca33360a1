"""Parameters that suit a problem and the hardware, when nobody has chosen any."""

from collections.abc import Collection
from dataclasses import replace
from typing import Any

import numpy as np

from jaxperm._model._problem import BaseProblem
from jaxperm._model._stop import Stop
from jaxperm._model._user_code import score
from jaxperm._support._errors import Suggested
from jaxperm._tracing._indexable import tolerantly
from jaxperm._tracing._snapshot import in_either_width
from jaxperm.algorithms._parameters import AUTOMATIC, NSGA2, Algorithm, Annealing, Memetic, SuggestedRate
from jaxperm.kernels._native import work
from jaxperm.operators._bounds import has_fixed_counts
from jaxperm.operators._frame import Frame

# Array elements that one local search may compute: about a tenth of a second on a CPU core.
_WORK_PER_CHILD = 2**28
_MOST_MOVES = 2**15
# With fewer, measuring the scale of a move costs more than the moves gain.
_LEAST_MOVES = 64
_CROSSOVER_RATE = 0.05


def automatic_operators(problem: BaseProblem) -> dict[str, tuple[str, ...]]:
    space, reordering = Frame(problem.space).core, ("displacement", "insertion", "inversion", "transpose")
    moves = (*reordering, *["change-mode"] * bool(problem.space.modes))
    usual = {"crossovers": ("ox", "pmx", "cx"), "mutations": moves}
    if not problem.takes_general_operators:
        return {kind: _own_among(getattr(problem, kind), names) for kind, names in usual.items()}
    if space is None or space.is_permutation:
        return usual
    recounting: tuple[str, ...] = () if has_fixed_counts(space) else ("insert", "remove")
    if recounting and space.min_length:
        # At one length, "remove" would be "replace" again.
        recounting = ("insert", *["remove"] * (space.min_length < space.max_length), "replace")
    return {"crossovers": ("nbx", "obx", "ulx"), "mutations": (*moves, *recounting, "exchange-n-ids")}


def _own_among(own: Collection[str], usual: tuple[str, ...]) -> tuple[str, ...]:
    """A problem without any gets the usual names, and then an error that says why they cannot serve."""
    return usual if set(usual) <= set(own) else tuple(own) or usual


def memetic(problem: BaseProblem) -> tuple[NSGA2, Stop]:
    """Its operators and sizes serve where it acts as plain annealing."""
    length, until_stagnant = problem.space.max_length, Stop(stagnation=500, seconds=60)
    if problem.teamwork(False):
        plain = Annealing.on_each_core(Annealing.improve_steps)
        population, steps, limit = plain.population, plain.improve_steps, plain.improve_limit
        return Memetic(population=population, improve_steps=steps, improve_limit=limit), until_stagnant
    if problem._overrides("improve"):
        return NSGA2(population=64, improve_steps=length), until_stagnant
    program = tolerantly(lambda own: in_either_width(score, own, np.zeros(length, np.int32)), problem).program
    moves = min(_WORK_PER_CHILD // (work(program.jaxpr, length) + 8 * length), 16 * length**2, _MOST_MOVES)
    if moves < _LEAST_MOVES:
        return NSGA2(), until_stagnant
    idle = Suggested(500 if len(problem.searched) > 1 else max(50, 2 * length))
    stop, chains = Stop(stagnation=idle, seconds=60), Annealing.on_each_core(moves)
    if len(problem.searched) > 1:
        steps, limit = Suggested(max(chains.improve_steps // 16, _LEAST_MOVES)), Suggested(8)
        automatic: Any = {"crossovers": AUTOMATIC, "mutations": AUTOMATIC, "elitist": True}
        return Memetic(population=Suggested(256), improve_steps=steps, improve_limit=limit, **automatic), stop
    sizes = max(4, chains.population), chains.improve_steps, chains.improve_limit
    population, steps, limit = map(Suggested, sizes)
    return Memetic(population=population, improve_steps=steps, improve_limit=limit), stop


def with_rare_crossover(problem: BaseProblem, algorithm: Algorithm) -> Algorithm:
    """For plain chains, of which nobody chose the operators."""
    if algorithm.crossovers or algorithm.mutations:
        return algorithm
    rate = (
        _CROSSOVER_RATE if isinstance(algorithm.crossover_rate, SuggestedRate) else algorithm.crossover_rate
    )
    return replace(algorithm, crossovers=automatic_operators(problem)["crossovers"][:1], crossover_rate=rate)


def has_usual_operators(problem: BaseProblem, algorithm: Algorithm) -> bool:
    """None, or the automatic ones."""
    crossovers, mutations = automatic_operators(problem).values()
    return tuple(algorithm.crossovers) in ((), crossovers) and tuple(algorithm.mutations) in ((), mutations)
