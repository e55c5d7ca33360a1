"""One search in progress: its compiled functions, its state on the device and its history."""

import math
from collections.abc import Callable, Sequence
from concurrent.futures import CancelledError
from typing import Any, NamedTuple, cast

import jax
import numpy as np
from jaxtyping import Int

from jaxperm._compiling._compiler import Compiler, Executable, tracing
from jaxperm._compiling._padding import with_effort_as_data
from jaxperm._hardware import _hosts
from jaxperm._model._population import Population
from jaxperm._model._repair_policy import Repair
from jaxperm._model._stop import Stop, UntilSettled
from jaxperm._model._target import Target
from jaxperm._model._validation import padded_sequences
from jaxperm._running._history import History
from jaxperm._running._threads import in_background
from jaxperm._support._background import ends_before
from jaxperm.algorithms import _chunks, _islands
from jaxperm.algorithms._arrivals import Arrivals, Offspring
from jaxperm.algorithms._first_population import first_size
from jaxperm.algorithms._parameters import is_mostly_local_search
from jaxperm.algorithms._search import State, children_in_a_generation
from jaxperm.kernels import PAD
from jaxperm.operators._catalogue import construction_work
from jaxperm.pareto._archive import Archive

_UNLIMITED = 2**30
# Optimising the code of so small a first population takes longer than it saves.
_FEW_GENES = 2**16
# Any number of initial sequences up to this shares one compiled start.
_ROOM_FOR_INITIAL = 256


class Pace(NamedTuple):
    seconds_searched: float
    seconds_per_generation: float


Members = tuple[Population, Population]
# The code that makes the first population, and its arguments.
Start = tuple[Executable, tuple[Any, ...]]


def members_of(archive: Archive, population: Population) -> Members:
    """On the host: the best front, and the population. With islands, the first one's population."""
    if archive.size.ndim:
        return _islands.common_front(archive).front, _islands.first_of(population)
    return archive.front, population


def records_of(state: State) -> dict[str, Any]:
    """What the operators have achieved."""
    return {"crossovers": state.crossovers, "mutations": state.mutations}


