"""What both uses of a card share: its work runs in the background, and its failure ends no search."""

from collections.abc import Callable, Sequence
from concurrent.futures import CancelledError, Future, wait
from dataclasses import asdict, dataclass, field
from threading import Event
from typing import Any

from jaxperm._compiling._compiler import tracing
from jaxperm._hardware._batching import Batching
from jaxperm._model._stop import Stop
from jaxperm._running._run import Run
from jaxperm._running._threads import has_same_settings, in_background
from jaxperm._support._background import ends_before
from jaxperm._support._errors import described, warn_caller

# Python waits at its exit for any compiler, and a shorter search would be over long before the card's.
_SECONDS_BEFORE_WAKING = 1.0


@dataclass
class Work:
    """What the cores, or the card, have done."""

    generations: int = 0
    evaluations: int = 0
    seconds: float = 0.0
    best: dict[str, Any] = field(default_factory=dict)
    """On its best front, when it last searched."""
    plans_sent: int = 0
    """Those that it found, and that the other side had nothing to match."""

    def advance(self, run: Run, *chunk: Any) -> None:
        """`Run.advance`, on this account."""
        history = run.history
        generation, evaluations, start = history.generation, history.evaluations, run.clock()
        run.advance(*chunk)
        self.generations += history.generation - generation
        self.evaluations += history.evaluations - evaluations
        self.seconds = round(self.seconds + run.clock() - start, 4)
        self.best = history.latest.best


class Card:
    """The host loop calls this between chunks of generations. No call waits for the card's compiler."""

    def __init__(self, batching: Batching) -> None:
        self.batching, self._has_ended = batching, Event()
        self._cores_work, self._work = Work(), Work()
        self._preparing: Future[Run] | None = None
        self._ready_after: float | None = None
        self._failure: str | None = None

    def wake(self, cores: Run) -> None:
        """Starts compiling, once the search looks like lasting."""
        if self._preparing or self._failure or not _is_worth_compiling_for(cores):
            return
        if not has_same_settings():
            self._failure = "JAX's settings were changed by a `with` block, which its thread would not see"
            return
        prepare = self._preparation(cores)

        def prepared() -> Run:
            run = prepare()
            self._ready_after = round(run.clock(), 4)
            return run

        self._preparing = in_background(prepared)

    def wait_until_ready(self, gives_up: Callable[[], bool]) -> None:
        if preparing := self._preparing:
            ends_before(in_background(preparing.exception), gives_up)

    def advance(
        self, run: Run, generations: int, seconds_left: float, arrivals: Sequence[Any], gives_up: Any
    ) -> Run:
        """In place of `Run.advance`. Returns the run with which the search goes on."""
        raise NotImplementedError

    def finish(self, run: Run, seconds_left: float) -> None:
        """Brings to the host what the result needs. It may wait so long for the card."""

    def recovered(self, error: Exception) -> Run | None:
        """The run to go on with, if the card may have caused an error in the host loop."""
        return None

    def release(self, run: Run) -> None:
        """Ends the card's work after the step that it is in."""
        self._has_ended.set()
        if run.program.calls_users_python:
            # The user may edit that code next, and no trace must see the edit under the old identity.
            with tracing():
                pass

    def account(self, cores: Batching) -> dict[str, Any]:
        card = _described(self.batching, self._work) | {"ready_after": self._ready_after}
        return {"cores": _described(cores, self._cores_work), "card": card | {"outcome": self._outcome()}}

    def notes(self) -> list[str]:
        note = f"the card ({self.batching.devices[0].device_kind}) {self._outcome()}"
        if self._failure:
            warn_caller(note)
        return [note] if self._preparing or self._failure else []

    def _outcome(self) -> str:
        if self._failure:
            return f"failed, and the search went on with the cores: {self._failure}"
        if self._preparing is None:
            return "was not used, since the search was over so soon"
        if self._ready_after is None:
            return (
                "was not used, since its code was still being compiled. `jaxperm cache fill` does that ahead"
            )
        return self._use()

    def _use(self) -> str:
        raise NotImplementedError

    def _preparation(self, cores: Run) -> Callable[[], Run]:
        """Takes what it needs of the cores' run now, and returns the work that compiles the card's."""
        raise NotImplementedError

    def _require_search(self) -> None:
        """In the background, before a long step."""
        if self._has_ended.is_set():
            raise CancelledError

    def _answer(self, job: Future[Any] | None, seconds: float = 0) -> Any:
        """What the job has returned within that time. None if it is still at work, or the card has failed."""
        if job is None or self._failure or not wait([job], seconds).done:
            return None
        if error := job.exception():
            self._failure = described(error)
            return None
        return job.result()


def _is_worth_compiling_for(run: Run) -> bool:
    """A limit of 0 asks to compile. With no limit but the clock, a search surely lasts."""
    seconds = run.stop.seconds
    is_sure = seconds == 0 or (seconds is not None and run.stop == Stop(seconds=seconds))
    return is_sure or max(run.pace) >= _SECONDS_BEFORE_WAKING


def _described(batching: Batching, work: Work) -> dict[str, Any]:
    return {"kind": batching.devices[0].device_kind, "count": len(batching.devices), **asdict(work)}
