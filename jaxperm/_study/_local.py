"""The processes of this machine, as the places where a study runs."""

import os
from collections.abc import Hashable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any

import jax

from jaxperm._hardware._cards import alone_on, visible_cards
from jaxperm._hardware._cores import usable_cores
from jaxperm._study._hardware import Hardware
from jaxperm._study._runner import Outcome, Runner
from jaxperm._study._worker import CPUS_VARIABLE, Request
from jaxperm._support._errors import whole_number


class LocalSeats:
    """By default as many as the cores allow, or one for each GPU."""

    def __init__(self, hardware: Hardware, workers: int | None) -> None:
        cores, on_cpu = hardware.cores, hardware.device == "cpu" or jax.default_backend() == "cpu"
        usual = max(1, usable_cores() // cores) if on_cpu else jax.local_device_count()
        seats = range(usual if workers is None else whole_number("workers", workers, 1, 4096))
        self._runners = [
            Runner(hardware, _own_cpus(seat, len(seats), cores) if on_cpu else _own_gpu(seat))
            for seat in seats
        ]
        # A worker ends with the thread that started it, so each has one for good.
        self._threads = [ThreadPoolExecutor(1) for _ in seats]

    def seats(self) -> list[Hashable]:
        return list(range(len(self._runners)))

    def submit(self, seat: Any, request: Request) -> Future[Outcome]:
        return self._threads[seat].submit(self._runners[seat].run, request)

    def close(self) -> None:
        for runner in self._runners:
            runner.stop()
        for runner, thread in zip(self._runners, self._threads, strict=True):
            thread.shutdown(cancel_futures=True)
            runner.close()


def _own_cpus(seat: int, seats: int, cores: int) -> dict[str, str]:
    """If the study fills the machine, one worker's compiling must not slow another's timed run."""
    cpus = sorted(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else []
    is_full = seats * cores == len(cpus)
    return {CPUS_VARIABLE: ",".join(map(str, cpus[seat * cores :][:cores])) if is_full else ""}


def _own_gpu(seat: int) -> dict[str, str]:
    cards = visible_cards(jax.local_device_count())
    return alone_on(cards[seat % len(cards)]) if cards else {}
