"""Sets a search up from what the user asks for."""

import dataclasses
import time
from collections.abc import Callable, Iterable
from contextlib import suppress
from signal import SIGINT, SIGTERM
from typing import Any

from jaxperm._compiling._disk_cache import cache_folder
from jaxperm._compiling._identity import data_hash
from jaxperm._hardware import _hosts
from jaxperm._model._repair_policy import Repair
from jaxperm._model._result import Result
from jaxperm._model._stop import Stop
from jaxperm._model._validation import precision_for
from jaxperm._plans._completing import Starts, insertion_deadline
from jaxperm._plans._explanation import explainable
from jaxperm._plans._scorers import InLists
from jaxperm._precision._evaluation import Precision
from jaxperm._running import _start
from jaxperm._running._call import Call
from jaxperm._running._fallback import Fallback
from jaxperm._running._history import History
from jaxperm._running._host_loop import Callback, HostLoop
from jaxperm._running._progress_bar import progress_display
from jaxperm._running._run import Run
from jaxperm._running.card._beside import CardBeside
from jaxperm._running.checkpoints._checkpointer import Checkpointer
from jaxperm._running.checkpoints._migration import origin_of
from jaxperm._running.checkpoints._settings import Checkpoint
from jaxperm._support._errors import InputError, require_kind, whole_number
from jaxperm._support._interrupt import deferred_signals
from jaxperm.algorithms._on_lists import OnLists
from jaxperm.algorithms._parameters import NSGA2, Algorithm, Annealing
from jaxperm.algorithms._plan import limits_for
from jaxperm.algorithms._problem import Problem
from jaxperm.algorithms._toolkit import suited
from jaxperm.kernels import on_host
from jaxperm.repair._dispatcher import Dispatcher, dispatching, proof_of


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
    checkpoint: Checkpoint | None = None,
) -> Result:
    """Searches until a limit in `stop`, or Ctrl-C, and returns the best front found.

    Args:
        problem: An instance of a subclass of `Problem`.
        stop: Defaults to the preset's limits.
        algorithm: Parameters, or the name of one of the problem's presets.
        seed: A whole number from 0, from which every random choice follows.
        initial: Plans, sequences or an earlier result's solutions, which join the first population. A plan
            may lack nodes or have some that are gone.
        callback: Gets a `Progress` after every generation, and ends the search by returning True.
        progress: Whether to show progress on standard error.
        batching: "native" for a loop on each CPU core, "vmap" for whole arrays, or "auto", which
            starts on the cores and uses any GPU where that helps.
        repair: A policy for the problem's `repair`; True for the preset's, if it has one; or False.
        checkpoint: Where the search is saved, and whether it resumes from there.
    """
    options = algorithm, seed, initial, callback, progress, batching, repair, checkpoint
    result, history = searched(problem, stop, *options)
    functions = (
        history.examination.lists if history.examination and history.program.source is problem else None
    )
    lists = functions and InLists(history.program.problem, functions)
    # Naming them needs compiling too, so not if start-up has used all the time. `explain` can still do it.
    is_late = not result.generations and 0 < result.configuration["stop"].get("seconds", 0) < result.seconds
    names_faults = history.can_name_faults and not (result.compiling_cut_short or is_late)
    return explainable(result, problem, names_faults, lists)


