"""Shows progress on standard error: a bar on a terminal, and otherwise a line every few seconds."""

import math
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from jaxperm._model._result import Progress
from jaxperm._model._stop import Stop
from jaxperm._support._text import named_numbers

_SECONDS_BETWEEN_LINES = 5.0
_NOTICEABLE_SECONDS = 0.5
Show = Callable[[Progress | None], None]
"""None says that the search is waiting for the compiler."""


@contextmanager
def progress_display(stop: Stop, enabled: bool) -> Iterator[Show]:
    if not enabled:
        yield lambda now: None
    elif sys.stderr.isatty():
        with _bar(stop) as show:
            yield show
    else:
        yield _lines()


def _describe(now: Progress) -> str:
    front = f", {now.front_size} on the front" if len(now.best) > 1 else ""
    violation = "" if now.violation == 0 else ", nothing feasible yet"
    return f"generation {now.generation:,}: {named_numbers(now.best)}{front}{violation}"


def _lines() -> Show:
    due, noticed = 0.0, time.perf_counter() + _NOTICEABLE_SECONDS

    def show(now: Progress | None) -> None:
        nonlocal due, noticed
        if now is None:
            if time.perf_counter() > noticed:
                noticed = math.inf
                print("compiling", file=sys.stderr, flush=True)
        elif now.seconds >= due:
            due = now.seconds + _SECONDS_BETWEEN_LINES
            print(f"{now.seconds:6.1f} s  {_describe(now)}", file=sys.stderr, flush=True)

    return show


@contextmanager
def _bar(stop: Stop) -> Iterator[Show]:
    from rich import console, progress

    text = progress.TextColumn("{task.description}", markup=False)
    columns = progress.BarColumn(20), progress.TimeElapsedColumn(), text
    terminal = console.Console(stderr=True)
    with progress.Progress(*columns, console=terminal, transient=True, redirect_stdout=False) as bar:
        task = bar.add_task("compiling", total=None)

        def show(now: Progress | None) -> None:
            if now is None:
                bar.update(task, description="compiling")
                return
            budgets = (
                (now.seconds, stop.seconds),
                (now.generation, stop.generations),
                (now.evaluations, stop.evaluations),
            )
            used = [spent / limit for spent, limit in budgets if limit]
            bar.update(
                task, description=_describe(now), completed=max(used, default=0), total=1 if used else None
            )

        yield show
