"""Holds what stands in for `evaluate` against the scores of the plans that a search has come to."""

import jax
import numpy as np
from jaxtyping import Float, Int

from jaxperm._evaluators._evaluator import Evaluator
from jaxperm._evaluators._sums import Formula, Links, Sums
from jaxperm._model._population import Scores
from jaxperm._model._problem import BaseProblem
from jaxperm.kernels import PAD

Rows = Int[np.ndarray, "rows L"]
Column = Float[np.ndarray, "rows"]
_formula = jax.jit(Formula.__call__)


def refuted(evaluator: Evaluator, problem: BaseProblem, rows: Rows, scores: Scores) -> set[int]:
    """The scores, counted as in `Values`, whose short cut gives other values than these of `evaluate`."""
    is_usable, objectives, wrong = (
        np.isfinite(scores.penalty_on_host()),
        scores.objectives.shape[1],
        set[int](),
    )
    true = np.hstack([scores.objectives, scores.violations], dtype=float)
    if not is_usable.any():
        return wrong
    scored = evaluator.scored(problem)
    if (
        evaluator.form
        and (own := evaluator.form.refuted(scored, rows[is_usable], true[is_usable])) is not None
    ):
        return own
    for at in evaluator.trusted:
        predicted = predictions(evaluator, at, rows)
        predicted = predicted if at < objectives else np.maximum(predicted, 0)
        is_rounded = at >= objectives or scores.objectives.dtype.kind == "f"
        allowed = evaluator.tolerances[at] + 1e-6 * abs(true[:, at]) * is_rounded
        with np.errstate(invalid="ignore"):
            if not (abs(predicted - true[:, at]) <= allowed)[is_usable].all():
                wrong.add(at)
    return wrong


def predictions(evaluator: Evaluator, at: int, rows: Rows) -> Column:
    sums = evaluator.sums[at]
    if sums and sums.is_trusted:
        return _summed(sums, rows)
    assert evaluator.form is not None
    return evaluator.form.values(rows)


def _summed(sums: Sums, rows: Rows) -> Column:
    values = np.full(len(rows), float(sums.constant))
    if sums.links:
        values += _along(sums.links, rows)
    if sums.nodes is not None:
        values += np.asarray(sums.nodes)[rows].sum(axis=1, dtype=float)
    if sums.pairs:
        values += np.asarray(sums.pairs.places)[np.arange(rows.shape[1])[None], rows].sum(axis=1, dtype=float)
        for weights, costs in sums.pairs.products:
            values += [(np.tril(weights) * costs[row][:, row].astype(float)).sum() for row in rows]
    return values


def _along(links: Links, rows: Rows) -> Column:
    sizes = (rows != PAD).sum(axis=1)
    stops = np.pad(
        np.where(rows == PAD, links.outside, rows), ((0, 0), (1, 1)), constant_values=links.outside
    )
    tails = np.column_stack([stops[:, :-1], stops[np.arange(len(rows)), sizes]])
    heads = np.column_stack([stops[:, 1:], stops[:, 1]])
    counts = np.column_stack(
        [np.arange(stops.shape[1] - 1)[None] <= sizes[:, None], (sizes > 0) & links.is_cyclic]
    )
    if isinstance(links.costs, Formula):
        # Row by row, so that one program serves any number of them.
        costs = np.array([_formula(links.costs, *ends) for ends in zip(tails, heads, strict=True)])
    else:
        costs = np.asarray(links.costs)[tails, heads]
    return np.where(counts, costs, 0).sum(axis=1, dtype=float)
