"""Runs compiled chunks of generations, short enough to watch the clock, signals, repair and checkpoints."""

import dataclasses
from collections.abc import Callable
from threading import Event
from typing import Any

import jax
import numpy as np

from jaxperm._files.documents import to_json
from jaxperm._hardware._hosts import fetched, greatest_anywhere, spans_hosts
from jaxperm._model._result import Progress, Result
from jaxperm._running import _audit
from jaxperm._running._fallback import Fallback
from jaxperm._running._findings import notes_on, structure_in_result
from jaxperm._running._progress_bar import Show
from jaxperm._running._run import Run, members_of
from jaxperm._running._solutions import result_of, solutions_in
from jaxperm._running._start import FILL_THE_CACHE, impatience
from jaxperm._running.card._card import Card
from jaxperm._running.checkpoints._checkpointer import Checkpointer
from jaxperm._support._errors import warn_caller
from jaxperm.algorithms._chunks import LONGEST_CHUNK
from jaxperm.repair._dispatcher import Dispatcher, proof_of

_CHUNK_SECONDS = 0.1
# Each chunk maps its working memory afresh, which costs a large population a quarter of a generation.
_LARGE_POPULATION, _LARGE_CHUNK_SECONDS = 2**14, 1.0
# The host waits so many seconds beyond the limit for a generation to end, or this share of the limit.
_LONG_GENERATION, _GRACE = 0.25, 0.02
# Saying where a plan is infeasible takes about so long. It gets at most this share of the limit.
_SECONDS_TO_NAME_FAULTS, _MOST_FOR_NAMING = 1.0, 0.1
# A search may end so much of its limit before or after that.
_SPARE = 0.05
_VERY_LONG, _SOLUTIONS_TIMED = 2**17, 16
Callback = Callable[[Progress], Any]


