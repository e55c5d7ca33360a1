"""Carries out the jobs that a study's folder still lacks, and stores each result as it arrives."""

import os
import sys
import tempfile
import time
from collections import deque
from collections.abc import Hashable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import closing, contextmanager
from pathlib import Path

from jaxperm._model._result import Result
from jaxperm._study._cluster import ClusterSeats
from jaxperm._study._definition import Definition
from jaxperm._study._folder import Folder
from jaxperm._study._keys import OWN_CODE
from jaxperm._study._local import LocalSeats
from jaxperm._study._plan import Entry, Job, entries_of
from jaxperm._study._runner import Outcome
from jaxperm._study._worker import Request
from jaxperm._support._errors import InputError, described
from jaxperm._support._text import printable

_SECONDS_BETWEEN_LOOKS = 2.0


class Backlog:
    """A seat keeps to one shape of job, and shares another's only when no shape is left to itself."""

    def __init__(self, jobs: Iterable[Job]) -> None:
        self._by_shape: dict[Hashable, deque[Job]] = {}
        self._latest: dict[Hashable, Hashable] = {}
        for job in jobs:
            self._by_shape.setdefault(job.shape, deque()).append(job)

    def __bool__(self) -> bool:
        return bool(self._by_shape)

    def next_for(self, seat: Hashable) -> Job:
        if (shape := self._latest.get(seat)) not in self._by_shape:
            taken = set(self._latest.values())
            untouched = (shape for shape in self._by_shape if shape not in taken)
            shape = next(untouched, None) or max(self._by_shape, key=lambda one: len(self._by_shape[one]))
        self._latest[seat], job = shape, self._by_shape[shape].popleft()
        if not self._by_shape[shape]:
            del self._by_shape[shape]
        return job


class Bench:
    def __init__(
        self, entries: list[Entry], folder: Folder, places: LocalSeats | ClusterSeats, progress: bool
    ) -> None:
        self.entries, self._folder, self._places, self._progress = entries, folder, places, progress

    def complete(self, jobs: Iterable[Job]) -> dict[str, str]:
        """Returns the errors of those that failed, by their keys."""
        missing = {job.key: job for job in jobs if not self._folder.has(job.key)}
        labels = {job.facts["problem"] for job in missing.values() if job.key.startswith(OWN_CODE)}
        self._folder.warn_of_untrusted_runs(labels)
        backlog, errors, ended = Backlog(missing.values()), {}, 0
        running: dict[Future[Outcome], tuple[Hashable, Job, float]] = {}
        while backlog or running:
            busy = {seat for seat, _, _ in running.values()}
            for seat in self._places.seats():
                if backlog and seat not in busy:
                    job = backlog.next_for(seat)
                    request = Request(job.problem.read_bytes(), job.settings, job.seed, job.facts)
                    running[self._places.submit(seat, request)] = seat, job, time.perf_counter()
            for future in wait(running, _SECONDS_BETWEEN_LOOKS, FIRST_COMPLETED).done:
                (_, job, start), (text, error), ended = running.pop(future), _outcome(future), ended + 1
                if text is not None:
                    self._folder.store(job.key, text)
                else:
                    errors[job.key] = str(error)
                state = f"failed: {error}" if error else f"{time.perf_counter() - start:.1f} s"
                self.say(f"{ended}/{len(missing)} {job.label}: {state}")
        return errors

    def result(self, job: Job) -> Result:
        return Result.load(self._folder.run_file(job.key))

    def say(self, line: str) -> None:
        if self._progress:
            print(printable(line), file=sys.stderr, flush=True)


def _outcome(future: Future[Outcome]) -> Outcome:
    try:
        return future.result()
    except Exception as error:
        return Outcome(None, described(error))


@contextmanager
def bench_for(
    definition: Definition, folder: Folder, workers: int | None, scheduler: str | None, progress: bool
) -> Iterator[Bench]:
    if workers is not None and scheduler is not None:
        raise InputError("a Dask cluster has its own workers, so give either --workers or --scheduler")
    # Or the first process to touch a GPU would keep most of its memory from the others.
    os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")
    cores = definition.cores
    places = LocalSeats(cores, workers) if scheduler is None else ClusterSeats(cores, scheduler)
    with closing(places), tempfile.TemporaryDirectory(prefix="jaxperm-") as scratch:
        yield Bench(entries_of(definition, folder.instances, Path(scratch)), folder, places, progress)
