"""Chooses the links that say which genes belong together, and lists each gene's neighbours by them."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import jax
import numpy as np

from jaxperm._evaluators._evaluator import Evaluator
from jaxperm._evaluators._sums import Formula, Links
from jaxperm._recognisers._finding import Finding
from jaxperm._structure import _fitting, _tabulating
from jaxperm._structure._candidates import Link
from jaxperm._structure._fitting import Column, Explanation
from jaxperm._structure._trials import Trials

_MOST_BLENDS = 9


class Guidance:
    def __init__(self, trials: Trials, links: Sequence[tuple[Link, Column]]) -> None:
        self._trials, self._hints, self._links = trials, trials.hints, links
        self._problem, self._space = trials.problem, trials.problem.space
        self._real = jax.dtypes.canonicalize_dtype(float)

    def added_to(self, evaluator: Evaluator, explanations: Sequence[Explanation | None]) -> Finding:
        """A score's own links, or else any that a score goes with."""
        space, objectives = self._space, len(self._problem.searched)
        linked = {
            at: (one, sums.links)
            for at, (one, sums) in enumerate(zip(explanations, evaluator.sums, strict=True))
            if one and sums and sums.links
        }
        remarks, evaluator = [], replace(evaluator, guide=next(iter(linked), None))
        if not linked and not evaluator.has_pairs and (guess := self._correlated()):
            at, found = guess
            links = _tabulating.sums_of(found, space, self._real, self._real).links
            assert links is not None
            evaluator = replace(evaluator, guide=links)
            linked, remarks = {at: (found, links)}, [(at, "correlated with a sum over links")]
        blended = {at: one for at, one in linked.items() if at < objectives} or dict(list(linked.items())[:1])
        blends = _blends(objectives) if len(blended) > 1 else np.full((1, objectives), 1 / objectives)
        if self._hints.neighbours is not None:
            neighbours, blends = self._hints.neighbours[None], blends[:1]
        elif linked:
            weights = [
                [blend[at] / evaluator.scales[at] if len(blended) > 1 else 1 for at in blended]
                for blend in blends
            ]
            neighbours = np.array([self._neighbours(list(blended.values()), own) for own in weights])
        else:
            return Finding(evaluator)
        return Finding(replace(evaluator, neighbours=neighbours, blends=blends.astype(np.float32)), remarks)

    def _correlated(self) -> tuple[int, Explanation] | None:
        for at, values in enumerate(self._trials.alike.values):
            usable = [(link, sums) for link, sums in self._links if len(sums) == len(values)]
            if best := _fitting.best_correlated(np.array([sums for _, sums in usable]).T, values[:, 0]):
                return at, Explanation.of([(float(np.sign(best[1])), usable[best[0]][0])], self._space)
        return (
            (0, Explanation.of([(1.0, self._links[0][0])], self._space))
            if self._hints.tables and self._links
            else None
        )

    def _neighbours(self, scores: Sequence[tuple[Explanation, Links]], weights: Sequence[float]) -> Any:
        parts = list(zip(weights, (_tabulating.costs_on_host(*one) for one in scores), strict=True))

        def cost(tail: Any, head: Any) -> Any:
            return sum(weight * own(tail, head) for weight, own in parts)

        ends: Any = sum(
            weight * np.array([one.first, one.last]) for weight, (one, _) in zip(weights, scores, strict=True)
        )
        is_tabled = not any(isinstance(links.costs, Formula) for _, links in scores)
        return _tabulating.neighbour_lists(
            cost, ends, self._space, any(one.is_directed for _, one in scores), is_tabled
        )


def _blends(objectives: int) -> np.ndarray:
    if objectives == 2:
        return np.linspace([0.02, 0.98], [0.98, 0.02], _MOST_BLENDS)
    corners = np.eye(objectives)
    return np.vstack([corners.mean(axis=0), corners, (1 - corners) / (objectives - 1)])[:_MOST_BLENDS]
