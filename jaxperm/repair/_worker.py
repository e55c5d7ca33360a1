"""A worker process. It gets a problem and then jobs on standard input, and answers on standard output."""

import contextlib
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from jaxperm._model._proof import Proof
from jaxperm._support._errors import described
from jaxperm._support._worker_process import parent_pipes
from jaxperm.repair._messages import Answer, Message, Mishap, Ready


def main() -> None:
    receive, send = parent_pipes()
    try:
        from jaxperm._compiling._disk_cache import cache_folder
        from jaxperm._model._validation import precision_for
        from jaxperm.repair._solver import Solver

        pickled, name, solver = receive()
        problem = pickled.opened()
        method = problem._repair_methods()[name]
        # A repair may compile code of its own.
        cache_folder()
    except Exception as error:
        send(Mishap("failures", described(error)))
        return
    with precision_for(problem), contextlib.suppress(EOFError, BrokenPipeError):
        while True:
            send(Ready())
            sequence, seconds = receive()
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
        yield Mishap("failures", described(error))


def _as_answer(item: Any) -> Answer | Mishap:
    """CVXPY gives whole numbers as floats."""
    values = np.asarray(item)
    if values.ndim != 1 or values.dtype.kind not in "iuf" or not (np.abs(values) < 2**31).all():
        return Mishap("rejected", "an answer is not a flat list of nodes")
    if (values != np.rint(values)).any():
        return Mishap("rejected", "an answer holds a number that is not whole")
    return Answer(values.astype(np.int64).tolist())


if __name__ == "__main__":
    main()
