"""`jaxperm solve`."""

import dataclasses
import hashlib
import sys
import time
import warnings
from argparse import Namespace
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from signal import SIGINT, SIGTERM
from typing import Any, NamedTuple

import jax

from jaxperm._compiling._disk_cache import cache_folder
from jaxperm._files.cache import fetch, keep
from jaxperm._files.tables import is_number
from jaxperm._files.writing import write_text
from jaxperm._model._result import Result, Solution, result_text, settings_in_use
from jaxperm._model._stop import Stop
from jaxperm._model._validation import validate
from jaxperm._plans._completing import Starts, insertion_deadline
from jaxperm._running._configuration import Configuration, changed_algorithm, read_configuration, solved
from jaxperm._running._history import delayed
from jaxperm._running._plugins import read_problem
from jaxperm._running._replan import replan
from jaxperm._running.checkpoints._settings import Checkpoint
from jaxperm._support._background import finish_all
from jaxperm._support._errors import InputError, Note
from jaxperm._support._interrupt import deferred_signals
from jaxperm._support._text import comma_list, counted, named_numbers, number, printable
from jaxperm.algorithms._parameters import Memetic
from jaxperm.algorithms._problem import Problem
from jaxperm.cli import _outputs
from jaxperm.cli._cluster import joined
from jaxperm.cli._plan_files import as_plan, plans_in

_SHOWN_SOLUTIONS = 10
_SECONDS_TO_EXIT = 0.1
_PINS = "pin_starts", "pin_nodes", "pin_lists"


def run(options: Namespace) -> int:
    checkpoint = _checkpoint(options)
    if not options.host:
        _outputs.require_fresh(options, options.config, options.replan, *options.initial)
    with joined(options):
        return _solve(options, settings_from(options), checkpoint)


def _solve(options: Namespace, settings: Configuration, checkpoint: Checkpoint | None) -> int:
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", UserWarning)
            problem = read_problem(options.plugin, options.file, options.own)
    finally:
        for warning in caught:
            warnings.showwarning(warning.message, warning.category, warning.filename, warning.lineno)
    validate(problem)
    if not options.host:
        _outputs.require_fit(options, problem)
    stop, search, notes = (_search_again if options.replan else _fresh_search)(options, problem, settings)
    instance = {"file": options.file.name, "path": str(options.file), "options": options.own}
    instance["sha256"] = _file_hash(options.file)
    reading = time.perf_counter() - options.started
    # Only a limit of 0 waits for the compiler.
    left = stop.seconds and max(1e-9, stop.seconds - reading - _SECONDS_TO_EXIT) if stop else None
    with deferred_signals(SIGTERM):
        result = search(
            stop and dataclasses.replace(stop, seconds=left), progress=not options.host, checkpoint=checkpoint
        )
        limits = result.configuration["stop"] | (
            {"seconds": stop.seconds} if stop and left is not None else {}
        )
        # Someone who presses Ctrl-C just as the search ends still gets the result.
        with deferred_signals(SIGINT):
            result = dataclasses.replace(
                delayed(result, reading),
                problem=options.problem,
                notes=(*(str(warning.message) for warning in caught), *notes, *result.notes),
                configuration=result.configuration | {"stop": limits},
                instance=instance | result.instance,
            )
            if not options.host:
                _write(result, problem, options)
                said = {str(warning.message) for warning in caught if warning.category is Note}
                print(_summary(result, said), *_whereabouts(result, options), sep="\n", flush=True)
    if result.compiling_cut_short and not options.hosts:
        _catch_up(f"{options.problem} {settings.preset}")
    return 0 if result.feasible else 1


class _Search(NamedTuple):
    stop: Stop | None
    run: Callable[..., Result]
    """Takes the limits, and the last arguments of `solve` by name."""
    notes: Sequence[str] = ()


def _fresh_search(options: Namespace, problem: Problem, settings: Configuration) -> _Search:
    if any(getattr(options, name) is not None for name in (*_PINS, "moved")):
        raise InputError("pins and --moved need the earlier plan. Give it with --replan")
    encoded, preset = settings.applied_to(problem)
    starts, initial = Starts(encoded, insertion_deadline(options.started, preset.stop.seconds)), []
    for path in options.initial:
        for at, stored in enumerate(plans_in(options, path, problem), 1):
            sequence = starts.of(f"{path}, solution {at}", as_plan(stored, {}))
            initial.append(Solution(True, {}, {}, sequence=tuple(sequence.tolist())))

    def search(stop: Stop, **others: Any) -> Result:
        return solved(encoded, dataclasses.replace(preset, stop=stop), settings, initial=initial, **others)

    return _Search(preset.stop, search, starts.notes)


