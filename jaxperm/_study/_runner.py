"""Has runs carried out in a process apart, so that a crash costs one run and JAX gets just its share."""

import pickle
from collections.abc import Hashable
from typing import NamedTuple

from jaxperm._study._hardware import Hardware
from jaxperm._study._worker import DEVICE_VARIABLE, Request
from jaxperm._support._worker_process import Process, ProcessEndedError


class Outcome(NamedTuple):
    text: str | None
    """That of the result file."""
    error: str | None


class Runner:
    def __init__(self, hardware: Hardware, environment: dict[str, str]) -> None:
        own = {DEVICE_VARIABLE: hardware.device, "TF_CPP_MIN_LOG_LEVEL": "3"}
        self._environment = hardware.environment() | own | environment
        self._shape: Hashable = None
        self._process: Process | None = None
        self._is_stopped = False

    def run(self, request: Request) -> Outcome:
        """Tries twice, as the first process may have been killed from outside."""
        if self._process and request.shape != self._shape:
            # It has no code to share with this run, whose peak of memory is to be its own.
            self._process.close()
        self._shape, cause = request.shape, "the study was stopped"
        for _ in range(2):
            try:
                if not (self._is_stopped or (self._process and self._process.is_alive)):
                    self._process = Process("jaxperm._study._worker", self._environment)
                if self._process and not self._is_stopped:
                    (answer,) = self._process.answers(pickle.dumps(tuple(request)), lambda last: last is None)
                    return Outcome(*answer)
            except (ProcessEndedError, OSError) as error:
                cause = f"{error}, twice. If that code is -9, the memory has most likely run out"
        return Outcome(None, cause)

    def stop(self) -> None:
        """Safe from any thread."""
        self._is_stopped = True
        if self._process:
            self._process.kill()

    def close(self) -> None:
        self.stop()
        if self._process:
            self._process.close()
