"""One worker as the search sees it."""

from collections.abc import Iterator
from threading import Event, Timer

from jaxperm._support._worker_process import Process, ProcessEndedError
from jaxperm.repair._messages import Message, Mishap, Ready

# A worker keeps to one core, and leaves any accelerator to the search.
_ENVIRONMENT = {
    "JAX_NUM_CPU_DEVICES": "1",
    "JAX_PLATFORMS": "cpu",
    "OMP_NUM_THREADS": "1",
    "OPENBLAS_NUM_THREADS": "1",
}


class Repairer(Process):
    def __init__(self) -> None:
        super().__init__("jaxperm.repair._worker", _ENVIRONMENT)

    def exchange(self, request: bytes, seconds: float) -> Iterator[Message]:
        """Its messages until it is ready again. If that takes longer than this, it is ended."""
        is_late = Event()

        def expire() -> None:
            is_late.set()
            self.kill()

        timer = Timer(seconds, expire)
        timer.daemon = True
        timer.start()
        try:
            yield from self.answers(request, until=lambda message: isinstance(message, Ready))
        except ProcessEndedError as error:
            if is_late.is_set():
                yield Mishap("timeouts", f"a worker gave no answer within {seconds:.1f} s, and was ended")
            else:
                yield Mishap("failures", str(error))
        finally:
            timer.cancel()
