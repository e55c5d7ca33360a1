"""Measures what a GPU gives, and writes the tables of docs/gpu.md as it goes. Needs no files and no network.

Without a card it rehearses: a CPU device stands in, and runs the vmap path.
"""

import argparse
import math
import os
import pickle
import shutil
import time
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing
from dataclasses import dataclass, field
from pathlib import Path
from threading import Timer
from typing import Any

from experiments._gpu_cases import DEFAULTS, Default, Width
from experiments._machine import describe
from experiments._pages import read_block, write_block
from experiments._workloads import GENETIC_ALGORITHMS
from jaxperm._hardware._batching import Batching
from jaxperm._hardware._cards import WITHOUT_PREALLOCATION
from jaxperm._hardware._cores import STAND_IN_VARIABLE, usable_cores
from jaxperm._support._worker_process import Process, ProcessEndedError

PAGE = Path(__file__).resolve().parents[1] / "docs" / "gpu.md"
REHEARSAL = "**A rehearsal: no GPU was used.** A CPU device stood in for the card."
# With XLA's usual command buffers, which hold no loops or branches.
_HOST_LOOPS = "--xla_gpu_enable_command_buffer=FUSION,CUBLAS,CUBLASLT,CUSTOM_CALL,CUDNN"
_MINUTES, _SECONDS_TO_START_AND_END = 8, 15
# Cases compile side by side, since each keeps about one core busy. Then they are timed one by one.
_CASES_PER_CORE, _SHARE_FOR_COMPILING = 2, 0.55


@dataclass
class Case:
    task: Width | Default
    flags: str = ""
    cells: dict[str, Any] = field(default_factory=dict)

    def ask(self, process: Process, request: Any, deadline: float) -> None:
        timer = Timer(min(deadline - time.perf_counter(), 10**6), process.kill)
        timer.start()
        try:
            for cells in process.answers(pickle.dumps(request), until=lambda message: message is None):
                self.cells |= cells
        except ProcessEndedError as error:
            self.cells["fault"] = "the time ran out" if time.perf_counter() >= deadline else str(error)
        finally:
            timer.cancel()

    def shown(self, name: str, form: str = ",.0f") -> str:
        value = self.cells.get(name)
        return "" if value is None else format(value, form if isinstance(value, float) else "")

    @property
    def fault(self) -> str | None:
        if self.cells.get("agrees") is False:
            return "the card and the cores disagree"
        return self.cells.get("fault") or (self.cells["outcome"] if self.cells.get("has_failed") else None)


def _cases(options: argparse.Namespace) -> list[Case]:
    """The most telling first, in case the time runs out."""
    largest, *others = sorted(options.populations, reverse=True)
    cases = [Case(Width(author, largest, options.seconds)) for author in options.papers]
    cases += [Case(Default(name, options.seconds)) for name in options.defaults]
    cases += [Case(Width(author, population)) for population in others for author in options.papers]
    return cases + [
        Case(Width(author, min(options.populations), has_cores=False), _HOST_LOOPS)
        for author in options.papers
    ]


def _table(head: Sequence[str], rows: Iterable[Sequence[Any]]) -> str:
    lines = [head, ["---"] * len(head), *rows]
    return "\n".join(f"| {' | '.join(str(cell).replace('|', '/') for cell in line)} |" for line in lines)


def _tables(cases: list[Case]) -> dict[str, str]:
    widths = [(case.task, case) for case in cases if isinstance(case.task, Width)]
    widths.sort(key=lambda pair: (list(GENETIC_ALGORITHMS).index(pair[0].author), pair[0].population))
    host_loops = {task[:2]: case for task, case in widths if case.flags}

    def speeds(task: Width, case: Case) -> list[str]:
        cores, card, other = case.cells.get("cores"), case.cells.get("card"), host_loops.get(task[:2])
        agrees = {True: "yes", False: "NO", None: ""}[case.cells.get("agrees")]
        return [
            *(task.author, f"{task.population:,}", case.shown("cores"), case.shown("card")),
            f"{card / cores:,.2f}" if cores and card else "",
            other.shown("card") if other else "",
            *(case.shown("compiling"), agrees),
        ]

    return {
        "widths": _table(
            ("Algorithm", "Population", "Cores", "Card", "Ratio", "Host's loops", "Compiling, s", "Agree"),
            (speeds(task, case) for task, case in widths if not case.flags),
        ),
        "choices": _table(
            ("Algorithm", "Generations", "Repairs", "The card"),
            (
                (task.author, *map(case.shown, ("generations", "repairs", "outcome")))
                for task, case in widths
                if task.seconds
            ),
        ),
        "defaults": _table(
            ("Problem", "Size", "Measure", "Cores alone", "With the card", "Gain", "The card"),
            (
                (
                    *(case.task.title, f"{DEFAULTS[case.task.title]:,}", case.shown("measure")),
                    *(case.shown("alone", ",.7g"), case.shown("helped", ",.7g")),
                    *(case.shown("gain", "+.2%"), case.shown("outcome")),
                )
                for case in cases
                if isinstance(case.task, Default)
            ),
        ),
    }


