"""Makes Ctrl-C, and SIGTERM if asked, end a search with its best so far."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

_USUAL_HANDLERS: dict[int, Any] = {signal.SIGINT: signal.default_int_handler, signal.SIGTERM: signal.SIG_DFL}


class _Request(threading.Event):
    is_termination = False

    def __call__(self, number: int, frame: Any) -> None:
        self.set()
        self.is_termination |= number == signal.SIGTERM
        if number == signal.SIGINT:
            signal.signal(number, _USUAL_HANDLERS[number])


@contextmanager
def deferred_signals(*numbers: int, then_terminate: bool = False) -> Iterator[threading.Event]:
    """Each signal sets the event, but a second Ctrl-C raises KeyboardInterrupt. Other handlers stay.

    Nested blocks share one event. With `then_terminate`, a SIGTERM takes its course after the block.
    """
    if threading.current_thread() is not threading.main_thread():
        yield threading.Event()
        return
    handlers = {number: signal.getsignal(number) for number in _USUAL_HANDLERS}
    request = next((one for one in handlers.values() if isinstance(one, _Request)), _Request())
    ours = [number for number in numbers if handlers[number] is _USUAL_HANDLERS[number]]
    for number in ours:
        signal.signal(number, request)
    try:
        yield request
    finally:
        for number in ours:
            signal.signal(number, _USUAL_HANDLERS[number])
        if then_terminate and request.is_termination and signal.SIGTERM in ours:
            signal.raise_signal(signal.SIGTERM)
