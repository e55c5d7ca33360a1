"""Work that the host need not wait for. It goes on when its caller has given up, until Python ends."""

from collections.abc import Callable
from concurrent.futures import Future, wait
from threading import Thread
from typing import Any, TypeVar

Value = TypeVar("Value")
_SECONDS_BETWEEN_LOOKS = 0.02
_unfinished: set[Future[Any]] = set()


def started(function: Callable[[], Value]) -> Future[Value]:
    outcome: Future[Value] = Future()

    def work() -> None:
        try:
            outcome.set_result(function())
        except BaseException as error:
            outcome.set_exception(error)

    _unfinished.add(outcome)
    outcome.add_done_callback(_unfinished.discard)
    Thread(target=work).start()
    return outcome


def ends_before(outcome: Future[Any], gives_up: Callable[[], bool]) -> bool:
    """Raises what the work raised."""
    while not wait([outcome], _SECONDS_BETWEEN_LOOKS).done:
        if gives_up():
            return False
    outcome.result()
    return True


def finish_all() -> None:
    while unfinished := [one for one in _unfinished.copy() if not one.done()]:
        wait(unfinished)
