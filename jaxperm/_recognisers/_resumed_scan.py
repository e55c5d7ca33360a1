"""Recognises how to compute what no sum explains: by a scan from the first change on, and in plain loops."""

from dataclasses import replace
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxperm._evaluators._evaluator import Evaluator
from jaxperm._evaluators._scoring import Scoring
from jaxperm._evaluators._streamlining import has_sequential_form
from jaxperm._recognisers._finding import Finding
from jaxperm._recognisers._scans import heaviest_scan
from jaxperm._structure import _fitting
from jaxperm._structure._probe import HostFunction
from jaxperm._structure._trials import Trials
from jaxperm.kernels import loop


def recognised(trials: Trials, evaluator: Evaluator) -> Finding | None:
    """Takes the boldest way to run what is left of `evaluate` that gives its values."""
    wanted, attempts = evaluator.unexplained, []
    if scan := heaviest_scan(trials, evaluator):
        resumed = replace(evaluator, streamlines=True, scan=scan.number, trips=scan.trips)
        scores = [at for at in wanted if scan.number in trials.steps_for([at])]
        attempts.append(Finding(resumed, [(at, "computed by a scan along the sequence") for at in scores]))
    if any(has_sequential_form(step.equation) for step in trials.steps_for(wanted).values()):
        attempts.append(Finding(replace(evaluator, streamlines=True)))
    for attempt in attempts:
        if trials.has_time() and _gives_the_values(trials, attempt.evaluator.scoring(trials.problem)):
            return attempt
    return None


def _gives_the_values(trials: Trials, scoring: Scoring) -> bool:
    problem = trials.problem
    layout, length = jax.tree.structure(problem), problem.space.max_length

    def moved(data: Any, xs: Any, firsts: Any, lasts: Any) -> Any:
        own = scoring._replace(problem=jax.tree.unflatten(layout, data))

        def score(turn: Any, now: Any) -> Any:
            return own(xs[turn], now[1], firsts[turn], lasts[turn])[:2]

        blank = jax.eval_shape(partial(score, 0), (None, own.blank()))
        return loop(0, 2, score, jax.tree.map(lambda one: jnp.zeros(one.shape, one.dtype), blank))[0]

    differs = trials.before != trials.near.rows
    firsts, lasts = differs.argmax(axis=1), length - differs[:, ::-1].argmax(axis=1)
    pairs = (trials.before, trials.near.rows), (0 * firsts, firsts), (lasts, lasts)
    rows = [np.stack(pair, axis=1).astype(np.int32) for pair in pairs]
    identity = f"scoring {problem._code.identity} {scoring[1:]}"
    found = HostFunction(identity, moved, jax.tree.leaves(problem), len(firsts))(*rows)
    for column, at in zip(found.T, scoring.wanted, strict=True):
        true, dtype = trials.near.values[at][:, 0], trials.probe.scores[at].whole.node.dtype
        one, other = np.maximum([column, true], 0 if at >= len(problem.searched) else -np.inf)
        if not np.allclose(one, other, rtol=0, atol=_fitting.tolerance(true, dtype, length), equal_nan=True):
            return False
    return True
