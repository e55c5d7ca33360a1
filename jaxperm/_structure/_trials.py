"""The samples on which `evaluate` is tried, and the time that is left for that."""

import time
from collections.abc import Collection
from functools import cached_property
from typing import NamedTuple

import jax
import numpy as np

from jaxperm._model._problem import BaseProblem
from jaxperm._structure import _probe
from jaxperm._structure._fitting import FEWEST_SAMPLES
from jaxperm._structure._hints import Hints
from jaxperm._structure._parallel_scans import with_parallel_scans
from jaxperm._structure._probe import Probe, Rows, Score, scores_in
from jaxperm._tracing._graph import Graph, Step, eagerly

# The genes and the array elements that a set of samples may have and compute.
_GENES, WORK = 2**18, 2**27


class Samples(NamedTuple):
    rows: Rows
    values: list[np.ndarray]


class Trials:
    def __init__(
        self,
        problem: BaseProblem,
        hints: Hints,
        deadline: float | None,
        distrusted: Collection[int] = (),
        seeks_lists: bool = True,
    ) -> None:
        self.hints, self.distrusted = hints, distrusted
        """The scores whose short cut has failed in a search."""
        self.seeks_lists = seeks_lists
        self.problem, self._space, self._deadline = problem, problem.space, deadline
        self.probe, self._rng, self.is_complete = Probe(problem, eagerly), np.random.default_rng(0), True
        self.before, after = _probe.with_neighbours(self._space, self._affordable(32), self._rng)
        self.near = self._tried(after)
        """Each is one move away from its row of `before`."""

    def has_time(self) -> bool:
        self.is_complete &= time.perf_counter() < (self._deadline or 0)
        return self.is_complete

    def steps_for(self, scores: Collection[int]) -> dict[int, Step]:
        """The steps of the traced function that these scores need, by their numbers."""
        graph = self.probe.graph
        needs = [graph.steps_before(self.probe.scores[at].whole.node) for at in scores]
        return {at: step for at, step in enumerate(graph.steps) if any(step in own for own in needs)}

    def _affordable(self, most: int) -> int:
        return max(min(most, _GENES // self._space.max_length, WORK // self.probe.work), 2 * FEWEST_SAMPLES)

    def _tried(self, rows: Rows) -> Samples:
        return Samples(rows, self.probe(rows))

    @cached_property
    def plain(self) -> tuple[Graph, list[Score]]:
        """The function as the user wrote it, for reading it rather than running it."""
        program = with_parallel_scans(self.problem._code.functions["plain"].program)
        graph = Graph(program, [*jax.tree.leaves(self.problem), np.arange(self._space.max_length)], eagerly)
        return graph, scores_in(self.problem, graph)

    @cached_property
    def alike(self) -> Samples:
        return self._tried(_probe.alike_but_for_order(self._space, self._affordable(512), self._rng))

    @cached_property
    def varied(self) -> Samples:
        return self._tried(_probe.of_every_sort(self._space, self._affordable(2**13), self._rng))
