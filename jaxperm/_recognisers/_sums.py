"""Recognises sums over links, nodes, places and pairs: by a proof, or else from the cheapest guess on."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import jax
import numpy as np

from jaxperm._evaluators._evaluator import Evaluator
from jaxperm._recognisers._finding import Finding
from jaxperm._recognisers._guidance import Guidance
from jaxperm._structure import _candidates, _fitting, _tabulating
from jaxperm._structure._bends import may_hide_something
from jaxperm._structure._candidates import Candidate, Link, Places, Product
from jaxperm._structure._expressions import links_in
from jaxperm._structure._fitting import FEWEST_SAMPLES, Column, Explanation
from jaxperm._structure._probe import Rows
from jaxperm._structure._proving import proven
from jaxperm._structure._trials import WORK, Trials

_MOST_PRODUCTS, _CHECKED = 2**23, 8


def recognised(trials: Trials, evaluator: Evaluator) -> Finding:
    explainer, real = _Explainer(trials, evaluator), jax.dtypes.canonicalize_dtype(float)
    explanations = explainer.explanations()
    sums = [
        _tabulating.sums_of(one, trials.problem.space, dtype, real) if one else None
        for one, dtype in zip(explanations, evaluator.dtypes, strict=True)
    ]
    words = [
        (at, _in_words(one, own.is_trusted))
        for at, (one, own) in enumerate(zip(explanations, sums, strict=True))
        if one and own
    ]
    guided = Guidance(trials, explainer.links).added_to(replace(evaluator, sums=sums), explanations)
    return Finding(guided.evaluator, [*words, *guided.words])


class _Explainer:
    def __init__(self, trials: Trials, evaluator: Evaluator) -> None:
        self._trials, self._tolerances = trials, evaluator.tolerances
        self._problem, self._space = trials.problem, trials.problem.space
        self.links: list[tuple[Link, Column]] = []
        """All that were guessed, each with its sums on the samples that are alike."""

    def _guesses(self) -> Iterator[list[Candidate]]:
        space, graph = self._space, self._trials.probe.graph
        has_pairs = (
            _candidates.has_one_length(space) and FEWEST_SAMPLES * space.max_length**2 <= 4 * _MOST_PRODUCTS
        )
        tables = _candidates.tables_in(graph, space, computed=False)
        yield [*_candidates.table_links([*self._trials.hints.tables, *tables], space)]
        if has_pairs:
            yield _candidates.pair_sums(tables, space)
        yield [*links_in(self._problem)]
        more = _candidates.tables_in(graph, space, computed=True) if self._trials.has_time() else []
        if len(more) > len(tables):
            pairs = _candidates.pair_sums(more, space) if has_pairs else []
            yield [*_candidates.table_links(more[len(tables) :], space), *pairs]

    def explanations(self) -> list[Explanation | None]:
        """A score that is found only in part gets the next guesses too."""
        found = list(map(self._proven, range(len(self._tolerances))))
        if all(found):
            return found
        candidates, guesses = list[Candidate](), self._guesses()
        columns = np.zeros((len(self._trials.alike.rows), 0))
        while not all(one and one.is_trusted for one in found) and self._trials.has_time():
            if (more := next(guesses, None)) is None:
                break
            if not more and candidates:
                continue
            rows = self._trials.alike.rows[: self._rows_for(more)]
            sums = _candidates.sums_of(more, rows)
            self.links += [(one, sums[:, at]) for at, one in enumerate(more) if isinstance(one, Link)]
            candidates, size = [*candidates, *more], min(len(columns), len(sums))
            columns = np.hstack([columns[:size], sums[:size]])
            found = [
                one if one and one.is_trusted else self._explained(at, candidates, columns, one)
                for at, one in enumerate(found)
            ]
        return found

    def _proven(self, at: int) -> Explanation | None:
        """A proof must also hold on the samples, as 32 bits may not compute what the function says."""
        if at in self._trials.distrusted:
            return None
        graph, scores = self._trials.plain
        if not (found := proven(graph, *scores[at].whole, self._space)):
            return None
        rows, values = self._trials.near.rows[:_CHECKED], self._trials.near.values[at][:_CHECKED, 0]
        misfits = abs(found.inner(rows) + found.outer(rows) - values)[np.isfinite(values)]
        return found if (misfits <= self._tolerances[at]).all() else None

    def _rows_for(self, candidates: Sequence[Candidate]) -> int | None:
        tables = len({id(one.costs) for one in candidates if isinstance(one, Product)})
        affordable = _MOST_PRODUCTS // (max(tables, 1) * self._space.max_length**2)
        return min(max(affordable, FEWEST_SAMPLES), 64) if tables else None

    def _explained(
        self, at: int, candidates: Sequence[Candidate], columns: Any, earlier: Explanation | None
    ) -> Explanation | None:
        """The whole score, or else as many of its summands as can be explained."""
        score, length = self._trials.probe.scores[at], self._space.max_length
        alike, varied = self._trials.alike.values[at][: len(columns)], self._trials.varied.values[at]

        def fit(chosen: list[int]) -> tuple[Explanation, float] | None:
            dtype = np.result_type(*(score.columns[one].node.dtype for one in chosen))
            error = _fitting.tolerance(abs(varied[:, chosen]).sum(axis=1), dtype, length)
            factors = _fitting.sparse_fit(columns, alike[:, chosen].sum(axis=1), error)
            parts = [(factor, candidates[one]) for one, factor in (factors or {}).items()]
            return None if factors is None else (Explanation.of(parts, self._space), error)

        chosen, summands = [0], range(1, len(score.columns))
        is_sure = at not in self._trials.distrusted and all(varied[:, one].any() for one in summands)
        if not (fitted := fit(chosen)):
            chosen, is_sure = [one for one in summands if fit([one])], False
            fitted = fit(chosen) if chosen else None
        if not fitted or (earlier and len(earlier.parts) >= len(fitted[0].parts)):
            return earlier

        def measure(rows: Rows) -> Column:
            return self._trials.probe(rows)[at][:, chosen].sum(axis=1)

        inner, error = fitted
        size = self._rows_for([one for _, one in inner.parts])
        some = slice(None, None, max(1, len(varied) * length**2 // _MOST_PRODUCTS) if size else 1)
        some = slice(None, None, min(some.step, len(varied) // (2 * FEWEST_SAMPLES)) or 1)
        is_cheap = 3 * _candidates.gene_count(self._space) * self._trials.probe.work < 16 * WORK
        samples = self._trials.varied.rows[some], varied[some][:, chosen].sum(axis=1)
        measuring = measure if self._trials.has_time() and is_cheap else None
        whole = _fitting.completed(inner, self._space, *samples, error, measuring)
        whole = replace(whole, is_trusted=whole.is_trusted and is_sure and not self._may_hide(at, whole))
        return whole if whole.parts or whole.nodes.any() else None

    def _may_hide(self, at: int, found: Explanation) -> bool:
        graph, scores = self._trials.plain
        tables = [one for _, part in found.parts for one in part if isinstance(one, np.ndarray)]
        return may_hide_something(graph, scores[at].whole.node, self._space, tables)


def _in_words(found: Explanation, is_trusted: bool) -> str:
    kinds = {"links": bool(found.links), "nodes": bool(found.nodes.any())}
    kinds |= {
        name: any(isinstance(one, kind) for _, one in found.parts)
        for name, kind in (("places", Places), ("pairs", Product))
    }
    # What a node adds with itself counts among the pairs.
    kinds["places"] &= not kinds["pairs"]
    summed = " and ".join(name for name, holds in kinds.items() if holds)
    certainty = "in part " if not is_trusted else "" if found.is_proven else "apparently "
    return f"{certainty}a sum over {summed or 'nodes'}"
