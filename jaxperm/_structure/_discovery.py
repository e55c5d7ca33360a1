"""Looks for structure in a user's `evaluate`, from the cheapest guess on, until the time for that is up."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxperm._model._problem import BaseProblem
from jaxperm._precision._samples import Nodes
from jaxperm._structure import _candidates, _fitting, _tabulating
from jaxperm._structure._bends import may_hide_something
from jaxperm._structure._candidates import Candidate, Link, Places, Product
from jaxperm._structure._elements import OpaqueError
from jaxperm._structure._expressions import links_in
from jaxperm._structure._fitting import FEWEST_SAMPLES, Column, Explanation
from jaxperm._structure._guidance import Guidance
from jaxperm._structure._hints import Hints
from jaxperm._structure._pair_searches import choose_search
from jaxperm._structure._probe import Rows
from jaxperm._structure._proving import proven
from jaxperm._structure._rare_terms import meeting_rare_terms
from jaxperm._structure._scans import Scans
from jaxperm._structure._scoring import value_dtype
from jaxperm._structure._structure import Structure
from jaxperm._structure._trials import WORK, Trials
from jaxperm._support._errors import described
from jaxperm.kernels._native import fits_one_call

# Shorter sequences are evaluated as fast as a move is scored, and no guess should cost them their optimum.
SHORTEST = 13
_MOST_PRODUCTS, _CHECKED = 2**23, 8
# A user's function may hold any operation. One that we misread must cost them no more than the structure.
_UNREADABLE = ArithmeticError, AttributeError, LookupError, RuntimeError, OpaqueError, TypeError, ValueError


class Findings(NamedTuple):
    structure: Structure
    found: dict[str, str]
    """In words, for each score of which something is known."""
    is_complete: bool = True
    """False if the time was up before the last guess."""
    error: str | None = None
    """What went wrong while looking, if anything did."""
    starts: Sequence[Nodes] = ()
    """Sequences that should join the first population."""


def discovered(
    problem: BaseProblem, hints: Hints, deadline: float | None, distrusted: Collection[int] = ()
) -> Findings:
    """Without a deadline, which is a time of `perf_counter`, it only measures the scale of each score.

    Nothing will stand in for `evaluate` in the `distrusted` scores.
    """
    with np.errstate(all="ignore"):
        discovery = _Discovery(Trials(problem, deadline, distrusted), hints, deadline)
        try:
            findings = discovery.findings()
        except _UNREADABLE as error:
            findings = Findings(discovery.unstructured(), {}, error=described(error))
    findings.structure.is_native = _is_native(problem, findings.structure)
    return findings


def _is_native(problem: BaseProblem, structure: Structure) -> bool:
    def score(own: BaseProblem, x: Any) -> Any:
        scoring = structure.scoring(own)
        return scoring(x, scoring.blank(), jnp.int32(0), jnp.int32(0))

    if not structure.unexplained or structure.shop or structure.line:
        return True
    return fits_one_call(jax.make_jaxpr(score)(problem, np.zeros(problem.space.max_length, np.int32)).jaxpr)


class _Discovery:
    def __init__(self, trials: Trials, hints: Hints, deadline: float | None) -> None:
        problem = trials.problem
        self._problem, self._space, self._hints, self._deadline = problem, problem.space, hints, deadline
        self._trials, self._names = trials, [*problem.searched, *problem.constraints]
        self._links: list[tuple[Link, Column]] = []

    def unstructured(self) -> Structure:
        dtypes = [str(value_dtype(score.whole.node.dtype)) for score in self._trials.probe.scores]
        changes = zip(self._trials.near.values, self._trials.probe(self._trials.before), dtypes, strict=True)
        scales = [_small_change(new[:, 0], old[:, 0], np.dtype(dtype)) for new, old, dtype in changes]
        tolerances = np.array(list(map(self._tolerance, range(len(dtypes)))), np.float32)
        return Structure(np.array(scales, np.float32), tolerances, dtypes, self._trials.probe.work)

    def _tolerance(self, at: int) -> float:
        graph, node = self._trials.probe.graph, self._trials.probe.scores[at].whole.node
        sizes = np.minimum(abs(self._trials.near.values[at]).sum(axis=1), 1e30)
        if node.dtype.kind == "f":
            return 4 * _fitting.tolerance(sizes, node.dtype, self._space.max_length)
        # A float that lies just between two whole numbers may be rounded either way.
        rounds = any(getattr(step.outputs[0].dtype, "kind", "") == "f" for step in graph.steps_before(node))
        return max(2.25 if rounds else 0.25, _fitting.tolerance(sizes, node.dtype, self._space.max_length))

    def findings(self) -> Findings:
        structure, calls_back = self.unstructured(), self._problem._code.functions["evaluate"].calls_back
        if self._deadline is None or self._space.max_length < SHORTEST or calls_back:
            return Findings(structure, {})
        explanations = self._explanations()
        structure.sums = [
            _tabulating.sums_of(one, self._space, dtype, jax.dtypes.canonicalize_dtype(float))
            if one
            else None
            for one, dtype in zip(explanations, structure.dtypes, strict=True)
        ]
        found = {
            name: _in_words(one, sums.is_trusted)
            for name, one, sums in zip(self._names, explanations, structure.sums, strict=True)
            if one and sums
        }
        guidance = Guidance(self._trials, self._hints, self._links).added_to(structure, explanations)
        for at, words in (*guidance, *Scans(self._trials).added_to(structure)):
            name = self._names[at]
            found[name] = f"{found[name]}, and {words}" if name in found else words
        choose_search(self._trials, structure)
        objectives = [at for at in structure.unexplained if at < len(self._problem.searched)]
        starts = [
            one
            for at in objectives
            if self._trials.has_time()
            for one in meeting_rare_terms(self._trials, at)
        ]
        return Findings(structure, found, self._trials.is_complete, starts=starts)

    def _guesses(self) -> Iterator[list[Candidate]]:
        space, graph = self._space, self._trials.probe.graph
        has_pairs = (
            _candidates.has_one_length(space) and FEWEST_SAMPLES * space.max_length**2 <= 4 * _MOST_PRODUCTS
        )
        tables = _candidates.tables_in(graph, space, computed=False)
        yield [*_candidates.table_links([*self._hints.tables, *tables], space)]
        if has_pairs:
            yield _candidates.pair_sums(tables, space)
        yield [*links_in(self._problem)]
        more = _candidates.tables_in(graph, space, computed=True) if self._trials.has_time() else []
        if len(more) > len(tables):
            pairs = _candidates.pair_sums(more, space) if has_pairs else []
            yield [*_candidates.table_links(more[len(tables) :], space), *pairs]

    def _explanations(self) -> list[Explanation | None]:
        """A score that is found only in part gets the next guesses too."""
        found = list(map(self._proven, range(len(self._names))))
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
            self._links += [(one, sums[:, at]) for at, one in enumerate(more) if isinstance(one, Link)]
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
        return found if (misfits <= self._tolerance(at)).all() else None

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


def _small_change(new: Column, old: Column, dtype: np.dtype[Any]) -> float:
    """The lower quartile, which a few huge changes do not sway. 1 if nothing changes."""
    changes = abs(new - old)
    noise = 8 * np.finfo(dtype).eps * abs(old) if dtype.kind == "f" else 0
    changes = changes[np.isfinite(changes) & (changes > noise)]
    return float(np.clip(np.quantile(changes, 0.25, method="lower"), 1e-30, 1e30)) if changes.size else 1.0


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
