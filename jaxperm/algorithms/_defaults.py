"""Parameters that suit a problem and the hardware, when nobody has chosen any."""

import dataclasses
from typing import TYPE_CHECKING, Any

import jax
import numpy as np

from jaxperm._cores import usable_cores
from jaxperm._native import work
from jaxperm._stop import Stop
from jaxperm._tracing._indexable import tolerantly
from jaxperm._tracing._snapshot import in_either_width
from jaxperm._user_code import score
from jaxperm.algorithms._parameters import NSGA2
from jaxperm.operators._bounds import has_fixed_counts
from jaxperm.operators._frame import Frame

if TYPE_CHECKING:
    from jaxperm._problem import Problem

_CHAINS_ON_ACCELERATOR = 256
# Each move is several kernel launches there.
_MOST_MOVES_ON_ACCELERATOR = 2**8
# Array elements that one local search may compute: about a tenth of a second on a CPU core.
_WORK_PER_CHILD = 2**28
_MOST_MOVES = 2**15
# With fewer, measuring the scale of a move costs more than the moves gain.
_LEAST_MOVES = 64
IDLE: dict[str, Any] = {"population": 2, "crossovers": (), "mutations": ()}
"""Parameters for when a worker does all the searching, and the population only takes in its answers."""


def automatic_operators(problem: "Problem") -> dict[str, tuple[str, ...]]:
    space, reordering = Frame(problem.space).core, ("displacement", "insertion", "inversion", "transpose")
    moves = (*reordering, *["change-mode"] * bool(problem.space.modes))
    if space is None or space.is_permutation or not problem._suits_built_ins:
        return {"crossovers": ("ox", "pmx", "cx"), "mutations": moves}
    recounting: tuple[str, ...] = () if has_fixed_counts(space) else ("insert", "remove")
    if recounting and space.min_length:
        recounting = (
            ("insert", "replace") if space.min_length == space.max_length else (*recounting, "replace")
        )
    return {"crossovers": ("nbx", "obx", "ulx"), "mutations": (*moves, *recounting, "exchange-n-ids")}


def chains(moves_on_cpu: int) -> NSGA2:
    """One annealing for each core. In every generation, the better chains tend to replace the worse."""
    on_cpu = jax.default_backend() == "cpu"
    return NSGA2(
        population=max(2, usable_cores()) if on_cpu else _CHAINS_ON_ACCELERATOR,
        crossovers=(),
        mutations=(),
        elitist=False,
        improve_steps=moves_on_cpu if on_cpu else min(moves_on_cpu, _MOST_MOVES_ON_ACCELERATOR),
        improve_limit=8 * usable_cores() if on_cpu else 2**24,
    )


def memetic(problem: "Problem") -> tuple[NSGA2, Stop]:
    length, until_stagnant = problem.space.max_length, Stop(stagnation=500, seconds=60)
    if problem._overrides("improve"):
        return NSGA2(population=64, improve_steps=length), until_stagnant
    program = tolerantly(lambda own: in_either_width(score, own, np.zeros(length, np.int32)), problem).program
    moves = min(_WORK_PER_CHILD // (work(program.jaxpr, length) + 8 * length), 16 * length**2, _MOST_MOVES)
    if moves < _LEAST_MOVES:
        return NSGA2(), until_stagnant
    if len(problem.searched) > 1:
        return NSGA2(improve_steps=max(moves // 16, _LEAST_MOVES), improve_limit=8), until_stagnant
    annealing = chains(moves)
    crossing = dataclasses.replace(
        annealing,
        population=max(4, annealing.population),
        crossovers=automatic_operators(problem)["crossovers"][:1],
        crossover_rate=0.05,
    )
    return crossing, Stop(generations=max(50, 2 * length), seconds=60)
