"""A worker process. It gets a problem and then jobs on standard input, and answers on standard output."""

import contextlib
import ctypes
import os
import pickle
import signal
import sys
import time
from collections.abc import Callable, Iterator
from threading import Thread
from typing import Any

import numpy as np

from jaxperm._proof import Proof
from jaxperm.repair._messages import Answer, Message, Mishap, Ready

_SIGNAL_AT_PARENT_S_DEATH = 1


def main() -> None:
    inbox, outbox = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    # Whatever a repair or a solver prints or reads must stay out of the messages.
    os.dup2(2, 1)
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    _end_with_parent(int(sys.argv[1]))

    def send(message: Message) -> None:
        pickle.dump(message, outbox)
        outbox.flush()

    try:
        from jaxperm._validation import precision_for
        from jaxperm.repair._solver import Solver

        problem, method, solver = pickle.load(inbox)
    except Exception as error:
        send(Mishap("failures", _described(error)))
        return
    with precision_for(problem), contextlib.suppress(EOFError, BrokenPipeError):
        while True:
            send(Ready())
            sequence, seconds = pickle.load(inbox)
            solve = Solver(solver, seconds, lambda cause: send(Mishap("rejected", cause)))
            for message in _called(method, problem, np.array(sequence, np.int64), solve):
                send(message)


def _called(method: Callable[..., Any], *args: Any) -> Iterator[Message]:
    try:
        returned = method(*args)
        for item in returned if isinstance(returned, Iterator) else [returned]:
            if item is not None:
                yield item if isinstance(item, Proof) else _as_answer(item)
    except Exception as error:
        yield Mishap("failures", _described(error))


def _as_answer(item: Any) -> Answer | Mishap:
    """CVXPY gives whole numbers as floats."""
    values = np.asarray(item)
    if values.ndim != 1 or values.dtype.kind not in "iuf" or not (np.abs(values) < 2**31).all():
        return Mishap("rejected", "an answer is not a flat list of nodes")
    if (values != np.rint(values)).any():
        return Mishap("rejected", "an answer holds a number that is not whole")
    return Answer(values.astype(np.int64).tolist())


def _described(error: Exception) -> str:
    return f"{type(error).__name__}: {str(error).partition(chr(10))[0]}"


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


if __name__ == "__main__":
    main()
