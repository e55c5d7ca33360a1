"""An algorithm that is the same on both paths is timed on both, and goes on where it is faster."""

import re
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from dataclasses import replace
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxperm._compiling._compiler import tracing
from jaxperm._hardware._batching import Batching
from jaxperm._running import _audit
from jaxperm._running._history import History
from jaxperm._running._memory import require_room
from jaxperm._running._run import Pace, Run
from jaxperm._running._threads import in_background
from jaxperm._running.card._card import Card
from jaxperm._support._errors import InputError, described
from jaxperm.algorithms._search import State

# A card may be a thousand times slower than the cores, and nothing can stop it within a chunk.
_MOST_GENERATIONS_TRIED = 4
_SEARCHING_PER_COPYING = 20
# What a GPU only approximates. A trial can miss that, since a last bit seldom changes a choice.
_APPROXIMATED = "divide|sqrt|rsqrt|cbrt|power|exponential|log|logistic|erf|a?sin|a?cos|a?tan"
_APPROXIMATION = re.compile(rf"= (?:f32|b?f16)\[\S* ((?:{_APPROXIMATED})[\w-]*)\(")


class HostCopy(NamedTuple):
    """A run between two generations, on the host."""

    history: History
    state: State
    pace: Pace

    @classmethod
    def of(cls, run: Run) -> "HostCopy":
        return cls(run.history.copy(), jax.tree.map(np.array, run.state), run.pace)

    def equals(self, other: "HostCopy") -> bool:
        pairs = zip(jax.tree.leaves(self.state), jax.tree.leaves(other.state), strict=True)
        return all(np.array_equal(mine, theirs, equal_nan=True) for mine, theirs in pairs)


class Trial(NamedTuple):
    """The same generations on both sides."""

    cores_seconds: float
    card_seconds: float
    """For one generation."""
    difference: str | None
    """Why the card might take the search elsewhere."""