def _write(page: Path, machine: str, cases: list[Case], status: str) -> None:
    faults = [f"- {case.task.title}: {case.fault}" for case in cases if case.fault]
    write_block(page, "machine", "\n\n".join(filter(None, [f"{machine} {status}", "\n".join(faults)])))
    for name, table in _tables(cases).items():
        write_block(page, name, table)


def _options() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "--page", type=Path, default=PAGE, help="another file, which becomes a copy of that page"
    )
    parser.add_argument(
        "--minutes", type=float, help=f"the limit: {_MINUTES} with a card, none for a rehearsal"
    )
    parser.add_argument("--seconds", type=float, default=8, help="of each search")
    parser.add_argument("--populations", type=int, nargs="+", default=[1000, 10_000, 100_000])
    parser.add_argument("--papers", nargs="*", default=list(GENETIC_ALGORITHMS), choices=GENETIC_ALGORITHMS)
    parser.add_argument("--defaults", nargs="*", default=list(DEFAULTS), choices=DEFAULTS)
    return parser.parse_args()


def main() -> int:
    start, options, card = time.perf_counter(), _options(), Batching.named("auto")
    is_rehearsal = card.is_on_cpu
    machine = f"{describe()}. Each search had {options.seconds:g} s."
    machine = f"{REHEARSAL} {machine}" if is_rehearsal else f"{card.devices[0].device_kind}; {machine}"
    if not options.page.exists():
        shutil.copy(PAGE, options.page)
    elif is_rehearsal and not read_block(options.page, "machine").startswith(REHEARSAL):
        raise SystemExit(f"{options.page} has the figures of a real card. Give a rehearsal another --page")
    minutes = options.minutes or (math.inf if is_rehearsal else _MINUTES)
    deadline, cases = start + 60 * minutes - _SECONDS_TO_START_AND_END, _cases(options)
    environment = WITHOUT_PREALLOCATION | {"TF_CPP_MIN_LOG_LEVEL": "3"}
    if is_rehearsal:
        environment |= {STAND_IN_VARIABLE: "1", "JAX_NUM_CPU_DEVICES": str(usable_cores() + 1)}
    print(machine, flush=True)

    def report(case: Case | None) -> None:
        seconds = f"{time.perf_counter() - start:,.0f} s"
        _write(
            options.page,
            machine,
            cases,
            f"Unfinished after {seconds}." if case else f"The report took {seconds}.",
        )
        if case:
            print(f"{seconds}: {case.task.title}: {case.fault or 'done'}", flush=True)

    at_once = _CASES_PER_CORE * usable_cores()
    for first in range(0, len(cases), at_once):
        _measure(cases[first : first + at_once], environment, deadline, report)
    report(None)
    print(*(read_block(options.page, name) for name in ("machine", *_tables(cases))), sep="\n\n")
    return int(any(case.fault for case in cases))


def _measure(
    cases: list[Case], environment: dict[str, str], deadline: float, report: Callable[[Case], None]
) -> None:
    now = time.perf_counter()
    compiled_by = now + _SHARE_FOR_COMPILING * (deadline - now)
    with ThreadPoolExecutor(len(cases)) as pool, ExitStack() as stack:
        processes = []
        for case in cases:
            flags = {"XLA_FLAGS": f"{os.environ.get('XLA_FLAGS', '')} {case.flags}".strip()}
            processes.append(
                stack.enter_context(closing(Process("experiments._gpu_cases", environment | flags)))
            )
        list(pool.map(lambda case, process: case.ask(process, case.task, compiled_by), cases, processes))
        for case, process in zip(cases, processes, strict=True):
            if "fault" not in case.cells:
                case.ask(process, "your turn", deadline)
            # A card may still be at work for a search that has ended.
            process.close()
            report(case)


if __name__ == "__main__":
    raise SystemExit(main())
