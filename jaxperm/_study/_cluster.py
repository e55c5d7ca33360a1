"""The threads of a Dask cluster, as the places where a study runs. They need no shared files."""

import contextlib
import logging
import threading
import warnings
from collections.abc import Hashable
from concurrent.futures import Future
from typing import Any

from jaxperm._hardware._cards import claimed_card
from jaxperm._study._hardware import Hardware
from jaxperm._study._runner import Outcome, Runner
from jaxperm._study._worker import Request
from jaxperm._support._errors import HostLostError, InputError, extra

_SECONDS_TO_CONNECT = 15
_NO_WORKER = (None, 0)
_runners: dict[tuple[int, str], tuple[Runner, contextlib.ExitStack]] = {}
"""On a Dask worker: for each of its threads and each study, with what ends it and frees its card."""


class ClusterSeats:
    def __init__(self, hardware: Hardware, address: str) -> None:
        distributed = extra("distributed", "dask", "--scheduler")
        self._hardware, self._address = hardware, address
        # It logs whole tracebacks for what is reported here in a line.
        logging.getLogger("distributed").setLevel(logging.CRITICAL)
        try:
            self._client = distributed.Client(address, timeout=_SECONDS_TO_CONNECT, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(f"no Dask scheduler answers at {address}: {error}") from error
        if self.seats() == [_NO_WORKER]:
            warnings.warn(
                f"the Dask scheduler at {address} has no workers yet, so the study waits", stacklevel=2
            )

    def seats(self) -> list[Hashable]:
        """Without workers, one run waits on the scheduler, which makes an adaptive cluster grow."""
        try:
            threads = self._client.nthreads()
        except Exception as error:
            raise self._lost() from error
        return [(worker, at) for worker, count in threads.items() for at in range(count)] or [_NO_WORKER]

    def submit(self, seat: Any, request: Request) -> Future[Outcome]:
        """If the worker is lost, Dask gives its run to another."""
        where = {"workers": [seat[0]], "allow_other_workers": True} if seat[0] else {}
        try:
            with warnings.catch_warnings():
                # The instance travels with each run, since data that is parked on a worker dies with it.
                warnings.filterwarnings("ignore", "Sending large graph")
                executor = self._client.get_executor(pure=False, **where)
                return executor.submit(_run, _Sealed(request, self._hardware), self._client.id)
        except Exception as error:
            raise self._lost() from error

    def close(self) -> None:
        with contextlib.suppress(Exception):
            self._client.run(_dismiss, self._client.id, on_error="ignore")
        self._client.close()

    def _lost(self) -> HostLostError:
        return HostLostError(f"the Dask scheduler at {self._address} is lost. Run the study again to go on")


class _Sealed:
    """Dask would search a tuple for keys and tasks of its own."""

    def __init__(self, request: Request, hardware: Hardware) -> None:
        self.request, self.hardware = request, hardware


def _run(sealed: _Sealed, study: str) -> Outcome:
    thread = threading.get_ident()
    if (thread, study) not in _runners:
        # What another study has left here may never be dismissed, if its client was killed.
        for key in [key for key in list(_runners) if key[0] == thread]:
            _runners.pop(key)[1].close()
        held = contextlib.ExitStack()
        card = {} if sealed.hardware.device == "cpu" else claimed_card(held)
        _runners[thread, study] = held.enter_context(contextlib.closing(Runner(sealed.hardware, card))), held
    return _runners[thread, study][0].run(sealed.request)


def _dismiss(study: str) -> None:
    for key in [key for key in list(_runners) if key[1] == study]:
        _runners.pop(key)[1].close()
