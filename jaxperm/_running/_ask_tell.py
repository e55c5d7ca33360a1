"""A search whose objectives are computed by the caller."""

import time
from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int
from numpy.typing import ArrayLike

from jaxperm._compiling._disk_cache import cache_folder
from jaxperm._compiling._identity import data_hash
from jaxperm._compiling._program import Program
from jaxperm._hardware._batching import Batching
from jaxperm._model._population import VIOLATION_RANGE, Population, Scores
from jaxperm._model._result import Progress, Result
from jaxperm._model._space import Space
from jaxperm._model._validation import listed_initial, padded_sequences, validate
from jaxperm._running._history import History
from jaxperm._running._memory import fitted
from jaxperm._running._solutions import result_of
from jaxperm._support._backend import require_own_process
from jaxperm._support._errors import InputError, require_kind, warn_caller, whole_number
from jaxperm._support._numbers import real_array
from jaxperm.algorithms import _chunks, _genetic
from jaxperm.algorithms._breeding import Matings
from jaxperm.algorithms._first_population import first_genes, first_size, first_state
from jaxperm.algorithms._parameters import NSGA2, Algorithm
from jaxperm.algorithms._plan import genetic
from jaxperm.algorithms._problem import Problem
from jaxperm.algorithms._search import Search, State
from jaxperm.algorithms._toolkit import suited
from jaxperm.kernels import iota
from jaxperm.kernels._native import COMPILER_OPTIONS
from jaxperm.kernels.types import Batch, Index

_compiled = partial(jax.jit, compiler_options=COMPILER_OPTIONS)
_COMPARED = 1024
_NOISE = (
    "one sequence was told different scores, so this result holds the luckiest draws and not the best "
    "sequences. Score the leading sequences again, as the recipe for a noisy objective does"
)
Told = ArrayLike | Iterable[Any]


class External(Problem):
    wide = True

    def __init__(self, space: Space, objectives: Mapping[str, str], constraints: Sequence[str]) -> None:
        self.space, self.constraints = space, constraints
        self.objectives = dict(objectives) if isinstance(objectives, Mapping) else objectives


