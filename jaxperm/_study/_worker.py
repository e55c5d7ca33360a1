"""A process that carries out one run after another, and so keeps what it has compiled."""

import contextlib
import dataclasses
import gc
import os
import pickle
import warnings
from functools import lru_cache
from typing import Any, NamedTuple

from jaxperm._support._background import finish_all
from jaxperm._support._errors import described
from jaxperm._support._worker_process import parent_pipes

CPUS_VARIABLE = "JAXPERM_STUDY_CPUS"


class Request(NamedTuple):
    problem: bytes
    settings: bytes
    seed: int
    facts: dict[str, Any]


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
    return result_text(dataclasses.replace(result, problem=request.facts["problem"], instance=instance))


if __name__ == "__main__":
    main()