class Run:
    """`begin`, `resume` or `restart` comes first. Each leaves the step compiling in the background."""

    state: State
    offspring: Offspring
    pace = Pace(0.0, 0.0)
    is_abandoned = False
    """Whether the host has stopped waiting for the start or a generation. The population is then lost."""
    late: Sequence[Any] = ()
    """Good sequences that came too late to join the last generation."""

    def __init__(
        self,
        history: History,
        stop: Stop,
        seed: int,
        clock: Callable[[], float],
        repair: Repair | None,
        exchanges: bool = False,
    ) -> None:
        """With a repair, or if it exchanges plans with another run, its generations can take arrivals."""
        self.history, self.stop, self.clock = history, stop, clock
        self.seed, self.repair = seed, repair
        self.program, self.search = history.program, history.search
        search = with_effort_as_data(self.search) if self.program.is_padded else self.search
        self.batching, self._compiler = search.batching, Compiler(search)
        self.most_arrivals = Arrivals.capacity(search.algorithm) if repair or exchanges else 0
        self._withholds = bool(repair and repair.evaluates)
        self._first_size = first_size(search)
        self._fixed = self._placed((search, _chunks.seed_words(seed)))
        self._no_arrivals = self._arrivals(())

    def begin(self, initial: Sequence[Any]) -> None:
        self.begin_with(self.compile_start(initial))

    def compile_start(self, initial: Sequence[Any]) -> Start:
        """The part of `begin` that traces. The rest only waits for the compiler and the device."""
        return self._compile_start(self._first(initial))

    def begin_with(self, start: Start) -> None:
        state, summary = self._started(start)
        self.history.record_one(summary, self.clock())
        self._take(state)

    def _compile_start(self, first: tuple[Any, ...]) -> Start:
        problem, algorithm, *_ = self.history.search
        visits = self._first_size * construction_work(algorithm.construction, problem.space)
        with tracing():
            begin = self._compiler.traced(_chunks.begin, first, optimise=visits > _FEW_GENES)
            # The step takes longest to compile, so it starts first.
            self.compile_step(begin.outputs[0])
            return begin.compile(), first

    def _started(self, prepared: Start) -> tuple[State, _chunks.Summary]:
        compiling, first = prepared
        executable, start = compiling.result(), self.clock()
        if self.is_abandoned:
            raise CancelledError
        state, summary = _hosts.awaited(self.batching, executable(*jax.tree.leaves(first)))
        self.pace = Pace(0.0, self.clock() - start)
        return state, summary

    def state_shapes(self) -> State:
        with tracing():
            return cast(State, self._compiler.traced(_chunks.begin, self._first([])).outputs[0])

    def resume(self, state: State, pace: dict[str, float]) -> None:
        self.take_over(state, Pace(**pace))
        self.compile_step(self.state)

    def take_over(self, state: State, pace: Pace) -> None:
        """From a state on the host or on other devices."""
        self.pace = pace
        self._take(_hosts.placed(state, self.batching.state_sharding))

    def restart_from(self, earlier: "Run") -> None:
        state = _hosts.fetched(earlier.batching, earlier.state)
        members = members_of(state.archive, state.population)
        self.restart(members, records_of(state), earlier.pace._asdict(), earlier.late)

    def restart(
        self,
        members: Members,
        records: dict[str, Any] | None,
        pace: dict[str, float],
        late: Sequence[Any] = (),
    ) -> None:
        """The sequences of an earlier state are scored again as a first population. The history goes on."""
        rows = [row[row != PAD] for group in members for row in np.asarray(group.genes)]
        genes, _ = padded_sequences(self.history.search.problem.space, [*late, *rows], 0)
        first = *self._fixed, *self._placed((genes, np.int32(len(genes))))
        state, summary = self._started(self._compile_start(first))
        self.history.revise(summary)
        self.pace = Pace(**pace)
        self._take(state._replace(**_hosts.placed(records or {}, self.batching.state_sharding)))

    @property
    def archive(self) -> Archive:
        """All hosts must ask for it together."""
        if self.batching.has_islands:
            return _islands.common_front(_hosts.fetched(self.batching, self.state.archive))
        return self.state.archive

    def _placed(self, tree: Any) -> Any:
        return _hosts.placed(tree, self.batching.sharding)

    def _first(self, initial: Sequence[Any]) -> tuple[Any, ...]:
        space = self.history.search.problem.space
        given, rows = padded_sequences(space, initial, min(self._first_size, _ROOM_FOR_INITIAL))
        return *self._fixed, *self._placed((given, np.int32(rows)))

    def _take(self, state: State) -> None:
        self.state = state
        if self.most_arrivals:
            own = state.population
            own = _islands.first_of(jax.device_get(own)) if self.batching.has_islands else own
            self.offspring = Offspring(own, np.arange(len(own.genes)) < self._first_size)

    def compile_step(self, state: State) -> None:
        """Needs only the shapes of the state."""
        dtype = state.population.scores.objectives.dtype
        self._target = Target.of(self.history.search.problem, self.stop, dtype)
        self._placed_target = self._placed(self._target)
        if self.stop.generations is None or self.stop.generations > max(self.history.generation, 0):
            later = (state, *self._fixed, self._limits(1, math.inf), self._placed_target, self._no_arrivals)
            with tracing():
                self._advance = self._compiler.traced(_chunks.advance, later).compile()

    def is_compiled(self, gives_up: Callable[[], bool] = bool) -> bool:
        """Waits for the step, and raises what compiling it raised."""
        return ends_before(self._advance, gives_up)

    def compiled_text(self) -> str:
        return str(cast(Any, self._advance.result()).as_text())

    def advance(
        self,
        generations: int,
        seconds_left: float,
        arrivals: Sequence[Any] = (),
        gives_up: Callable[[], bool] | None = None,
    ) -> None:
        """Runs at most this many generations, or just one if sequences are to join it."""
        start, limits = self.clock(), self._limits(1 if arrivals else generations, seconds_left)
        joining = self._arrivals(arrivals) if arrivals else self._no_arrivals
        arguments = (self.state, *self._fixed, limits, self._placed_target, joining)

        def advanced() -> tuple[Any, ...]:
            state, (offspring, *summaries) = self._advance.result()(*jax.tree.leaves(arguments))
            return state, offspring, *jax.device_get(_hosts.awaited(self.batching, summaries))

        if gives_up:
            # The step writes over the state.
            before = jax.tree.map(np.array, self.state._replace(population=cast(Any, None)))
            if not ends_before(outcome := in_background(advanced), gives_up):
                self.state, self.is_abandoned = before, True
                return
        self.state, self.offspring, log, done = outcome.result() if gives_up else advanced()
        self.history.record(log, int(done), start, self.clock())
        elapsed = self.clock() - start
        self.pace = Pace(self.pace.seconds_searched + elapsed, elapsed / max(int(done), 1))

    def shorten(self, share: float) -> bool:
        """Gives the next generations only this share of their local search, if that needs no compiling."""
        algorithm = self.search.algorithm
        if not (self.program.is_padded and is_mostly_local_search(algorithm)):
            return False
        search, seed = self._fixed
        steps = self._placed(np.int32(share * algorithm.improve_steps))
        self._fixed = search._replace(algorithm=search.algorithm._changed(improve_steps=steps)), seed
        return True

    def limit_reached(self) -> str | None:
        """Any limit but the clock's."""
        scores = self._target.is_set and _hosts.fetched(self.batching, self.state.archive.members.scores)
        if scores and self._target.is_met_by(scores):
            return "feasible" if self.stop.feasible else "target"
        history, search = self.history, self.history.search
        may_settle = isinstance(self.stop, UntilSettled)
        if may_settle and search.method.has_settled(search, history.stalled, self.state.experience):
            return "stagnation"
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
        return self._placed(Arrivals(genes, np.int32(size), np.True_ if self._withholds else None))

    def _limits(self, generations: int, seconds_left: float) -> Int[np.ndarray, "8"]:
        stop, history = self.stop, self.history
        if stop.generations is not None:
            generations = min(generations, stop.generations - history.generation)
        evaluations = (
            min(stop.evaluations - history.evaluations, _UNLIMITED) if stop.evaluations else _UNLIMITED
        )
        stalled, stagnation = (history.stalled, stop.stagnation) if stop.stagnation else (0, _UNLIMITED)
        per_generation = children_in_a_generation(history.search) * history.search.algorithm.islands
        by_evaluations = stop.evaluations and -(-stop.evaluations // per_generation) - 1
        horizon = min((last for last in (stop.generations, by_evaluations) if last), default=0)
        time_used, time_step = self._time_shares(seconds_left)
        limits = _chunks.Limits(
            generation=history.generation,
            stalled=stalled,
            generations=generations,
            evaluations=evaluations,
            stagnation=stagnation,
            horizon=min(horizon, _UNLIMITED),
            time_used=time_used,
            time_step=time_step,
        )
        return np.array(limits, np.int32)

    def _time_shares(self, seconds_left: float) -> tuple[float, float]:
        """Only time spent searching counts, so that a slow start does not skip the start of a schedule."""
        if math.isinf(seconds_left):
            return -1, 0
        searched, per_generation = self.pace
        whole = max(searched + seconds_left, per_generation, 1e-9) / _chunks.WHOLE_TIME
        return searched / whole, per_generation / whole
