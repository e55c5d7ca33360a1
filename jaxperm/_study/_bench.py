"""Carries out the jobs that a study's folder still lacks, and stores each result as it arrives."""

import os
import sys
import tempfile
import time
from collections import deque
from collections.abc import Callable, Collection, Hashable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import closing, contextmanager
from pathlib import Path

from jaxperm._hardware._cores import usable_cores
from jaxperm._model._result import Result
from jaxperm._study._cluster import ClusterSeats
from jaxperm._study._definition import Definition
from jaxperm._study._folder import Folder
from jaxperm._study._hardware import Hardware
from jaxperm._study._keys import OWN_CODE
from jaxperm._study._local import LocalSeats
from jaxperm._study._plan import Entry, Job, entries_of
from jaxperm._study._runner import Outcome
from jaxperm._study._worker import Request
from jaxperm._support._errors import InputError, described, located
from jaxperm._support._text import printable

_SECONDS_BETWEEN_LOOKS = 2.0
Seats = LocalSeats | ClusterSeats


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
        self, folder: Folder, seats: Callable[[Hardware], Seats], first: Hardware, progress: bool
    ) -> None:
        self._folder, self._seats, self._progress = folder, seats, progress
        self._hardware, self._places = first, seats(first)
        self.entries: list[Entry] = []

    def complete(self, jobs: Iterable[Job]) -> dict[str, str]:
        """Returns the errors of those that failed, by their keys."""
        missing = {job.key: job for job in jobs if not self._folder.has(job.key)}
        labels = {job.facts["problem"] for job in missing.values() if job.key.startswith(OWN_CODE)}
        self._folder.warn_of_untrusted_runs(labels)
        errors: dict[str, str] = {}
        for number, (job, (text, error), seconds) in enumerate(self._outcomes(missing.values()), 1):
            if text is not None:
                self._folder.store(job.key, text)
            else:
                errors[job.key] = str(error)
            state = f"failed: {error}" if error else f"{seconds:.1f} s"
            self.say(f"{number}/{len(missing)} {job.label}: {state}")
        return errors

    def _outcomes(self, jobs: Collection[Job]) -> Iterator[tuple[Job, Outcome, float]]:
        """The seats are laid out anew for each number of cores and each device."""
        for hardware in dict.fromkeys(job.hardware for job in jobs):
            if hardware != self._hardware:
                self._places.close()
                self._hardware, self._places = hardware, self._seats(hardware)
            yield from self._worked_off(Backlog(job for job in jobs if job.hardware == hardware))

    def _worked_off(self, backlog: Backlog) -> Iterator[tuple[Job, Outcome, float]]:
        running: dict[Future[Outcome], tuple[Hashable, Job, float]] = {}
        while backlog or running:
            busy = {seat for seat, _, _ in running.values()}
            for seat in self._places.seats():
                if backlog and seat not in busy:
                    job = backlog.next_for(seat)
                    request = Request(job.problem.read_bytes(), job.settings, job.seed, job.facts, job.shape)
                    running[self._places.submit(seat, request)] = seat, job, time.perf_counter()
            for future in wait(running, _SECONDS_BETWEEN_LOOKS, FIRST_COMPLETED).done:
                _, job, start = running.pop(future)
                yield job, _outcome(future), time.perf_counter() - start

    def close(self) -> None:
        self._places.close()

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
    wanted = [variant.hardware for variant in definition.variants]
    if scheduler is None:
        with located(definition.origin):
            _require_here(wanted)

    def seats(hardware: Hardware) -> Seats:
        return LocalSeats(hardware, workers) if scheduler is None else ClusterSeats(hardware, scheduler)

    bench = Bench(folder, seats, wanted[0], progress)
    with closing(bench), tempfile.TemporaryDirectory(prefix="jaxperm-") as scratch:
        bench.entries = entries_of(definition, folder.instances, Path(scratch))
        yield bench


def _require_here(wanted: list[Hardware]) -> None:
    for hardware in wanted:
        hardware.require_device()
    counts = {hardware.cores for hardware in wanted}
    if len(counts) > 1 and max(counts) > usable_cores():
        raise InputError(
            f"runs on {max(counts)} cores cannot be compared with others here, "
            f"since this process may use only {usable_cores()}"
        )
