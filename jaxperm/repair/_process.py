"""One worker process as its parent sees it."""

import contextlib
import os
import pickle
import signal
import subprocess
import sys
from collections.abc import Iterator
from threading import Event, Lock, Timer

from jaxperm.repair._messages import Message, Mishap, Ready

# A worker keeps to one core, and leaves any accelerator to the search.
_ENVIRONMENT = {
    "JAX_NUM_CPU_DEVICES": "1",
    "JAX_PLATFORMS": "cpu",
    "OMP_NUM_THREADS": "1",
    "OPENBLAS_NUM_THREADS": "1",
}


class Process:
    """A fresh interpreter. Unlike those of `multiprocessing`, it does not run the user's script again."""

    def __init__(self) -> None:
        paths = {"PYTHONPATH": os.pathsep.join(str(path) or os.curdir for path in sys.path)}
        self._lock, self.is_alive = Lock(), True
        self._child = subprocess.Popen(
            [sys.executable, "-P", "-m", "jaxperm.repair._worker", str(os.getpid())],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | _ENVIRONMENT | paths,
            # Out of the reach of Ctrl-C, and at the head of whatever a solver starts.
            start_new_session=True,
        )

    def exchange(self, request: bytes, seconds: float) -> Iterator[Message]:
        """Its messages until it is ready again. If that takes longer than this, it is ended."""
        assert self._child.stdin and self._child.stdout
        is_late = Event()

        def expire() -> None:
            is_late.set()
            self.kill()

        timer = Timer(seconds, expire)
        timer.daemon = True
        timer.start()
        try:
            self._child.stdin.write(request)
            self._child.stdin.flush()
            while not isinstance(message := pickle.load(self._child.stdout), Ready):
                yield message
        except (OSError, EOFError, pickle.UnpicklingError):
            self.close()
            if is_late.is_set():
                yield Mishap("timeouts", f"a worker gave no answer within {seconds:.1f} s, and was ended")
            else:
                yield Mishap("failures", f"a worker ended with the code {self._child.returncode}")
        finally:
            timer.cancel()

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
