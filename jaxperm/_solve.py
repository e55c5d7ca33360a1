"""The host loop: it runs compiled chunks of generations, short enough to watch the clock and Ctrl-C."""

import dataclasses
import math
import time
from collections.abc import Callable, Iterable
from threading import Event
from typing import Any

from jaxperm._batching import Batching
from jaxperm._chunks import LONGEST_CHUNK
from jaxperm._errors import InputError, require_choice, whole_number
from jaxperm._files.results import to_json
from jaxperm._interrupt import deferred_interrupt
from jaxperm._problem import Preset, Problem
from jaxperm._progress_bar import Show, progress_display
from jaxperm._report import result_of, solutions_in
from jaxperm._result import Progress, Result
from jaxperm._run import Run
from jaxperm._stop import Stop
from jaxperm._validation import precision_for, validate
from jaxperm.algorithms._generation import Search
from jaxperm.algorithms._parameters import Algorithm
from jaxperm.algorithms._toolkit import suited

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
) -> Result:
    """Searches until a limit in `stop`, or Ctrl-C, and returns the best front found.

    Args:
        stop: Defaults to the preset's limits.
        algorithm: Parameters, or the name of one of the problem's presets.
        initial: Sequences, or an earlier result's solutions, that join the first population.
        callback: Gets a `Progress` after every generation, and ends the search by returning True.
        progress: Whether to show progress on standard error.
        batching: "native" for a loop on each CPU core, "vmap" for whole arrays, or "auto".
    """
    started = time.perf_counter()
    validate(problem)
    preset = _preset(problem, algorithm, stop)
    encoded = preset.encoding() if preset.encoding else problem
    validate(encoded)
    search = Search(encoded, suited(encoded, preset.algorithm), Batching.named(batching))
    seed = whole_number("seed", seed, 0, 2**64 - 1)
    with (
        precision_for(encoded),
        deferred_interrupt() as interrupted,
        progress_display(preset.stop, progress) as show,
    ):
        run = Run(search, preset.stop, seed, initial, lambda: time.perf_counter() - started)
        reason = _search(run, callback, show, interrupted)
        is_late = reason == "seconds" and run.history.generation == 0
        notes = ["start-up used all the time, so this is the best of the first population"] if is_late else []
        result = result_of(
            run.history, run.state.archive, stop=run.stop, reason=reason, seed=seed, notes=notes
        )
    return dataclasses.replace(result, problem=type(problem).__name__.lower(), seconds=round(run.clock(), 4))


def _preset(problem: Problem, algorithm: Algorithm | str, stop: Stop | None) -> Preset:
    if not isinstance(stop, Stop | None):
        raise InputError(f"stop must be a jaxperm.Stop, such as Stop(seconds=10), not {stop!r}")
    if isinstance(algorithm, Algorithm):
        return Preset(algorithm, stop or problem.presets()["default"].stop)
    presets = problem.presets()
    require_choice("preset", algorithm, presets)
    return dataclasses.replace(presets[algorithm], stop=stop or presets[algorithm].stop)


def _search(run: Run, callback: Callback | None, show: Show, interrupted: Event) -> str:
    """Returns why the search ended."""
    deadline = math.inf if run.stop.seconds is None else run.stop.seconds
    seconds_per_solution = _seconds_to_report_one(run)
    chunk = 0
    while True:
        show(run.history.latest)
        wish = callback(run.history.latest) if callback else None
        if reason := run.limit_reached() or ("callback" if wish else None):
            return reason
        # Even with no time left, since the step then reaches the cache and the next run starts quickly.
        while not (interrupted.is_set() or run.is_compiled()):
            continue
        if interrupted.is_set():
            return "interrupted"
        left = deadline - run.clock() - seconds_per_solution * run.history.latest.front_size
        if left <= run.seconds_per_generation:
            return "seconds"
        affordable = (
            int(min(left, _CHUNK_SECONDS) / run.seconds_per_generation) if chunk and not callback else 1
        )
        chunk = max(1, min(affordable, 4 * chunk, LONGEST_CHUNK))
        run.advance(chunk, left)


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
