"""Hands jobs to worker processes within the limits on time, and replaces those that die or hang."""

import math
import pickle
from collections import deque
from collections.abc import Callable, Iterable
from threading import Condition, Thread

from jaxperm._model._repair_policy import Repair
from jaxperm.repair._messages import Job, Message, Mishap
from jaxperm.repair._repairer import Repairer

_SECONDS_TO_START = 120.0
# A call is ended this long after its limit: at least so many seconds, and at least this share of it.
_GRACE_SECONDS, _GRACE_SHARE = 1.0, 0.1
# The last answer must be back before the search ends.
_SECONDS_TO_RETURN = 0.3
_SHORTEST_CALL = 0.01
_NO_JOB = -1


class Pool:
    """A thread tends each worker, so that no pipe can block the search."""

    def __init__(self, setup: bytes, policy: Repair, clock: Callable[[], float], deadline: float) -> None:
        self._setup, self._policy, self._clock, self._deadline = setup, policy, clock, deadline
        self._changed, self._is_closed = Condition(), False
        self._jobs: deque[Job] = deque()
        self._received: list[tuple[int, Message]] = []
        self._processes: dict[int, Repairer] = {}
        self._working_since: dict[int, float] = {}
        self._busy, self._staff, self.calls = [0.0] * policy.workers, policy.workers, 0
        self._threads = [Thread(target=self._tend, args=(seat,), daemon=True) for seat in range(self._staff)]
        for thread in self._threads:
            thread.start()

    @property
    def seconds(self) -> float:
        """Of the calls that have ended."""
        return sum(self._busy)

    @property
    def is_staffed(self) -> bool:
        """False once no worker can start, or has time left."""
        return self._staff > 0

    def submit(self, jobs: Iterable[Job]) -> None:
        with self._changed:
            self._jobs.extend(jobs)
            self._changed.notify_all()

    def withdraw(self) -> list[Job]:
        """Takes back the jobs that no worker has begun."""
        with self._changed:
            jobs, self._jobs = list(self._jobs), deque()
        return jobs

    def wait_until_idle(self, seconds: float) -> bool:
        with self._changed:
            return self._changed.wait_for(
                lambda: not (self._staff and (self._jobs or self._working_since)), seconds
            )

    def collect(self) -> list[tuple[int, Message]]:
        """The new messages in the order of their jobs, whichever worker was faster."""
        with self._changed:
            received, self._received = self._received, []
        return sorted(received, key=lambda entry: entry[0])

    def close(self) -> None:
        with self._changed:
            self._is_closed = True
            for process in self._processes.values():
                process.kill()
            self._changed.notify_all()
        for thread in self._threads:
            thread.join(_GRACE_SECONDS)

    def _tend(self, seat: int) -> None:
        try:
            while self._allowance(seat) >= _SHORTEST_CALL and (process := self._started(seat)):
                while process.is_alive and (job := self._next_job(seat)):
                    seconds = max(self._allowance(seat), _SHORTEST_CALL)
                    patience = seconds + max(_GRACE_SECONDS, _GRACE_SHARE * seconds)
                    self._relay(job.number, process.exchange(pickle.dumps((job.sequence, seconds)), patience))
                    with self._changed:
                        self._busy[seat] += self._clock() - self._working_since.pop(seat)
                        self._changed.notify_all()
                process.close()
        except OSError as error:
            self._relay(_NO_JOB, [Mishap("failures", f"no worker could be started: {error}")])
        finally:
            if seat in self._processes:
                self._processes[seat].close()
            with self._changed:
                self._staff -= 1
                self._changed.notify_all()

    def _started(self, seat: int) -> Repairer | None:
        """Tries twice, as the first may have been killed from outside."""
        for _ in range(2):
            with self._changed:
                if self._is_closed:
                    break
                process = self._processes[seat] = Repairer()
            self._relay(_NO_JOB, process.exchange(self._setup, _SECONDS_TO_START))
            if process.is_alive:
                return process
        return None

    def _next_job(self, seat: int) -> Job | None:
        with self._changed:
            while not self._is_closed and self._allowance(seat) >= _SHORTEST_CALL:
                # Waiting for the clock would make a synchronous run depend on it.
                rest = 0 if self._policy.synchronous else self._busy[seat] / self._policy.time_share
                if self._jobs and rest <= self._clock():
                    self._working_since[seat] = self._clock()
                    self.calls += 1
                    return self._jobs.popleft()
                self._changed.wait(0.05)
        return None

    def _allowance(self, seat: int) -> float:
        """The seconds that this worker's next call may take."""
        if math.isinf(self._deadline):
            return max(self._policy.seconds, _SHORTEST_CALL)
        budget = self._policy.time_share * self._deadline - self._busy[seat]
        left = self._deadline - _SECONDS_TO_RETURN - self._clock()
        return min(max(self._policy.seconds, _SHORTEST_CALL), budget, left)

    def _relay(self, number: int, messages: Iterable[Message]) -> None:
        for message in messages:
            with self._changed:
                if not (self._is_closed and isinstance(message, Mishap)):
                    self._received.append((number, message))
