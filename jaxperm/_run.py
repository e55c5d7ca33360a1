"""One search in progress: its compiled functions, its state on the device and its history."""

import math
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import jax
import numpy as np

from jaxperm import _chunks
from jaxperm._compilation import Compiler
from jaxperm._history import History
from jaxperm._stop import Stop
from jaxperm._target import Target
from jaxperm._validation import padded_sequences
from jaxperm.algorithms._arrivals import Arrivals, Offspring
from jaxperm.algorithms._generation import Search
from jaxperm.algorithms._race import first_size
from jaxperm.operators._catalogue import construction_work

_UNLIMITED = 2**30
# Optimising the code of so small a first population takes longer than it saves.
_FEW_GENES = 2**16


class Run:
    def __init__(
        self,
        search: Search,
        stop: Stop,
        seed: int,
        initial: Iterable[Any],
        clock: Callable[[], float],
        takes_arrivals: bool = False,
    ) -> None:
        """Makes the first population, while the step compiles in the background."""
        self.stop, self.clock, self.history = stop, clock, History(search)
        problem, sharding = search.problem, search.batching.sharding
        self._seconds_searched = 0.0
        self.most_arrivals = Arrivals.capacity(search.algorithm) if takes_arrivals else 0
        initial = [*initial, *(problem.heuristics[name](problem) for name in search.algorithm.heuristics)]
        given, given_rows = padded_sequences(
            problem.space, initial, first_size(search.algorithm, problem.space)
        )
        self._fixed = jax.device_put((search, _chunks.seed_words(seed)), sharding)
        compiler = Compiler(search)
        first = (*self._fixed, given, np.int32(given_rows))
        visits = len(given) * construction_work(search.algorithm.construction, problem.space)
        begin = compiler.start(_chunks.begin, first, optimise=visits > _FEW_GENES)
        state, summary = begin.outputs
        self._target = Target.of(problem, stop, summary.best.dtype)
        if stop.generations != 0:
            later = (*self._fixed, state, self._limits(1, math.inf), self._target, self._arrivals(()))
            self._advance = compiler.start(_chunks.advance, later).executable
        executable, start = begin.executable.result(), clock()
        self.state, summary = jax.block_until_ready(executable(*jax.tree.leaves(first)))
        self.seconds_per_generation = clock() - start
        self.history.record_one(summary, clock())
        is_filled = np.arange(len(self.state.population.genes)) < first_size(search.algorithm, problem.space)
        self.offspring = Offspring(self.state.population, is_filled)

    def is_compiled(self) -> bool:
        """Waits a moment for the step, and raises what compiling it raised."""
        try:
            return self._advance.result(timeout=0.05) is not None
        except TimeoutError:
            return False

    def advance(self, generations: int, seconds_left: float, arrivals: Sequence[Any] = ()) -> None:
        """Runs at most this many generations, or just one if sequences are to join it."""
        start, limits = self.clock(), self._limits(1 if arrivals else generations, seconds_left)
        arguments = (*self._fixed, self.state, limits, self._target, self._arrivals(arrivals))
        self.state, self.offspring, *summaries = self._advance.result()(*jax.tree.leaves(arguments))
        log, done = jax.device_get(summaries)
        self.history.record(log, int(done), start, self.clock())
        elapsed = self.clock() - start
        self._seconds_searched += elapsed
        self.seconds_per_generation = elapsed / max(int(done), 1)

    def limit_reached(self) -> str | None:
        """Any limit but the clock's."""
        if self._target.is_set and self._target.is_met_by(jax.device_get(self.state.archive.members.scores)):
            return "feasible" if self.stop.feasible else "target"
        history = self.history
        used = {
            "generations": history.generation,
            "evaluations": history.evaluations,
            "stagnation": history.stalled,
        }
        spent = (
            name
            for name, amount in used.items()
            if (limit := getattr(self.stop, name)) is not None and amount >= limit
        )
        return next(spent, None)

    def _arrivals(self, sequences: Sequence[Any]) -> Arrivals | None:
        if not self.most_arrivals:
            return None
        genes, size = padded_sequences(self.history.search.problem.space, sequences, self.most_arrivals)
        return Arrivals(genes, np.int32(size))

    def _limits(self, generations: int, seconds_left: float) -> _chunks.Limits:
        stop, history = self.stop, self.history
        if stop.generations is not None:
            generations = min(generations, stop.generations - history.generation)
        evaluations = (
            min(stop.evaluations - history.evaluations, _UNLIMITED) if stop.evaluations else _UNLIMITED
        )
        stalled, stagnation = (history.stalled, stop.stagnation) if stop.stagnation else (0, _UNLIMITED)
        by_evaluations = stop.evaluations and -(-stop.evaluations // history.search.algorithm.population) - 1
        horizon = min((last for last in (stop.generations, by_evaluations) if last), default=0)
        counts = [history.generation, stalled, generations, evaluations, stagnation, min(horizon, _UNLIMITED)]
        return _chunks.Limits(*np.array([*counts, *self._time_shares(seconds_left)], np.int32))

    def _time_shares(self, seconds_left: float) -> tuple[float, float]:
        """Only time spent searching counts, so that a slow start does not skip the start of a schedule."""
        if math.isinf(seconds_left):
            return -1, 0
        whole = (
            max(self._seconds_searched + seconds_left, self.seconds_per_generation, 1e-9) / _chunks.WHOLE_TIME
        )
        return self._seconds_searched / whole, self.seconds_per_generation / whole