class HostLoop:
    def __init__(
        self,
        run: Run,
        dispatcher: Dispatcher | None,
        checkpointer: Checkpointer | None,
        interrupted: Event,
        card: Card | None,
        fallback: Fallback,
    ) -> None:
        self._card, self._cores, self._last_reported = card, run.batching, -1
        self.run, self._interrupted, self._fallback = run, interrupted, fallback
        self._dispatcher, self._checkpointer = dispatcher, checkpointer
        self._seconds_per_solution, self._audited = self._seconds_to_report_one(), list[bytes]()
        self._has_timed_a_front = False
        self._seconds_to_start, self.is_misled, self._is_compiled = 0.0, False, False
        self.refuted: set[int] = set()
        """The scores whose short cuts have differed from `evaluate`."""

    def result(self, reason: str, seed: int, remarks: list[str]) -> Result:
        run, dispatcher = self.run, self._dispatcher
        late, notes = (dispatcher.finish(), dispatcher.complaints()) if dispatcher else ([], [])
        late += run.late
        archive = jax.device_get(run.archive)
        notes += _audit.doubts(run.program, archive.front)
        if self.is_misled:
            notes.append(
                "32 bits misled the search, and it ended before it could go on in 64. The values are right, "
                "but better solutions may have been missed. Set `wide = True` on the class, and search again"
            )
        if self.refuted:
            notes.append(
                "a short cut differed from `evaluate`, and the search ended before it could go on without. "
                "The values are right, but better solutions may have been missed. Search for longer"
            )
        for note in notes:
            warn_caller(note)
        notes += (self._checkpointer.notes if self._checkpointer else []) + remarks
        has_not_searched = reason == "seconds" and run.history.generation == 0 and not late
        if has_not_searched:
            late = self._fallback.sequences()
            cause = "the first generation" if run.is_abandoned else "start-up"
            hint = "" if self._is_compiled else f". {FILL_THE_CACHE}"
            plan = "a first plan from before the search" if late else "the best of the first population"
            notes.append(f"{cause} used all the time, so this is {plan}{hint}")
        notes += notes_on(run.history.examination)
        notes += self._card.notes() if self._card else []
        if has_not_searched and late and run.history.latest.violation:
            # Beside an archive only a feasible plan would count, but any that was built beats a random one.
            archive = archive._replace(size=np.int32(0))
        tallies, experience = fetched(run.batching, (run.state.tallies, run.state.experience))
        options: Any = {"stop": run.stop, "reason": reason, "seed": seed, "notes": notes, "late": late}
        return dataclasses.replace(
            result_of(run.history, archive, tallies, **options),
            compiling_cut_short=has_not_searched and not self._is_compiled,
            structure=structure_in_result(run.history.examination, run.history.search, experience),
            work=self._card.account(self._cores) if self._card else {},
        )

    def search(self, callback: Callback | None, show: Show) -> str | None:
        """Returns why the search ended, or None if it must go on in more bits or without a short cut."""
        try:
            while True:
                try:
                    return self._concluded(self._search(callback, show))
                except Exception as error:
                    if not (self._card and (cores := self._card.recovered(error))):
                        raise
                    self.run = cores
        finally:
            if self._card:
                self._card.release(self.run)

    def _concluded(self, reason: str | None) -> str | None:
        if self._card:
            self._card.finish(self.run, 0 if reason == "interrupted" else self._seconds_left())
        if reason is None:
            return None
        if self.run.history.generation > 0 or reason != "seconds":
            self._hold_audit(is_last=True)
        is_spent = reason in ("generations", "evaluations", "callback", "interrupted")
        if self._is_astray and not is_spent and self._can_start_again():
            return None
        if self._checkpointer:
            self._checkpointer.save(self.run, self._dispatcher)
        return reason

    @property
    def _is_astray(self) -> bool:
        return self.is_misled or bool(self.refuted)

    @property
    def _is_audited(self) -> bool:
        return _audit.is_audited(self.run.program) or _audit.has_short_cuts(self.run.search)

    def _hold_audit(self, is_last: bool) -> None:
        run = self.run
        if self._is_astray or not self._is_audited:
            return
        groups = [jax.device_get(run.archive).front]
        has_short_cuts = _audit.has_short_cuts(run.search)
        if (has_short_cuts or not run.program.moves_freely) and not run.is_abandoned:
            groups = list(members_of(*fetched(run.batching, (run.state.archive, run.state.population))))
        if has_short_cuts:
            self.refuted = _audit.refuted_short_cuts(run.search, *groups)
        groups = groups[:1] if run.program.moves_freely else groups
        seen = [group.hashes.tobytes() for group in groups]
        if (
            _audit.is_audited(run.program, None if is_last else run.history.generation)
            and seen != self._audited
        ):
            self._audited, self.is_misled = seen, _audit.is_misled(run.program, *groups)

    def _can_start_again(self) -> bool:
        (lacking,) = greatest_anywhere(self.run.batching, self._seconds_to_start - self._seconds_left())
        return bool(lacking < 0)

    def _search(self, callback: Callback | None, show: Show) -> str | None:
        run, dispatcher, checkpointer, chunk = self.run, self._dispatcher, self._checkpointer, 0
        is_stepwise = callback or (dispatcher and dispatcher.policy.synchronous)
        is_large = run.history.search.algorithm.population >= _LARGE_POPULATION and not dispatcher
        is_first, was_last = True, False
        while True:
            if dispatcher:
                dispatcher.mark()
            if self._card:
                self._card.wake(run)
            if run.history.generation.bit_count() == 1:
                self._hold_audit(is_last=False)
                if self._is_astray and not run.limit_reached() and self._can_start_again():
                    return None
            show(now := run.history.latest)
            if now.front_size >= 4 * _SOLUTIONS_TIMED and not self._has_timed_a_front:
                # Among many, each takes less time than one alone.
                each = self._seconds_to_report(_SOLUTIONS_TIMED) / _SOLUTIONS_TIMED
                self._seconds_per_solution = min(self._seconds_per_solution, each)
                self._has_timed_a_front = True
            wish = callback and self._asks_to_stop(callback, now)
            if reason := run.limit_reached() or ("callback" if wish else None):
                return reason
            answers = self._awaited_step_and_answers(show)
            self._seconds_to_start = self._seconds_to_start or run.clock()
            wants_saving = bool(checkpointer and checkpointer.is_due(run))
            own = self._interrupted.is_set(), wants_saving, -self._seconds_left()
            is_interrupted, is_due, overdue, per_generation = greatest_anywhere(
                run.batching, *own, run.pace.seconds_per_generation
            )
            if is_interrupted:
                return "interrupted"
            best = next(iter(now.best.values())) if now.violation == 0 else None
            if proof_of(run.program.source, dispatcher)._shows_optimal(best):
                return "optimal"
            is_ending = (left := -overdue) <= per_generation
            if was_last or (is_ending and not self._fits_one_more(left, per_generation)):
                return "seconds"
            was_last = is_ending
            if checkpointer and is_due:
                checkpointer.save(run, dispatcher)
            seconds = min(left, _CHUNK_SECONDS)
            if is_large:
                seconds = max(seconds, min(left / 2, _LARGE_CHUNK_SECONDS))
            affordable = int(seconds / per_generation) if chunk else 1
            chunk = 1 if is_stepwise else max(1, min(affordable, 4 * chunk, LONGEST_CHUNK))
            ahead = _audit.generations_until_audit(run.history.generation)
            generations = min(chunk, ahead) if self._is_audited else chunk
            may_be_long, is_first = is_first or per_generation > _LONG_GENERATION, False
            # A checkpoint needs the whole state, and hosts cannot leave one another waiting.
            may_leave = may_be_long and not checkpointer and not spans_hosts(run.batching)
            gives_up = self._fallback.watching(self._is_overdue) if may_leave else None
            if self._card:
                run = self.run = self._card.advance(run, generations, left, answers, gives_up)
            else:
                run.advance(generations, left, answers, gives_up)
            if run.is_abandoned:
                return "interrupted" if self._interrupted.is_set() else "seconds"
            if dispatcher:
                dispatcher.credit(run.offspring, len(answers))
            # A generation of arrivals says little about the time that the next will take.
            chunk = 0 if answers else chunk

    def _fits_one_more(self, left: float, per_generation: float) -> bool:
        """In less than a generation's time: a shortened one, or one that ends only just too late."""
        limit = self.run.stop._deadline
        if self.run.history.generation == 0 or left < max(_SPARE * limit, per_generation / 8):
            return False
        if self.run.shorten(0.9 * left / per_generation):
            return True
        return per_generation - left < min(left, _SPARE * limit, _LONG_GENERATION)

    def _asks_to_stop(self, callback: Callback, now: Progress) -> bool:
        """After a card has failed, the cores make some generations again. Those are not reported twice."""
        if now.generation <= self._last_reported:
            return False
        (wish,) = greatest_anywhere(self.run.batching, bool(callback(now)))
        self._last_reported = now.generation
        return bool(wish)

    def _is_overdue(self) -> bool:
        grace = max(_LONG_GENERATION, _GRACE * self.run.stop._deadline)
        return self._interrupted.is_set() or self._seconds_left() < -grace

    def _awaited_step_and_answers(self, show: Show) -> list[Any]:
        run, dispatcher = self.run, self._dispatcher
        if dispatcher:
            dispatcher.send(run.history.generation, run.offspring, run.archive)
        gives_up = impatience(run.stop, self._seconds_left, self._interrupted, show)
        self._is_compiled = self._is_compiled or run.is_compiled(self._fallback.watching(gives_up))
        if self._card and run.stop.seconds == 0:
            self._card.wait_until_ready(gives_up)
        return (
            dispatcher.awaited(self._interrupted, self._seconds_left)[: run.most_arrivals]
            if dispatcher
            else []
        )

    def _seconds_left(self) -> float:
        run, checkpointer = self.run, self._checkpointer
        solutions = run.history.latest.front_size * run.history.search.algorithm.islands
        saving = checkpointer.seconds_to_save * (1 + checkpointer.is_due(run)) if checkpointer else 0
        naming = 0.0
        if run.history.latest.violation and run.history.can_name_faults:
            naming = min(_SECONDS_TO_NAME_FAULTS, _MOST_FOR_NAMING * run.stop._deadline)
        return run.stop._deadline - run.clock() - self._seconds_per_solution * solutions - saving - naming

    def _seconds_to_report_one(self) -> float:
        """Also shows a fault in `decode` or `check` before the search, rather than after it."""
        # The first time may include imports and compilation, which only a very long sequence outweighs.
        tries = 1 if self.run.program.source.space.max_length > _VERY_LONG else 2
        return min(self._seconds_to_report(1) for _ in range(tries))

    def _seconds_to_report(self, solutions: int) -> float:
        run, archive = self.run, self.run.archive
        start = run.clock()
        for solution in solutions_in(run.program, archive, limit=solutions):
            to_json(vars(solution))
        return run.clock() - start
