"""The host loop: it runs compiled chunks of generations, short enough to watch the clock and Ctrl-C."""

import dataclasses
import math
import time
from collections.abc import Callable, Iterable
from threading import Event
from typing import Any

from jaxperm._batching import Batching
from jaxperm._chunks import LONGEST_CHUNK
from jaxperm._errors import InputError, require_choice, warn_caller, whole_number
from jaxperm._files.results import to_json
from jaxperm._interrupt import deferred_interrupt
from jaxperm._problem import Preset, Problem
from jaxperm._progress_bar import Show, progress_display
from jaxperm._proof import Proof
from jaxperm._report import result_of, solutions_in
from jaxperm._result import Progress, Result
from jaxperm._run import Run
from jaxperm._stop import Stop
from jaxperm._validation import precision_for, validate
from jaxperm.algorithms._generation import Search
from jaxperm.algorithms._parameters import Algorithm
from jaxperm.algorithms._toolkit import suited
from jaxperm.repair._dispatcher import Dispatcher, dispatching
from jaxperm.repair._policy import Repair

_CHUNK_SECONDS = 0.1
Callback = Callable[[Progress], Any]


def solve(
    problem: Problem,
    stop: Stop | None = None,
    *,
    algorithm: Algorithm | str = "default",
    seed: int = 0,
    initial: Iterable[Any] = (),
    callback: Callback | None = None,
    progress: bool = False,
    batching: str = "auto",
    repair: Repair | bool = True,
) -> Result:
    """Searches until a limit in `stop`, or Ctrl-C, and returns the best front found.

    Args:
        stop: Defaults to the preset's limits.
        algorithm: Parameters, or the name of one of the problem's presets.
        initial: Sequences, or an earlier result's solutions, that join the first population.
        callback: Gets a `Progress` after every generation, and ends the search by returning True.
        progress: Whether to show progress on standard error.
        batching: "native" for a loop on each CPU core, "vmap" for whole arrays, or "auto".
        repair: A policy for the problem's `repair`; True for the preset's, if it has one; or False.
    """
    started = time.perf_counter()
    validate(problem)
    preset = _preset(problem, algorithm, stop, repair)
    encoded, policy = preset.encoding() if preset.encoding else problem, preset.repair
    validate(encoded)
    spared = int(policy.workers * policy.time_share) if policy and not policy.synchronous else 0
    search = Search(encoded, suited(encoded, preset.algorithm), Batching.named(batching).sparing(spared))
    seed = whole_number("seed", seed, 0, 2**64 - 1)

    def clock() -> float:
        return time.perf_counter() - started

    with (
        precision_for(encoded),
        deferred_interrupt() as interrupted,
        progress_display(preset.stop, progress) as show,
        dispatching(encoded, policy, seed, clock, _deadline(preset.stop)) as dispatcher,
    ):
        run = Run(search, preset.stop, seed, initial, clock, takes_arrivals=policy is not None)
        result = _result(run, dispatcher, _search(run, dispatcher, callback, show, interrupted), seed)
    return dataclasses.replace(result, problem=type(problem).__name__.lower(), seconds=round(clock(), 4))


def _preset(problem: Problem, algorithm: Algorithm | str, stop: Stop | None, repair: Repair | bool) -> Preset:
    if not isinstance(stop, Stop | None):
        raise InputError(f"stop must be a jaxperm.Stop, such as Stop(seconds=10), not {stop!r}")
    if not isinstance(repair, Repair | bool):
        raise InputError(f"repair must be a jaxperm.Repair, True or False, not {repair!r}")
    if isinstance(algorithm, Algorithm):
        inherits = repair is True and problem._repair_methods()
        default = Preset(algorithm, stop) if stop and not inherits else problem.presets()["default"]
        preset = Preset(algorithm, default.stop, repair=default.repair)
    else:
        presets = problem.presets()
        require_choice("preset", algorithm, presets)
        preset = presets[algorithm]
    policy = preset.repair if repair is True else repair or None
    return dataclasses.replace(preset, stop=stop or preset.stop, repair=policy)


def _deadline(stop: Stop) -> float:
    return math.inf if stop.seconds is None else stop.seconds


def _search(
    run: Run, dispatcher: Dispatcher | None, callback: Callback | None, show: Show, interrupted: Event
) -> str:
    """Returns why the search ended."""
    seconds_per_solution, chunk = _seconds_to_report_one(run), 0
    is_stepwise = callback or (dispatcher and dispatcher.policy.synchronous)

    def seconds_left() -> float:
        return _deadline(run.stop) - run.clock() - seconds_per_solution * run.history.latest.front_size

    while True:
        now = run.history.latest
        show(now)
        wish = callback(now) if callback else None
        if reason := run.limit_reached() or ("callback" if wish else None):
            return reason
        if dispatcher:
            dispatcher.send(run.offspring, run.state.archive)
        # Even with no time left, since the step then reaches the cache and the next run starts quickly.
        while not (interrupted.is_set() or run.is_compiled()):
            continue
        answers = dispatcher.awaited(interrupted, seconds_left)[: run.most_arrivals] if dispatcher else []
        if interrupted.is_set():
            return "interrupted"
        if _proof(run, dispatcher).shows_optimal(
            next(iter(now.best.values())) if now.violation == 0 else None
        ):
            return "optimal"
        if (left := seconds_left()) <= run.seconds_per_generation:
            return "seconds"
        affordable = int(min(left, _CHUNK_SECONDS) / run.seconds_per_generation) if chunk else 1
        chunk = 1 if is_stepwise else max(1, min(affordable, 4 * chunk, LONGEST_CHUNK))
        run.advance(chunk, left, answers)
        if dispatcher:
            dispatcher.credit(run.offspring, len(answers))
        # A generation of arrivals says little about the time that the next will take.
        chunk *= not answers


def _proof(run: Run, dispatcher: Dispatcher | None) -> Proof:
    return run.history.search.problem._proof().joined(dispatcher.proof if dispatcher else Proof())


def _result(run: Run, dispatcher: Dispatcher | None, reason: str, seed: int) -> Result:
    late, notes = (dispatcher.finish(), dispatcher.complaints()) if dispatcher else ([], [])
    for note in notes:
        warn_caller(note)
    if reason == "seconds" and run.history.generation == 0 and not late:
        notes.append("start-up used all the time, so this is the best of the first population")
    result = result_of(
        run.history, run.state.archive, stop=run.stop, reason=reason, seed=seed, notes=notes, late=late
    )
    proof = _proof(run, dispatcher)
    return dataclasses.replace(
        result,
        optimal=proof.shows_optimal(result.front[0, 0].item() if result.feasible else None),
        lower_bound=proof.lower_bound,
        repair=dispatcher.account() if dispatcher else {},
        configuration=result.configuration | ({"repair": vars(dispatcher.policy)} if dispatcher else {}),
    )


def _seconds_to_report_one(run: Run) -> float:
    """Also shows a fault in `decode` or `check` before the search, rather than after it."""
    timings = []
    # The first time may include imports and compilation.
    for _ in range(2):
        start = run.clock()
        (solution,) = solutions_in(run.history.search.problem, run.state.archive, limit=1)
        to_json(vars(solution))
        timings.append(run.clock() - start)
    return min(timings)
