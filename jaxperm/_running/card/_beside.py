"""The sweep form of a search runs on the card beside the cores, and the two exchange their best plans."""

from collections.abc import Callable, Sequence
from concurrent.futures import Future
from typing import Any

import jax
import moocore
import numpy as np
from jaxtyping import Int

from jaxperm._compiling._compiler import tracing
from jaxperm._hardware._batching import Batching
from jaxperm._model._population import Population
from jaxperm._model._stop import Stop
from jaxperm._running._history import History
from jaxperm._running._memory import fitted
from jaxperm._running._run import Run
from jaxperm._running._threads import in_background
from jaxperm._running.card._card import Card, Work
from jaxperm._support._text import counted
from jaxperm.algorithms._chunks import LONGEST_CHUNK
from jaxperm.algorithms._search import Search
from jaxperm.kernels import PAD

_SECONDS_BETWEEN_EXCHANGES = 0.2
# The most that a search which has ended waits for the card's last generations.
_SECONDS_TO_FINISH = 0.5


class Outbox:
    """One side's best front. Its thread writes it, and the other side's thread takes plans from it."""

    def __init__(self, work: Work) -> None:
        self.front: Population | None = None
        self._work, self._sent = work, set[bytes]()

    def post(self, run: Run) -> None:
        # A copy, since the next step writes over the state.
        self.front = jax.tree.map(np.array, jax.device_get(run.archive).front)

    def plans_for(self, other: "Outbox", most: int | None = None) -> list[Int[np.ndarray, "length"]]:
        """Those that would add to the other's front. Each is sent once, as a full archive may drop it."""
        front = self.front
        if front is None or other.front is None:
            return []
        rows = [row for row in unmatched(front, other.front) if front.hashes[row].tobytes() not in self._sent]
        self._sent.update(front.hashes[row].tobytes() for row in rows[:most])
        self._work.plans_sent = len(self._sent)
        return [genes[genes != PAD].astype(np.int64) for genes in np.asarray(front.genes)[rows[:most]]]


def unmatched(front: Population, other: Population) -> list[int]:
    """The rows of a best front that no member of the other equals or beats."""
    own, others = (group.scores.penalty_on_host()[0] for group in (front, other))
    if own != others or np.isinf(own):
        return list(range(len(front.genes))) if own < others else []
    points = np.vstack([other.scores.objectives, front.scores.objectives])
    # By their ranks, as float64 does not hold every whole number.
    ranks = np.column_stack([np.unique(column, return_inverse=True)[1] for column in points.T])
    is_new = np.isin(np.arange(len(ranks)), np.unique(ranks, axis=0, return_index=True)[1])
    is_best = moocore.is_nondominated(ranks, keep_weakly=True) if ranks.shape[1] > 1 else ranks[:, 0] == 0
    return np.flatnonzero((is_new & is_best)[len(other.genes) :]).tolist()


class CardBeside(Card):
    def __init__(self, batching: Batching, planned: Callable[[], Search]) -> None:
        """`planned` shapes the search for the card. It is called in the background."""
        super().__init__(batching)
        self._planned = planned
        self._of_cores, self._of_card = Outbox(self._cores_work), Outbox(self._work)
        self._searching: Future[None] | None = None
        self._schedule = 0.0, 0.0
        """The seconds that the cores have searched, and the time at which they will end."""

    def advance(
        self, run: Run, generations: int, seconds_left: float, arrivals: Sequence[Any], gives_up: Any
    ) -> Run:
        self._of_cores.post(run)
        self._schedule = run.pace.seconds_searched, run.clock() + min(seconds_left, _seconds_to_last(run))
        if not self._searching and (own := self._answer(self._preparing)):
            deadline = run.clock() + seconds_left
            self._searching = in_background(lambda: self._search(own, deadline))
        plans = self._of_card.plans_for(self._of_cores, run.most_arrivals - len(arrivals))
        self._cores_work.advance(run, generations, seconds_left, [*arrivals, *plans], gives_up)
        return run

    def finish(self, run: Run, seconds_left: float) -> None:
        self._answer(self._preparing)
        self._has_ended.set()
        self._answer(self._searching, min(seconds_left, _SECONDS_TO_FINISH))
        self._of_cores.post(run)
        run.late = self._of_card.plans_for(self._of_cores)

    def _preparation(self, cores: Run) -> Callable[[], Run]:
        self._of_cores.post(cores)
        assert self._of_cores.front is not None
        best = [genes[genes != PAD] for genes in np.asarray(self._of_cores.front.genes)[:1]]
        stop = Stop(seconds=cores.stop.seconds)

        def prepared() -> Run:
            with tracing():
                self._require_search()
                history = History(cores.program, fitted(self._planned()), cores.history.data_hash)
                run = Run(history, stop, cores.seed + 1, cores.clock, None, exchanges=True)
                start = run.compile_start(best)
            run.begin_with(start)
            run.is_compiled()
            return run

        return prepared

    def _search(self, run: Run, deadline: float) -> None:
        """In its own thread. It follows the cores' schedule, so that both cool down together."""
        generations = 1
        while not self._has_ended.is_set() and run.clock() + run.pace.seconds_per_generation < deadline:
            self._of_card.post(run)
            searched, end = self._schedule
            run.pace = run.pace._replace(seconds_searched=searched)
            plans = self._of_cores.plans_for(self._of_card, run.most_arrivals)
            self._work.advance(run, generations, max(end - run.clock(), 0), plans)
            seconds = min(_SECONDS_BETWEEN_EXCHANGES, deadline - run.clock())
            affordable = int(seconds / run.pace.seconds_per_generation)
            generations = max(1, min(affordable, 4 * generations, LONGEST_CHUNK))
        self._of_card.post(run)

    def _use(self) -> str:
        made, sent = counted(self._work.generations, "generation"), counted(self._work.plans_sent, "plan")
        return f"searched beside the cores for {made}, and gave them {sent}"


def _seconds_to_last(run: Run) -> float:
    """At its present pace, until the preset's limit on generations."""
    if run.stop.generations is None:
        return np.inf
    return (run.stop.generations - run.history.generation) * run.pace.seconds_per_generation
