"""Whether a search is better off on an accelerator than on the CPU.

The constants are fitted to `experiments.gpu_estimate`, and lean towards the CPU.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import numpy as np

from jaxperm._hardware._cores import usable_cores
from jaxperm._model._population import Scores
from jaxperm._model._problem import BaseProblem
from jaxperm._model._user_code import score
from jaxperm._tracing._indexable import tolerantly
from jaxperm._tracing._snapshot import in_either_width
from jaxperm.algorithms._annealed_population import chain_count
from jaxperm.algorithms._generation import Search
from jaxperm.algorithms._memetic import form_of
from jaxperm.algorithms._parameters import structure_of
from jaxperm.algorithms._sweeping import in_sweeps
from jaxperm.kernels._native import equations, work
from jaxperm.kernels.types import Batch

# A trip of a loop takes an accelerator about as long for all rows as it takes a core for so many.
_ROWS_PER_TRIP = 2**13
# Array elements that a core computes while an accelerator launches the kernels of a generation, or of a move.
_WORK_PER_GENERATION, _WORK_PER_MOVE, _WORK_PER_GENE = 2**26, 2**19, 32
_NODES_PER_ASSEMBLY, _SWAPS_PER_SWEEP = 2**13, 2**18
# Beyond this, the memory's speed limits a sweep, and not its launches.
_MOST_CORES_FOR_SWEEPS = 32
MOVED_TO_THE_CPU = (
    "the search ran on the CPU, since an estimate says that it would be slower on the accelerator. "
    'Set batching to "vmap" to use that anyway'
)


def suits_an_accelerator(search: Search) -> bool:
    return worth_in_cores(search) * len(search.batching.devices) > usable_cores()


def worth_in_cores(search: Search) -> float:
    """How many CPU cores it would take to keep up with one accelerator."""
    problem, algorithm, _ = search
    rows = chain_count(algorithm) if algorithm.improve_steps else algorithm.population
    if in_sweeps(algorithm) and algorithm.improve_steps and (rows_per_core := _rows_per_core(search)):
        return min(rows / rows_per_core, _MOST_CORES_FOR_SWEEPS)
    if algorithm.improve_steps or not problem._overrides("evaluate"):
        return rows / _ROWS_PER_TRIP
    length = problem.space.max_length
    names = [equation.primitive.name for equation in equations(_traced(score, problem, length))]
    if any(name in ("scan", "while") or name.endswith("callback") for name in names):
        return rows / _ROWS_PER_TRIP
    # The difference leaves out what is done with the data alone.
    one, two = (work(_traced(_score_rows, problem, count, length), 1) for count in (1, 2))
    return rows * (two - one + _WORK_PER_GENE * length) / _WORK_PER_GENERATION


def _score_rows(problem: BaseProblem, rows: Batch) -> Scores:
    return jax.vmap(partial(score, problem))(rows)


def _traced(function: Callable[..., Scores], problem: BaseProblem, *shape: int) -> Any:
    return tolerantly(
        lambda own: in_either_width(function, own, np.zeros(shape, np.int32)), problem
    ).program.jaxpr


def _rows_per_core(search: Search) -> float | None:
    form, length = form_of(search), search.problem.space.max_length
    if form == "tour":
        return _NODES_PER_ASSEMBLY / length
    if form not in ("chains", "front"):
        return search.problem.rows_per_core() if search.algorithm.local_search == "improve" else None
    structure = structure_of(search.algorithm)
    if structure.swaps:
        return _SWAPS_PER_SWEEP / length**2
    scores_whole = not any(structure.sums) and structure.scan is None
    return _WORK_PER_MOVE / max(1, structure.work) if scores_whole else None
