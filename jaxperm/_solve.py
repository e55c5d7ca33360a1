"""Sets a search up from what the user asks for."""

import dataclasses
import time
from collections.abc import Callable, Iterable
from signal import SIGINT, SIGTERM
from typing import Any

from jaxperm import _hosts
from jaxperm._batching import Batching
from jaxperm._checkpoint import Checkpoint
from jaxperm._errors import InputError, require_choice, require_kind, whole_number
from jaxperm._host_loop import Callback, HostLoop
from jaxperm._interrupt import deferred_signals
from jaxperm._keeper import Keeper
from jaxperm._memory import fitted
from jaxperm._problem import Preset, Problem
from jaxperm._progress_bar import progress_display
from jaxperm._result import Result
from jaxperm._run import Run
from jaxperm._stop import Stop
from jaxperm._validation import listed_initial, precision_for, validate
from jaxperm.algorithms._generation import Search
from jaxperm.algorithms._parameters import Algorithm, settings_of
from jaxperm.algorithms._toolkit import suited
from jaxperm.repair._dispatcher import dispatching
from jaxperm.repair._policy import Repair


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
        stop: Defaults to the preset's limits.
        algorithm: Parameters, or the name of one of the problem's presets.
        initial: Sequences, or an earlier result's solutions, that join the first population.
        callback: Gets a `Progress` after every generation, and ends the search by returning True.
        progress: Whether to show progress on standard error.
        batching: "native" for a loop on each CPU core, "vmap" for whole arrays, or "auto".
        repair: A policy for the problem's `repair`; True for the preset's, if it has one; or False.
        checkpoint: Where the search is saved, and whether it resumes from there.
    """
    started = time.perf_counter()
    validate(problem)
    preset = _preset(problem, algorithm, stop, repair)
    search, policy = _planned(problem, preset, batching), preset.repair
    seed = whole_number("seed", seed, 0, 2**64 - 1)
    require_kind("checkpoint", checkpoint, Checkpoint | None, 'like jaxperm.Checkpoint("run.ckpt")')
    require_kind("callback", callback, Callable | None, "a function that takes a jaxperm.Progress")

    def clock() -> float:
        return time.perf_counter() - started

    with (
        deferred_signals(SIGINT, *[SIGTERM] * bool(checkpoint), then_terminate=True) as interrupted,
        precision_for(search.problem),
        _hosts.watching(search.batching),
        progress_display(preset.stop, progress) as show,
        dispatching(search.problem, policy, seed, clock, preset.stop) as dispatcher,
    ):
        run = Run(search, preset.stop, seed, clock, takes_arrivals=policy is not None)
        keeper = Keeper(checkpoint, run, dispatcher, seed) if checkpoint else None
        _start(run, keeper, listed_initial(initial), seed)
        result = HostLoop(run, dispatcher, keeper, interrupted).result(callback, show, seed)
    seconds = round(run.history.earlier_seconds + clock(), 4)
    return dataclasses.replace(result, problem=type(problem).__name__.lower(), seconds=seconds)


def _preset(problem: Problem, algorithm: Algorithm | str, stop: Stop | None, repair: Repair | bool) -> Preset:
    require_kind("stop", stop, Stop | None, "a jaxperm.Stop, such as Stop(seconds=10)")
    require_kind("repair", repair, Repair | bool, "a jaxperm.Repair, True or False")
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


def _planned(problem: Problem, preset: Preset, path: str) -> Search:
    """Chooses the devices."""
    encoded, policy = preset.encoding() if preset.encoding else problem, preset.repair
    validate(encoded)
    algorithm = suited(encoded, preset.algorithm)
    spared = int(policy.workers * policy.time_share) if policy and not policy.synchronous else 0
    batching = Batching.named(path).shared_by(algorithm.islands, spared)
    if policy and _hosts.spans_hosts(batching):
        raise InputError("repair cannot run across hosts. Set `repair` to false, or use one host")
    return fitted(Search(encoded, algorithm, batching))


def _start(run: Run, keeper: Keeper | None, initial: Iterable[Any], seed: int) -> None:
    history, limits = run.history, vars(run.stop) | {"seconds": run.stop.seconds is not None}
    _hosts.require_agreement(
        run.batching,
        instance=(history.data_hash, history.search.problem.searched),
        settings=settings_of(history.search.algorithm) | {"seed": seed, "checkpoint": bool(keeper)},
        limits=limits,
    )
    is_resumed = keeper is not None and keeper.restore()
    _hosts.require_agreement(
        run.batching, checkpoint=f"generation {history.generation}" if is_resumed else None
    )
    if not is_resumed:
        run.begin(initial)
