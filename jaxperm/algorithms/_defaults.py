"""The request and the operators that suit a problem, when nobody has chosen any."""

from collections.abc import Collection
from typing import Any

import numpy as np

from jaxperm._model._problem import BaseProblem
from jaxperm._model._stop import Stop, UntilSettled
from jaxperm._model._user_code import score
from jaxperm._recognisers import _timetable
from jaxperm._recognisers._depots import recurring_depot
from jaxperm._tracing._indexable import tolerantly
from jaxperm._tracing._snapshot import in_either_width
from jaxperm.algorithms._parameters import NSGA2, Algorithm, Memetic
from jaxperm.kernels._native import work
from jaxperm.operators._bounds import has_fixed_counts
from jaxperm.operators._frame import Frame

# Array elements that one local search may compute: about a tenth of a second on a CPU core.
_WORK_PER_CHILD = 2**28
_MOST_MOVES = 2**15
# With fewer, measuring the scale of a move costs more than the moves gain.
LEAST_MOVES = 64


def default_request(problem: BaseProblem) -> tuple[Algorithm, Stop]:
    until_stagnant = Stop(stagnation=500, seconds=60)
    if problem.teamwork(False):
        return Memetic(), until_stagnant
    if problem._overrides("improve"):
        return NSGA2(population=64, improve_steps=problem.space.max_length), until_stagnant
    if not (problem.space.lists or recurring_depot(problem.space) or problem._follows_from_lists):
        program = _traced_scores(problem)
        if _affordable(problem, program) < LEAST_MOVES and not _timetable.may_be_one(problem, program):
            return NSGA2(), until_stagnant
    return Memetic(), UntilSettled(seconds=60)


def affordable_moves(problem: BaseProblem) -> int:
    """For one child, if each is scored by all of `evaluate`."""
    return _affordable(problem, _traced_scores(problem))


def _traced_scores(problem: BaseProblem) -> Any:
    blank = np.zeros(problem.space.max_length, np.int32)
    return tolerantly(lambda own: in_either_width(score, own, blank), problem).program


def _affordable(problem: BaseProblem, program: Any) -> int:
    length = problem.space.max_length
    return min(_WORK_PER_CHILD // (work(program.jaxpr, length) + 8 * length), 16 * length**2, _MOST_MOVES)


def automatic_operators(problem: BaseProblem) -> dict[str, tuple[str, ...]]:
    space, reordering = Frame(problem.space).core, ("displacement", "insertion", "inversion", "transpose")
    moves = (*reordering, "change-mode") if problem.space.modes else reordering
    usual: dict[str, tuple[str, ...]] = {"crossovers": ("ox", "pmx", "cx"), "mutations": moves}
    if not problem.takes_general_operators:
        return {kind: _own_among(getattr(problem, kind), names) for kind, names in usual.items()}
    if space is None or space.is_permutation:
        return usual
    recounting: tuple[str, ...] = () if has_fixed_counts(space) else ("insert", "remove")
    if recounting and space.min_length:
        # At one length, "remove" would be "replace" again.
        has_one_length = space.min_length == space.max_length
        recounting = ("insert", "replace") if has_one_length else ("insert", "remove", "replace")
    return {"crossovers": ("nbx", "obx", "ulx"), "mutations": (*moves, *recounting, "exchange-n-ids")}


def _own_among(own: Collection[str], usual: tuple[str, ...]) -> tuple[str, ...]:
    """A problem without any gets the usual names, and then an error that says why they cannot serve."""
    return usual if set(usual) <= set(own) else tuple(own) or usual
