"""Searches again from an earlier plan, of which parts may be pinned."""

import dataclasses
import time
from typing import Any

from jaxperm._compiling._disk_cache import cache_folder
from jaxperm._compiling._identity import data_hash
from jaxperm._model._problem import BaseProblem
from jaxperm._model._result import Result, Solution, plain_number
from jaxperm._model._space import bounds_of, defect, node_count
from jaxperm._model._stop import Stop
from jaxperm._model._validation import validate
from jaxperm._plans._completing import Completer, changes_to, conforming
from jaxperm._plans._explanation import explainable
from jaxperm._plans._listing import Listing, matched, sequence_of
from jaxperm._plans._opening import opened
from jaxperm._plans._pins import pins_of
from jaxperm._plans._revision import MOVED, TOTAL, Revision
from jaxperm._plans._score import program_of
from jaxperm._running._history import delayed
from jaxperm._running._host_loop import Callback
from jaxperm._running._solutions import non_dominated
from jaxperm._running._solve import searched
from jaxperm._running.checkpoints._settings import Checkpoint
from jaxperm._support._backend import require_own_process
from jaxperm._support._errors import (
    InputError,
    located,
    real_number,
    require_choice,
    require_kind,
    whole_number,
)
from jaxperm.algorithms._parameters import NSGA2, Algorithm
from jaxperm.algorithms._problem import Problem
from jaxperm.kernels import on_host

_NO_SEARCH = NSGA2(population=2, crossovers=(), mutations=())
_MOST_ROOM = 10**6


def replan(
    problem: Problem,
    earlier: Any,
    stop: Stop | None = None,
    *,
    pin_starts: Any = (),
    pin_nodes: Any = (),
    pin_lists: Any = (),
    moved: float | str = 0,
    room: int = 0,
    algorithm: Algorithm | str = "default",
    seed: int = 0,
    callback: Callback | None = None,
    progress: bool = False,
    batching: str = "auto",
    checkpoint: Checkpoint | None = None,
) -> Result:
    """Searches from an `earlier` plan, whose nodes and lists are matched to the problem's by label.

    Nodes that are gone are dropped, and new ones start at their cheapest places. Each solution also tells how
    many stops it has "moved". The last six arguments are those of `solve`.

    Args:
        problem: Today's instance: a problem of your own, or one of routing.
        earlier: A plan in any form that `explain` takes.
        stop: The limits.
        pin_starts: Nodes. The list of each stays as it was, up to and including that node.
        pin_nodes: Nodes that stay on their lists, in any place. A dict gives each a list of your choice.
        pin_lists: Lists that stay just as they were.
        moved: What each moved stop adds to the first objective, or "objective" to search for a front.
        room: A `ListProblem` is compiled for at least so many nodes.
    """
    started = time.perf_counter()
    require_own_process()
    validate(problem)
    require_kind("stop", stop, Stop | None, "a jaxperm.Stop, such as Stop(seconds=10)")
    if isinstance(moved, str):
        require_choice("way to count moved stops", moved, ["objective"])
    else:
        moved = real_number("the price of a moved stop", moved, 0)
    room, seconds = whole_number("room", room, 0, _MOST_ROOM), stop and stop.seconds
    cache_folder()
    with on_host():
        with located("the earlier plan"):
            whole, listing = _in_lists(problem, earlier)
            match = matched(space := whole.space, listing)
        pins = pins_of(space, listing, pin_starts, pin_nodes, pin_lists)
        revision = Revision(whole, match.rows, pins, moved, room)
        if not revision._shows_its_reads:
            program_of(whole)
        kept = conforming(revision.space, revision.free_rows(match.rows))
        completer = Completer(revision._relaxed() or revision, revision.space)
        rows = completer.completed(kept, lambda: not seconds or time.perf_counter() - started < seconds)
    before, after = (revision.whole_rows(sequence_of(revision.space, one)) for one in (kept, rows))
    if fault := defect(space, sequence_of(space, after)):
        raise InputError(f"the pinned stops break a rule of the space: {fault}")
    if not bounds_of(revision.space)[1][: node_count(revision.space)].any():
        algorithm, stop = _NO_SEARCH, Stop(generations=0)
    spent = time.perf_counter() - started
    if stop and stop.seconds:
        stop = dataclasses.replace(stop, seconds=max(stop.seconds - spent, 1e-9))
    first = Solution(True, {}, revision.space.decode(sequence_of(revision.space, rows)))
    result, _ = searched(
        revision.starting_from(rows),
        stop,
        algorithm,
        seed,
        [first],
        callback,
        progress,
        batching,
        False,
        checkpoint,
    )
    solutions = [_of_the_whole(problem, whole, revision, one, moved) for one in result.solutions]
    limits = result.configuration["stop"] | (
        {"seconds": seconds} if seconds and stop and stop.seconds else {}
    )
    result = dataclasses.replace(
        delayed(result, spent),
        problem=type(problem).__name__.lower(),
        solutions=non_dominated(revision, solutions),
        notes=(*changes_to(space, match, before, after), *result.notes),
        configuration=result.configuration | {"stop": limits, "moved": moved},
        instance={"data_sha256": data_hash(problem)},
    )
    return explainable(result, problem)


def _in_lists(problem: BaseProblem, earlier: Any) -> tuple[BaseProblem, Listing]:
    if (found := opened(problem, earlier, is_earlier=True)) is None:
        raise InputError(
            f"the plans of {type(problem).__name__} are not lists of stops, so they cannot be pinned"
        )
    return found


def _of_the_whole(
    problem: BaseProblem, whole: BaseProblem, revision: Revision, solution: Solution, moved: float | str
) -> Solution:
    """Any checker has the last word."""
    sequence = sequence_of(whole.space, revision.whole_rows(solution.sequence))
    plan, objectives, faults = whole.decode(sequence), dict(solution.objectives), solution.faults
    if verdict := problem.check(plan):
        first = next(iter(problem.searched))
        objectives |= {name: plain_number(value) for name, value in verdict.objectives.items()}
        if not isinstance(moved, str) and moved > 0 and objectives[first] is not None:
            objectives[TOTAL] = objectives[first] + objectives[MOVED] * (
                moved if problem.searched[first] == "min" else -moved
            )
        faults = tuple(verdict.faults)
    sequence = sequence if whole is problem else problem._sequence_of(plan)
    return Solution(not faults, objectives, plan, faults, tuple(sequence.tolist()))
