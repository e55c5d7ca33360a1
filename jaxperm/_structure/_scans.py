"""Chooses the fastest way to compute what no sum explains: as a makespan, a resumed scan, or as written."""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxperm._model._space import bounds_of
from jaxperm._structure import _fitting
from jaxperm._structure._auditing import predictions
from jaxperm._structure._bends import WAITING, may_hide_something
from jaxperm._structure._bookings import shop_in
from jaxperm._structure._fitting import FEWEST_SAMPLES
from jaxperm._structure._max_plus import line_in
from jaxperm._structure._probe import HostFunction
from jaxperm._structure._scoring import Scoring
from jaxperm._structure._streamlining import has_sequential_form
from jaxperm._structure._structure import Structure
from jaxperm._structure._trials import Trials
from jaxperm.kernels import loop
from jaxperm.kernels._native import work_of

_MAKESPAN_GENES = 2**15


class Scans:
    def __init__(self, trials: Trials) -> None:
        self._trials, self._problem, self._space = trials, trials.problem, trials.problem.space

    def added_to(self, structure: Structure) -> list[tuple[int, str]]:
        """Takes the boldest way to run what is left of `evaluate` that gives its values, and says which."""
        wanted, graph = structure.unexplained, self._trials.probe.graph
        needs = {at: graph.steps_before(self._trials.probe.scores[at].whole.node) for at in wanted}
        steps = [
            (at, step) for at, step in enumerate(graph.steps) if any(step in own for own in needs.values())
        ]
        structure.work = sum(work_of(step.equation, self._space.max_length) for _, step in steps)
        scans = [(step.equation.params["length"], at) for at, step in steps if self._is_along(step)]
        heaviest = max(scans, key=lambda one: work_of(graph.steps[one[1]].equation, 1), default=None)
        if heaviest and (words := self._makespan(structure, *heaviest)):
            return [(0, words)]
        attempts = [heaviest] * bool(heaviest) + [None] * any(
            has_sequential_form(one.equation) for _, one in steps
        )
        for scan in attempts:
            if self._trials.has_time() and self._gives_the_values(
                Scoring(self._problem, wanted, scan and scan[1], True)
            ):
                structure.streamlines, (structure.trips, structure.scan) = True, scan or (0, None)
                resumed = [at for at in wanted if scan and graph.steps[scan[1]] in needs[at]]
                return [(at, "computed by a scan along the sequence") for at in resumed]
        return []

    def _makespan(self, structure: Structure, trips: int, scan: int) -> str | None:
        """In words, if the only score is one."""
        space, score, (rows, (values, *_)) = self._space, self._trials.probe.scores[0], self._trials.varied
        is_plain = np.array_equal(*bounds_of(space)) and space.ends == (None, None) and not space.modes
        is_an_end = len(score.summands) == 1 and score.summands[0].is_an_end
        is_alone = len(structure.sums) == 1 and trips == space.max_length and not self._trials.distrusted
        if not (is_plain and is_an_end and is_alone and np.isfinite(values).all()):
            return None
        graph, (plain,) = self._trials.plain
        if may_hide_something(graph, plain.whole.node, space, None, WAITING):
            return None
        error = _fitting.tolerance(values[:, 0], score.whole.node.dtype, trips)
        size = _MAKESPAN_GENES // trips + FEWEST_SAMPLES
        samples = self._problem, self._trials.probe.graph, scan, rows[:size], values[:size, 0], error
        structure.shop = shop_in(*samples) if self._trials.has_time() else None
        structure.line = line_in(*samples) if self._trials.has_time() and not structure.shop else None
        if not (structure.shop or structure.line):
            return None
        structure.offset = values[0, 0] - predictions(structure, 0, rows[:1])[0]
        if structure.shop:
            return "apparently the longest path through operations that share resources"
        return "apparently a scan along the sequence that only waits and adds"

    def _is_along(self, step: Any) -> bool:
        params = step.equation.params
        is_scan = (
            step.equation.primitive.name == "scan" and not params["reverse"] and not step.equation.effects
        )
        return is_scan and step.outputs[0].varies and abs(params["length"] - self._space.max_length) <= 3

    def _gives_the_values(self, scoring: Scoring) -> bool:
        layout, length = jax.tree.structure(self._problem), self._space.max_length

        def moved(data: Any, xs: Any, firsts: Any, lasts: Any) -> Any:
            own = scoring._replace(problem=jax.tree.unflatten(layout, data))

            def score(turn: Any, now: Any) -> Any:
                return own(xs[turn], now[1], firsts[turn], lasts[turn])[:2]

            blank = jax.eval_shape(partial(score, 0), (None, own.blank()))
            return loop(0, 2, score, jax.tree.map(lambda one: jnp.zeros(one.shape, one.dtype), blank))[0]

        differs = self._trials.before != self._trials.near.rows
        firsts, lasts = differs.argmax(axis=1), length - differs[:, ::-1].argmax(axis=1)
        rows = [
            np.stack(pair, axis=1).astype(np.int32)
            for pair in ((self._trials.before, self._trials.near.rows), (0 * firsts, firsts), (lasts, lasts))
        ]
        identity = f"scoring {self._problem._code.identity} {scoring[1:]}"
        found = HostFunction(identity, moved, jax.tree.leaves(self._problem), len(firsts))(*rows)
        for column, at in zip(found.T, scoring.wanted, strict=True):
            true, dtype = self._trials.near.values[at][:, 0], self._trials.probe.scores[at].whole.node.dtype
            pair = np.maximum([column, true], 0 if at >= len(self._problem.searched) else -np.inf)
            if not np.allclose(
                pair[0], pair[1], rtol=0, atol=_fitting.tolerance(true, dtype, length), equal_nan=True
            ):
                return False
        return True
