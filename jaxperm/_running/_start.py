"""Starts a search. If the time is up before it has a first population, the host has a plan of its own."""

from collections.abc import Callable
from dataclasses import replace
from threading import Event
from typing import Any

import numpy as np

from jaxperm._compiling._program import Program
from jaxperm._hardware import _hosts
from jaxperm._model._result import Result
from jaxperm._model._stop import Stop
from jaxperm._model._validation import listed_initial
from jaxperm._precision._samples import random_sample
from jaxperm._running._history import History
from jaxperm._running._progress_bar import Show
from jaxperm._running._run import Run
from jaxperm._running._solutions import result_of
from jaxperm._running._threads import has_same_settings, in_background
from jaxperm._running.checkpoints._checkpointer import Checkpointer
from jaxperm._support._background import ends_before
from jaxperm.algorithms._parameters import settings_of
from jaxperm.repair._dispatcher import Dispatcher

_SAMPLES = 4
FILL_THE_CACHE = "A longer search, or `jaxperm cache fill`, compiles it for the next ones"


def impatience(
    stop: Stop, seconds_left: Callable[[], float], interrupted: Event, show: Show
) -> Callable[[], bool]:
    """Whether to stop waiting for the compiler. No search can keep a limit of 0, so that asks to compile."""

    def gives_up() -> bool:
        show(None)
        return interrupted.is_set() or (stop.seconds != 0 and seconds_left() <= 0)

    return gives_up


def is_resumed(run: Run, checkpointer: Checkpointer | None, dispatcher: Dispatcher | None, seed: int) -> bool:
    """Also makes sure that all hosts run the same search."""
    history, limits = run.history, vars(run.stop) | {"seconds": run.stop.seconds is not None}
    _hosts.require_agreement(
        run.batching,
        instance=(history.data_hash, history.search.problem.searched),
        code=run.program.scoring_identity,
        settings=settings_of(history.search.algorithm) | {"seed": seed, "checkpoint": bool(checkpointer)},
        limits=limits,
    )
    goes_on = checkpointer is not None and checkpointer.restore(run, dispatcher)
    _hosts.require_agreement(run.batching, checkpoint=f"generation {history.generation}" if goes_on else None)
    return goes_on


def with_heuristics(run: Run, initial: list[Any]) -> list[Any]:
    source = run.program.source
    built = [source.heuristics[name](source) for name in run.history.search.algorithm.heuristics]
    return [*initial, *listed_initial(source, built)]


def has_begun(run: Run, given: list[Any], gives_up: Callable[[], bool]) -> bool:
    """If not, compiling goes on in the background, so that a later search finds its code."""
    program = run.program
    has_plan = given or program.source.heuristics or _starts_at_random(run)
    if (
        not has_plan
        or program.calls_users_python
        or _hosts.spans_hosts(run.batching)
        or not has_same_settings()
    ):
        run.begin(given)
    else:
        run.is_abandoned = not ends_before(in_background(lambda: run.begin(given)), gives_up)
    return not run.is_abandoned


def _starts_at_random(run: Run) -> bool:
    source = run.program.source
    return run.program.moves_freely and not (source._overrides("construct") or source._overrides("sample"))


def first_result(run: Run, given: list[Any], reason: str, seed: int, remarks: list[str]) -> Result:
    """From the given sequences and the problem's first heuristic, or else from a few random ones."""
    sequences = [*given, *_first_heuristic(run.program)]
    rng, space = np.random.default_rng(seed), run.program.source.space
    sequences = sequences or [random_sample(space, rng) for _ in range(_SAMPLES)]
    history = History(run.program, run.history.search, run.history.data_hash, 0, len(sequences))
    note = f"start-up used all the time, so this is a first plan from before the search. {FILL_THE_CACHE}"
    note = note if reason == "seconds" else "this is a first plan from before the search"
    result = result_of(
        history, None, None, stop=run.stop, reason=reason, seed=seed, notes=[note, *remarks], late=sequences
    )
    first = history.first_entry(result.solutions, run.clock())
    return replace(result, history=(first,), compiling_cut_short=reason == "seconds")


def _first_heuristic(program: Program) -> list[Any]:
    source = program.source
    return listed_initial(source, [build(source) for build in list(source.heuristics.values())[:1]])