class CardInstead(Card):
    def __init__(self, batching: Batching) -> None:
        super().__init__(batching)
        self._trying: tuple[Future[Any], HostCopy] | None = None
        """The card's part of a trial, and the state that the cores came to."""
        self._trial: Trial | None = None
        self._moved_at: int | None = None
        self._is_barred = False
        """Whether the card is faster, but would keep the run from repeating."""
        self._next_trial = self._next_copy = 0.0
        self._way_back: tuple[Run, HostCopy] | None = None
        """While the card has the search: the cores' run, and a recent state for it."""

    def advance(
        self, run: Run, generations: int, seconds_left: float, arrivals: Sequence[Any], gives_up: Any
    ) -> Run:
        if not self._way_back and self._has_won(run):
            run = self._moved(run)
        if self._way_back:
            self._work.advance(run, generations, seconds_left, arrivals, gives_up)
            if not run.is_abandoned and run.clock() >= self._next_copy:
                self._keep_way_back(self._way_back[0], run)
        elif not self._trying and run.clock() >= self._next_trial and (own := self._answer(self._preparing)):
            self._try(run, own, (min(generations, _MOST_GENERATIONS_TRIED), seconds_left, arrivals), gives_up)
        else:
            self._cores_work.advance(run, generations, seconds_left, arrivals, gives_up)
        return run

    def finish(self, run: Run, seconds_left: float) -> None:
        self._answer(self._preparing)
        self._ended_trial()
        if self._way_back:
            rest = jax.device_get(run.state._replace(population=None))  # type: ignore[arg-type]
            run.state = rest._replace(population=run.state.population)

    def recovered(self, error: Exception) -> Run | None:
        if not (self._way_back and _is_of_a_device(error)):
            return None
        (cores, last), self._way_back, self._failure = self._way_back, None, described(error)
        cores.history.become(replace(last.history, program=cores.program, search=cores.search))
        cores.take_over(last.state, cores.pace._replace(seconds_searched=last.pace.seconds_searched))
        return cores

    def account(self, cores: Batching) -> dict[str, Any]:
        account = super().account(cores)
        if self._trial:
            account["cores"]["trial_seconds"] = round(self._trial.cores_seconds, 6)
            account["card"]["trial_seconds"] = round(self._trial.card_seconds, 6)
        return account

    def _preparation(self, cores: Run) -> Callable[[], Run]:
        history, shapes = cores.history.copy(), jax.eval_shape(lambda state: state, cores.state)

        def prepared() -> Run:
            history.program = cores.program.checked_on(self.batching)
            history.search = cores.search._replace(batching=self.batching)
            require_room(history.search)
            if _audit.is_misled_on_samples(history.program):
                raise InputError(
                    "it rounds `evaluate` too coarsely in 32 bits. Set `wide = True` on the class"
                )
            run = Run(history, cores.stop, cores.seed, cores.clock, cores.repair)
            with tracing():
                self._require_search()
                run.compile_step(shapes)
            run.is_compiled()
            return run

        return prepared

    def _try(self, cores: Run, own: Run, chunk: tuple[Any, ...], gives_up: Any) -> None:
        """The cores make these generations now, and the card makes them too, in the background."""
        before = HostCopy.of(cores)

        def tried() -> tuple[HostCopy, str | None]:
            # The first call also loads the kernels.
            for _ in range(2):
                self._require_search()
                own.history = before.history.copy()
                own.take_over(before.state, before.pace)
                jax.block_until_ready(own.state)
                own.advance(*chunk)
            found = _APPROXIMATION.search(own.compiled_text())
            return HostCopy.of(own), found and found[1]

        trying = in_background(tried)
        self._cores_work.advance(cores, *chunk, gives_up)
        if not cores.is_abandoned:
            # Generations change as a search goes on, so a card that loses gets another try at twice the time.
            self._trying, self._next_trial = (trying, HostCopy.of(cores)), 2 * cores.clock()

    def _ended_trial(self) -> Trial | None:
        """If one has ended since the last call."""
        if not (self._trying and (answer := self._answer(self._trying[0]))):
            return None
        (on_card, approximated), on_cores, self._trying = answer, self._trying[1], None
        difference = None if on_card.equals(on_cores) else "it computed other values than the cores"
        if approximated:
            difference = f"it only approximates the operation {approximated!r}"
        self._trial = Trial(
            on_cores.pace.seconds_per_generation, on_card.pace.seconds_per_generation, difference
        )
        return self._trial

    def _has_won(self, cores: Run) -> bool:
        if not (trial := self._ended_trial()):
            return False
        if trial.difference and cores.stop._must_repeat:
            self._next_trial, self._is_barred = np.inf, trial.card_seconds < trial.cores_seconds
            return False
        return bool(trial.card_seconds < trial.cores_seconds)

    def _moved(self, cores: Run) -> Run:
        own: Run = self._answer(self._preparing)
        now = self._keep_way_back(cores, cores)
        own.history, self._moved_at = cores.history, cores.history.generation
        own.history.program, own.history.search = own.program, own.search
        own.take_over(now.state, own.pace._replace(seconds_searched=now.pace.seconds_searched))
        return own

    def _keep_way_back(self, cores: Run, run: Run) -> HostCopy:
        start, now = run.clock(), HostCopy.of(run)
        self._way_back = cores, now
        self._next_copy = run.clock() + _SEARCHING_PER_COPYING * (run.clock() - start)
        return now

    def _use(self) -> str:
        if self._trial is None:
            return "was not used, since the search ended before it had been timed"
        cores, card, difference = self._trial
        times = f"{1000 * card:,.1f} ms for a generation against {1000 * cores:,.1f} on the cores"
        if self._moved_at is not None:
            return f"took the search over after generation {self._moved_at:,}, with {times}"
        if not self._is_barred:
            return f"was not used. It took {times}"
        return (
            f"took {times}, but was not used: this run must repeat, and {difference}. "
            'Set batching to "vmap", or limit the seconds alone'
        )


def _is_of_a_device(error: Exception) -> bool:
    """JAX raises a ValueError for some, with a status such as RESOURCE_EXHAUSTED in front."""
    has_status = isinstance(error, ValueError) and re.match(r"[A-Z_]{7,}: ", str(error)) is not None
    return has_status or isinstance(error, jax.errors.JaxRuntimeError)
