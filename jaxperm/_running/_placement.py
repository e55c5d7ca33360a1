"""Whether a search is better off on an accelerator than on the CPU.

The thresholds come from `experiments.gpu_estimate`, and lean towards the CPU.
"""

import numpy as np

from jaxperm._hardware._cores import usable_cores
from jaxperm._model._user_code import score
from jaxperm._tracing._indexable import tolerantly
from jaxperm._tracing._snapshot import in_either_width
from jaxperm.algorithms._generation import Search
from jaxperm.algorithms._memetic import form_of
from jaxperm.algorithms._parameters import structure_of
from jaxperm.algorithms._sweeping import in_sweeps
from jaxperm.kernels._native import equations, work

# A trip of a loop takes an accelerator about as long for all rows as it takes a core for so many.
_ROWS_PER_TRIP = 2**11
# Array elements that a core computes while an accelerator launches the kernels of a generation, or of a move.
_WORK_PER_GENERATION, _WORK_PER_MOVE = 2**23, 2**16
_WORK_PER_GENE = 32
_SHORTEST_TOUR = 200
_ROWS_PER_SWEEP = 64
MOVED_TO_THE_CPU = (
    "the search ran on the CPU, since an estimate says that it would be slower on the accelerator. "
    'Set batching to "vmap" to use that anyway'
)


def suits_an_accelerator(search: Search) -> bool:
    problem, algorithm, _ = search
    cores, length = usable_cores(), problem.space.max_length
    rows = min(algorithm.population, algorithm.improve_limit if algorithm.improve_steps else 2**24)
    rows *= algorithm.islands
    if in_sweeps(algorithm) and _has_good_sweeps(search):
        return rows >= _ROWS_PER_SWEEP * cores
    if rows >= _ROWS_PER_TRIP * cores:
        return True
    if algorithm.improve_steps or not problem._overrides("evaluate"):
        return False
    jaxpr = tolerantly(
        lambda own: in_either_width(score, own, np.zeros(length, np.int32)), problem
    ).program.jaxpr
    has_loops = any(equation.primitive.name in ("scan", "while") for equation in equations(jaxpr))
    return not has_loops and rows * (work(jaxpr, 1) + _WORK_PER_GENE * length) >= _WORK_PER_GENERATION * cores


def _has_good_sweeps(search: Search) -> bool:
    form = form_of(search)
    if form == "tour":
        return search.problem.space.max_length >= _SHORTEST_TOUR
    if form not in ("chains", "front"):
        return search.problem.prefers_sweeps()
    structure = structure_of(search.algorithm)
    is_dear = bool(structure.unexplained) and structure.scan is None and structure.work >= _WORK_PER_MOVE
    return structure.swaps or is_dear
