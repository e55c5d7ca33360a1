"""Searches again from an earlier plan, of which parts may be pinned."""

import dataclasses
import time
from typing import Any

from jaxperm._compiling._compiler import seldom_collecting
from jaxperm._compiling._disk_cache import cache_folder
from jaxperm._compiling._identity import data_hash
from jaxperm._model._problem import BaseProblem
from jaxperm._model._result import Result, Solution, plain_number
from jaxperm._model._space import bounds_of, defect, node_count
from jaxperm._model._stop import Stop
from jaxperm._model._validation import validate
from jaxperm._plans._completing import Completer, changes_to, conforming, insertion_deadline
from jaxperm._plans._explanation import explainable
from jaxperm._plans._listing import Listing, Match, matched, sequence_of
from jaxperm._plans._opening import opened
from jaxperm._plans._pins import Pins, pins_of
from jaxperm._plans._revision import Revision
from jaxperm._plans._score import program_of
from jaxperm._precision._samples import Nodes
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


@seldom_collecting()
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
    room, limit = whole_number("room", room, 0, _MOST_ROOM), stop.seconds if stop else None
    with located("the earlier plan"):
        whole, listing = _in_lists(problem, earlier)
        match = matched(whole.space, listing)
    pins = pins_of(whole.space, listing, pin_starts, pin_nodes, pin_lists)
    revision, first, notes = _revision(whole, match, pins, moved, room, insertion_deadline(started, limit))
    spent = time.perf_counter() - started
    if not bounds_of(revision.space)[1][: node_count(revision.space)].any():
        algorithm, stop, limit = _NO_SEARCH, Stop(generations=0), None
    elif stop and limit:
        stop = dataclasses.replace(stop, seconds=max(limit - spent, 1e-9))
    options = algorithm, seed, [first], callback, progress, batching, False, checkpoint
    result, history = searched(revision, stop, *options)
    limits = result.configuration["stop"] | ({"seconds": limit} if limit else {})
    result = dataclasses.replace(
        delayed(result, spent),
        problem=type(problem).__name__.lower(),
        solutions=non_dominated(
            revision, [_of_the_whole(problem, whole, revision, one) for one in result.solutions]
        ),
        notes=(*notes, *result.notes),
        configuration=result.configuration | {"stop": limits, "moved": moved},
        instance={"data_sha256": data_hash(problem)},
    )
    return explainable(result, problem, history.can_name_faults)


@on_host()
def _revision(
    whole: BaseProblem, match: Match, pins: Pins, moved: float | str, room: int, deadline: float
) -> tuple[Revision, Nodes, list[str]]:
    """With its first sequence, and notes on how that differs from the earlier one."""
    cache_folder()
    revision = Revision(whole, match.rows, pins, moved, room)
    if not revision._shows_its_reads:
        # This looks for them in the whole problem instead.
        program_of(whole)
    completer = Completer(revision._relaxed() or revision, deadline, revision.space)
    kept = conforming(revision.space, revision.free_rows(match.rows))
    rows = completer.completed(kept)
    before, after = (revision.whole_rows(sequence_of(revision.space, one)) for one in (kept, rows))
    if fault := defect(whole.space, sequence_of(whole.space, after)):
        raise InputError(f"the pinned stops break a rule of the space: {fault}")
    notes = [*changes_to(whole.space, match, before, after), *completer.notes]
    return revision.starting_from(rows), sequence_of(revision.space, rows), notes


def _in_lists(problem: BaseProblem, earlier: Any) -> tuple[BaseProblem, Listing]:
    if (found := opened(problem, earlier, is_earlier=True)) is None:
        raise InputError(
            f"the plans of {type(problem).__name__} are not lists of stops, so they cannot be pinned"
        )
    return found


def _of_the_whole(
    problem: BaseProblem, whole: BaseProblem, revision: Revision, solution: Solution
) -> Solution:
    """Any checker has the last word."""
    sequence = sequence_of(whole.space, revision.whole_rows(solution.sequence))
    plan, objectives, faults = whole.decode(sequence), solution.objectives, solution.faults
    if verdict := problem.check(plan):
        values = revision.with_price(objectives | dict(verdict.objectives))
        objectives, faults = {name: plain_number(values[name]) for name in objectives}, tuple(verdict.faults)
    sequence = sequence if whole is problem else problem._sequence_of(plan)
    return Solution(not faults, objectives, plan, faults, tuple(sequence.tolist()))