def searched(
    problem: Problem,
    stop: Stop | None,
    algorithm: Algorithm | str,
    seed: int,
    initial: Iterable[Any],
    callback: Callback | None,
    progress: bool,
    batching: str,
    repair: Repair | bool,
    checkpoint: Checkpoint | None,
) -> tuple[Result, History]:
    started = time.perf_counter()
    call = Call.of(problem, algorithm, stop, batching, repair)
    policy, remarks = _applicable(call.preset.repair, call.request)
    seed = whole_number("seed", seed, 0, 2**64 - 1)
    require_kind("checkpoint", checkpoint, Checkpoint | None, 'like jaxperm.Checkpoint("run.ckpt")')
    require_kind("callback", callback, Callable | None, "a function that takes a jaxperm.Progress")
    encoded, stop = call.problem, call.preset.stop
    checkpointer = Checkpointer(checkpoint, seed, _origin(encoded, call.request)) if checkpoint else None
    signals = (SIGINT, SIGTERM) if checkpoint else (SIGINT,)
    cache_folder()

    def clock() -> float:
        return time.perf_counter() - started

    starts = Starts(encoded, insertion_deadline(started, stop.seconds))
    given = starts.of_all(initial)
    remarks += starts.notes
    with (
        on_host(),
        deferred_signals(*signals, then_terminate=True) as interrupted,
        _hosts.watching(call.placement.batching),
        progress_display(stop, progress) as show,
        dispatching(encoded, policy, seed, clock, stop) as dispatcher,
    ):
        pads = not (checkpointer and checkpointer.has_length(encoded.space.max_length))
        program = call.program(checkpointer.precision if checkpointer else Precision.NARROW, pads)
        # Hashed now, as large data would take the search past its deadline.
        instance = data_hash(encoded)
        gives_up = _start.impatience(stop, lambda: stop._deadline - clock(), interrupted, show)
        misled: Run | None = None
        distrusted: frozenset[int] = frozenset()
        # A search that 32 bits or a short cut have misled goes round again.
        while True:
            with precision_for(program.problem):
                examination, search, card = call.planned(program, instance, distrusted)
                if program.problem._is_relaxed and not isinstance(search.method, OnLists):
                    program = call.program(program.precision, pads := False)
                    continue
                history = misled.history if misled else History(program, search, instance)
                history.program, history.search, history.examination = program, search, examination
                limits = limits_for(search, stop)
                run = Run(history, limits, seed, clock, policy, exchanges=isinstance(card, CardBeside))
                fallback = Fallback(run, is_wanted=not given)
                if misled:
                    run.restart_from(misled)
                elif not _start.is_resumed(run, checkpointer, dispatcher, seed):
                    given = _start.with_heuristics(
                        run, [*given, *(examination.starts if examination else ())]
                    )
                    fallback.build_if_due()
                    if not _start.has_begun(run, given, fallback.watching(gives_up)):
                        cause = "interrupted" if interrupted.is_set() else "seconds"
                        built = fallback.sequences() if cause == "seconds" else []
                        result = _start.first_result(run, [*given, *built], cause, seed, remarks)
                        break
                loop = HostLoop(run, dispatcher, checkpointer, interrupted, card, fallback)
                if reason := loop.search(callback, show):
                    result = loop.result(reason, seed, [*remarks, *call.placement.notes])
                    break
            misled, when = loop.run, f"up to generation {history.generation}"
            history.stalled = 0
            if loop.is_misled:
                program = call.program(Precision.FINEST, pads)
                remarks.append(f"32 bits misled the search {when}; it went on in 64")
            else:
                distrusted |= loop.refuted
                remarks.append(f"a short cut misled the search {when}; it went on with `evaluate`")
        result = _with_repair(result, encoded, dispatcher)
    seconds = round(history.earlier_seconds + clock(), 4)
    return dataclasses.replace(result, problem=type(problem).__name__.lower(), seconds=seconds), history


def _applicable(policy: Repair | None, algorithm: Algorithm) -> tuple[Repair | None, list[str]]:
    """With a note if children cannot wait for their repair, as the policy asks."""
    is_plain = algorithm.name in (NSGA2.name, Annealing.name) and algorithm.islands == 1
    if not policy or not policy.evaluates or (is_plain and policy.synchronous and policy.share == 1):
        return policy, []
    return dataclasses.replace(policy, evaluates=False), [
        "children competed before their repair, since `evaluates` needs NSGA2 or Annealing without islands, "
        "and a synchronous repair with a share of 1"
    ]


def _origin(problem: Problem, algorithm: Algorithm) -> dict[str, Any]:
    presets = {"default": algorithm}
    for name, preset in problem.presets().items():
        with suppress(InputError):
            presets |= {} if preset.encoding else {name: suited(problem, preset.algorithm)}
    return origin_of(algorithm, presets)


def _with_repair(result: Result, problem: Problem, dispatcher: Dispatcher | None) -> Result:
    proof = proof_of(problem, dispatcher)
    return dataclasses.replace(
        result,
        optimal=proof._shows_optimal(result.front[0, 0].item() if result.feasible else None),
        lower_bound=proof.lower_bound,
        repair=dispatcher.account() if dispatcher else {},
        configuration=result.configuration | ({"repair": vars(dispatcher.policy)} if dispatcher else {}),
    )
