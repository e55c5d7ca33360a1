"""A worker process, from both ends. Its pipes carry pickles, which only the two of them write."""

import contextlib
import ctypes
import os
import pickle
import signal
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from threading import Lock, Thread
from typing import Any

_SIGNAL_AT_PARENT_S_DEATH = 1


class ProcessEndedError(Exception):
    """The other end has gone."""


class Process:
    """A fresh interpreter. Unlike those of `multiprocessing`, it does not run the user's script again."""

    def __init__(self, module: str, environment: dict[str, str]) -> None:
        paths = {"PYTHONPATH": os.pathsep.join(str(path) or os.curdir for path in sys.path)}
        self._lock, self.is_alive = Lock(), True
        self._child = subprocess.Popen(
            [sys.executable, "-P", "-m", module, str(os.getpid())],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | environment | paths,
            # Out of the reach of Ctrl-C, and at the head of whatever a solver starts.
            start_new_session=True,
        )

    def answers(self, request: bytes, until: Callable[[Any], bool]) -> Iterator[Any]:
        """Sends a pickle, and yields the messages that come back before the one that ends them."""
        assert self._child.stdin and self._child.stdout
        try:
            self._child.stdin.write(request)
            self._child.stdin.flush()
            while not until(message := pickle.load(self._child.stdout)):
                yield message
        except (OSError, EOFError, ValueError, pickle.UnpicklingError) as error:
            self.close()
            raise ProcessEndedError(f"a worker ended with the code {self._child.returncode}") from error

    def kill(self) -> None:
        """Safe from any thread. The id is used only before the process is reaped, while it is still ours."""
        with self._lock, contextlib.suppress(OSError):
            was_alive, self.is_alive = self.is_alive, False
            if was_alive and os.name == "posix":
                os.killpg(self._child.pid, signal.SIGKILL)
            elif was_alive:
                self._child.kill()

    def close(self) -> None:
        self.kill()
        self._child.wait()
        for pipe in filter(None, (self._child.stdin, self._child.stdout)):
            with contextlib.suppress(OSError):
                pipe.close()


def parent_pipes() -> tuple[Callable[[], Any], Callable[[Any], None]]:
    """In the worker: the functions that receive and send. It will not outlive its parent."""
    inbox, outbox = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    # Whatever a user's code or a solver prints or reads must stay out of the messages.
    os.dup2(2, 1)
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    _end_with_parent(int(sys.argv[1]))

    def send(message: Any) -> None:
        pickle.dump(message, outbox)
        outbox.flush()

    return lambda: pickle.load(inbox), send


def _end_with_parent(parent: int) -> None:
    """Even if that is killed. The thread cannot run while a solver keeps Python's lock, but Linux can."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.2)
        os._exit(1)

    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_SIGNAL_AT_PARENT_S_DEATH, signal.SIGKILL)
    if os.name == "posix":
        Thread(target=watch, daemon=True).start()