def _search_again(options: Namespace, problem: Problem, settings: Configuration) -> _Search:
    if options.initial or settings.preset != "default":
        raise InputError(
            "--replan starts from its own plan with its own search, so it takes no --initial or preset"
        )
    first, *_ = plans_in(options, options.replan, problem)
    pins: dict[str, Any] = {name: comma_list(getattr(options, name) or "") for name in _PINS}
    moved = options.moved or "0"
    search = partial(
        replan,
        settings.preset_of(problem)[0],
        as_plan(first, {}),
        **pins,
        moved=float(moved) if is_number(moved) and "," not in moved else moved,
        algorithm=changed_algorithm(Memetic(), **settings.algorithm) if settings.algorithm else "default",
        seed=settings.seed,
        batching=settings.batching,
    )
    return _Search(Stop(**settings.stop) if settings.stop else None, search)


def _catch_up(search: str) -> None:
    """The second time that a limit cuts compiling short, it is finished. Or short runs would never search."""
    if (folder := cache_folder()) is None:
        return
    if fetch(mark := folder / f"late-{hashlib.sha256(ascii(search).encode()).hexdigest()}") is None:
        keep(mark, b"")
        return
    print(
        "jaxperm: the result is out. Compiling goes on for the next run; Ctrl-C skips that", file=sys.stderr
    )
    with suppress(KeyboardInterrupt, OSError):
        mark.unlink()
        finish_all()


def _checkpoint(options: Namespace) -> Checkpoint | None:
    if options.checkpoint is None:
        if options.resume or options.checkpoint_seconds is not None:
            raise InputError("--resume and --checkpoint-seconds need --checkpoint PATH")
        return None
    if options.checkpoint.resolve() in map(Path.resolve, options.outs):
        raise InputError(f"{options.checkpoint}: --out and --checkpoint must be different files")
    return Checkpoint(options.checkpoint, resume=options.resume, seconds=options.checkpoint_seconds)


def settings_from(options: Namespace) -> Configuration:
    stored = read_configuration(options.config) if options.config else Configuration()

    def given(*names: str) -> dict[str, object]:
        return {name: value for name in names if (value := getattr(options, name)) is not None}

    flags = given("preset", "seed", "ranked")
    if options.objectives is not None:
        flags["objectives"] = comma_list(options.objectives)
    algorithm = given("population", "islands")
    if options.hosts and "islands" not in algorithm | stored.algorithm:
        algorithm["islands"] = jax.device_count()
    settings = stored.overridden(flags, algorithm, given("seconds", "generations"))
    if options.hosts and options.hosts > 1 and settings.algorithm["islands"] == 1:
        raise InputError(f"{options.hosts} hosts need at least as many islands")
    return settings


def _file_hash(path: Path) -> str | None:
    """None for a pipe, which cannot be read again."""
    if not path.is_file():
        return None
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _write(result: Result, problem: Problem, options: Namespace) -> None:
    try:
        for out in options.outs:
            if _outputs.holds_one_plan(options, out):
                _outputs.write_plan(options, out, result.best, problem)
            else:
                write_text(out, result_text(result))
    except InputError as error:
        sys.stdout.write(result_text(result))
        raise InputError(f"{error}. The result went to standard output instead") from error


def _whereabouts(result: Result, options: Namespace) -> Iterator[str]:
    yield from (f"written to {printable(out)}" for out in options.outs)
    if not options.outs:
        yield "add --out RESULT.json to keep the plans"
    elif len(result.solutions) > 1 and all(_outputs.holds_one_plan(options, out) for out in options.outs):
        yield f"that is the first of {len(result.solutions):,} plans; add --out RESULT.json to keep them all"


def _in_brief(settings: dict[str, Any]) -> str:
    parts = [settings["name"], f"population {settings['population']:,}"]
    if steps := settings.get("improve_steps"):
        parts.append(f"{counted(steps, 'step')} of local search")
    return ", ".join(parts)


def _summary(result: Result, said: Collection[str]) -> str:
    found = counted(len(result.solutions), "feasible plan") if result.feasible else "nothing feasible"
    effort = f"{counted(result.generations, 'generation')}, {counted(result.evaluations, 'evaluation')}"
    lines = [
        f"{result.problem}: {found} in {result.seconds:.1f} s ({effort}; stop reason: {result.stop_reason})"
    ]
    shown = result.solutions[:_SHOWN_SOLUTIONS]
    lines += [f"  {named_numbers(solution.objectives)}" for solution in shown]
    if len(shown) < len(result.solutions):
        lines.append(f"  and {len(result.solutions) - len(shown):,} more")
    lines += [f"  fault: {printable(fault)}" for fault in result.best.faults]
    if result.optimal or result.lower_bound is not None:
        bound = "" if result.lower_bound is None else f"; the lower bound is {number(result.lower_bound)}"
        lines.append(f"{'proven' if result.optimal else 'not proven'} optimal{bound}")
    if account := result.repair:
        calls, gains = counted(account["calls"], "call"), counted(account["improvements"], "improvement")
        lines.append(f"repair: {calls} in {account['seconds']:.1f} s, {gains}")
    lines.append(f"algorithm: {_in_brief(settings_in_use(result))}")
    lines += [
        f"structure: {printable(name)} is {words}"
        for name, words in result.structure.get("found", {}).items()
    ]
    lines += [f"note: {printable(note)}" for note in result.notes if note not in said]
    return "\n".join(lines)
