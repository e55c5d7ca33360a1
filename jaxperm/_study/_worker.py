"""A process that carries out one run after another, and so keeps what it has compiled."""

import contextlib
import dataclasses
import gc
import os
import pickle
import re
import warnings
from collections.abc import Hashable
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

from jaxperm._support._background import finish_all
from jaxperm._support._errors import described
from jaxperm._support._worker_process import parent_pipes

CPUS_VARIABLE, DEVICE_VARIABLE = "JAXPERM_STUDY_CPUS", "JAXPERM_STUDY_DEVICE"


class Request(NamedTuple):
    problem: bytes
    settings: bytes
    seed: int
    facts: dict[str, Any]
    shape: Hashable


def main() -> None:
    receive, send = parent_pipes()
    if cpus := os.environ.get(CPUS_VARIABLE):
        os.sched_setaffinity(0, map(int, cpus.split(",")))
    # As for the command line, tracing makes many lasting objects.
    gc.set_threshold(200_000)
    # A result has them among its notes.
    warnings.simplefilter("ignore")
    with contextlib.suppress(EOFError, BrokenPipeError):
        while True:
            request = Request(*receive())
            try:
                send((_result_text(request), None))
            except Exception as error:
                send((None, described(error)))
            send(None)


@lru_cache(maxsize=1)
def _prepared(problem: bytes, settings: bytes) -> tuple[Any, Any, Any]:
    """Compiles before the clock starts, or a run's budget would depend on what the process ran before."""
    from jaxperm._running._configuration import solved
    from jaxperm._study._hardware import Hardware

    Hardware(device=os.environ[DEVICE_VARIABLE]).require_device()
    configuration = pickle.loads(settings)
    encoded, preset = configuration.applied_to(pickle.loads(problem).opened())
    solved(encoded, dataclasses.replace(preset, stop=preset.stop._for_compiling()), configuration)
    return encoded, preset, configuration


def _result_text(request: Request) -> str:
    from jaxperm._model._result import result_text
    from jaxperm._running._configuration import solved

    problem, preset, configuration = _prepared(request.problem, request.settings)
    # A generation that the last run did not wait for must not take this one's time.
    finish_all()
    result = solved(problem, preset, dataclasses.replace(configuration, seed=request.seed))
    instance = request.facts["instance"] | result.instance
    name = request.facts["problem"]
    return result_text(dataclasses.replace(result, problem=name, instance=instance, peak_bytes=_peak_bytes()))


def _peak_bytes() -> int:
    """Unlike this figure, that of `getrusage` starts from the peak of the parent process."""
    with contextlib.suppress(OSError):
        for kilobytes in re.findall(rb"VmHWM:\s*(\d+)", Path("/proc/self/status").read_bytes()):
            return 1024 * int(kilobytes)
    return 0


if __name__ == "__main__":
    main()