class AskTell:
    """Call `ask` for a generation's sequences, score them in any way, and `tell` the scores.

    Scores are compared in float64, whatever JAX's own setting.

    Args:
        space: The sequences to choose from.
        objectives: The name of each objective, and "min" or "max".
        constraints: The name of each constraint.
        algorithm: A genetic algorithm, by default `NSGA2`.
        seed: A whole number from 0.
        initial: Sequences for the first generation.
    """

    def __init__(
        self,
        space: Space,
        objectives: Mapping[str, str],
        *,
        constraints: Sequence[str] = (),
        algorithm: Algorithm | None = None,
        seed: int = 0,
        initial: Iterable[Any] = (),
    ) -> None:
        require_own_process()
        problem = External(space, objectives, constraints)
        validate(problem)
        require_kind("algorithm", algorithm, Algorithm | None, "like jaxperm.NSGA2()")
        algorithm = suited(problem, algorithm or NSGA2())
        if algorithm.isolate_mutation:
            raise InputError("isolate_mutation needs an `evaluate` of its own, so AskTell cannot use it")
        if algorithm.islands > 1:
            raise InputError("AskTell has one population, so islands must be 1")
        cache_folder()
        batching = Batching.named("auto")
        program = Program.of(problem, algorithm)
        alone = Batching(batching.native, batching.devices[:1])
        self._search = fitted(genetic(program.problem, algorithm, alone))
        self._seed = whole_number("seed", seed, 0, 2**64 - 1)
        self._given = padded_sequences(space, listed_initial(problem, initial), first_size(self._search))
        self._history, self._started = History(program, self._search, data_hash(problem)), time.perf_counter()
        self._state: State | None = None
        self._asked: tuple[Batch, Matings | None] | None = None
        self._is_noisy = False

    def ask(self) -> Int[np.ndarray, "P L"]:
        """One sequence in each row, padded at the end with -1. Until `tell`, it gives the same ones."""
        if self._asked is None:
            fixed = self._search, _chunks.seed_words(self._seed)
            with jax.enable_x64():
                if self._state is None:
                    self._asked = _first(*fixed, *self._given), None
                else:
                    self._asked = _children(*fixed, self._history.generation + 1, self._state)
        return np.array(self._asked[0], np.int64)[self._wanted_rows()]

    def _wanted_rows(self) -> Int[np.ndarray, "p"]:
        assert self._asked is not None
        genes, matings = self._asked
        return (
            np.arange(len(genes))
            if matings is None or matings.is_wanted is None
            else np.flatnonzero(matings.is_wanted)
        )

    def tell(self, objectives: Told, violations: Told | None = None) -> Progress:
        """Takes a row for each sequence: its `objectives`, and its `violations` of the constraints."""
        if self._asked is None:
            raise InputError("call ask() before each tell()")
        (genes, matings), problem, rows = self._asked, self._search.problem, self._wanted_rows()
        signs = [1 if direction == "min" else -1 for direction in problem.objectives.values()]
        minimised = _table("objectives", objectives, len(rows), list(problem.objectives)) * signs
        excesses = _table(
            "violations", [] if violations is None else violations, len(rows), problem.constraints
        )
        # Clipped to what float32 holds, so that a tiny violation stays one and a huge one stays finite.
        narrowed = np.where(np.isfinite(excesses), np.clip(excesses, *VIOLATION_RANGE), excesses)
        scores = (minimised, np.where(excesses <= 0, 0, narrowed).astype(np.float32))
        self._is_noisy = self._is_noisy or self._contradicts(np.asarray(genes)[rows], minimised)
        # Rows that were not asked for are ignored, and take their neighbours' scores.
        nearest = np.minimum(np.searchsorted(rows, np.arange(len(genes))), len(rows) - 1)
        seed, generation = _chunks.seed_words(self._seed), self._history.generation + 1
        with jax.enable_x64():
            self._state, summary = _absorb(
                self._search,
                seed,
                generation,
                self._state,
                matings,
                genes,
                *(table[nearest] for table in scores),
            )
        self._asked = None
        self._history.record_one(summary, time.perf_counter() - self._started)
        return self._history.latest

    def _contradicts(self, genes: Int[np.ndarray, "p L"], objectives: Float[np.ndarray, "p M"]) -> bool:
        """Whether a sequence among the leading ones has been told other scores than before."""
        if self._state:
            earlier = self._state.archive.members, self._state.population
            genes = np.vstack([genes[:_COMPARED], *(np.asarray(one.genes)[:_COMPARED] for one in earlier)])
            scores = (np.asarray(one.scores.objectives)[:_COMPARED] for one in earlier)
            objectives = np.vstack([objectives[:_COMPARED], *scores])
        _, firsts, kinds = np.unique(genes, axis=0, return_index=True, return_inverse=True)
        return not np.allclose(objectives, objectives[firsts[kinds.ravel()]], 1e-9, 0, equal_nan=True)

    def result(self) -> Result:
        """The best front so far. The search can go on afterwards."""
        if self._state is None:
            raise InputError("there is no result before the first tell()")
        state, notes = self._state, [_NOISE] if self._is_noisy else []
        for note in notes:
            warn_caller(note)
        options: Any = {"stop": None, "reason": "asked", "seed": self._seed, "notes": notes}
        return result_of(self._history, state.archive, state.tallies, **options)


def _table(what: str, given: Told, rows: int, names: Sequence[str]) -> Float[np.ndarray, "rows columns"]:
    expected = (
        f"{what} must be numbers of shape ({rows}, {len(names)}): a row for each sequence, with {list(names)}"
    )
    table = real_array(what, given)
    is_flat = len(names) <= 1 and table.shape == (rows * len(names),)
    if table.shape != (rows, len(names)) and not is_flat:
        raise InputError(f"{expected}, not of shape {table.shape}")
    return table.reshape(rows, len(names))


@_compiled
def _first(search: Search, seed: _chunks.Seed, given: Batch, given_rows: Index) -> Batch:
    return first_genes(_chunks.generation_key(seed, 0), search, given, given_rows, iota(len(given)))


@_compiled
def _children(search: Search, seed: _chunks.Seed, generation: Index, state: State) -> tuple[Batch, Matings]:
    key = _chunks.generation_key(seed, generation)
    matings = _genetic.select(key, search, state)
    return _genetic.offspring(key, search, state, matings, jnp.float32(1))[1], matings


@_compiled
def _absorb(
    search: Search,
    seed: _chunks.Seed,
    generation: Index,
    state: State | None,
    matings: Matings,
    genes: Batch,
    *scores: Float[Array, "P _"],
) -> tuple[State, _chunks.Summary]:
    key, children = _chunks.generation_key(seed, generation), jax.vmap(Population.of)(genes, Scores(*scores))
    if state is None:
        state, info = first_state(key, search, children)
    else:
        state, info = _genetic.absorb(key, search, state, matings, children, None)
    return state, _chunks.summarise(search, state, info)
