"""Lets each recogniser look at a user's `evaluate`, until the time for that is up."""

import time
from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxperm._evaluators._evaluator import Evaluator
from jaxperm._evaluators._scoring import value_dtype
from jaxperm._model._list_functions import ListFunctions
from jaxperm._model._problem import BaseProblem
from jaxperm._precision._samples import Nodes
from jaxperm._recognisers import (
    _assignment,
    _bottleneck,
    _depots,
    _line,
    _lists,
    _ordering,
    _resumed_scan,
    _shop,
    _sums,
    _timetable,
)
from jaxperm._recognisers._finding import SHORTEST, UNREADABLE, Finding
from jaxperm._structure import _fitting
from jaxperm._structure._fitting import Column
from jaxperm._structure._hints import Hints
from jaxperm._structure._rare_terms import meeting_rare_terms
from jaxperm._structure._trials import Trials
from jaxperm._support._errors import described
from jaxperm.kernels._native import fits_one_call, work_of

# Each builds on what the earlier ones have found. The first that finds a `Form` has the last word.
RECOGNISERS = (_sums, _ordering, _assignment, _shop, _line, _timetable, _bottleneck, _resumed_scan, _depots)


class Examination(NamedTuple):
    evaluator: Evaluator
    found: dict[str, str]
    """In words, for each score of which something is known."""
    is_complete: bool = True
    """False if the time was up before the last guess."""
    error: str | None = None
    """What went wrong while looking, if anything did."""
    starts: Sequence[Nodes] = ()
    """Sequences that should join the first population."""
    seconds: float = 0.0
    forbids: bool = False
    """Whether the problem has infinite costs on purpose."""
    obstacle: str | None = None
    """What keeps `evaluate` out of a native loop, and where."""
    lists: ListFunctions | None = None
    """If those were found. They can tell which list and stop breaks a constraint."""


def examine(
    problem: BaseProblem,
    hints: Hints,
    deadline: float | None,
    distrusted: Collection[int] = (),
    takes_lists: bool = True,
) -> Examination:
    """Without a deadline, which is a time of `perf_counter`, it only measures the scale of each score.

    Nothing will stand in for `evaluate` in the `distrusted` scores.
    """
    looks = deadline is not None and not problem._code.functions["evaluate"].calls_back
    seeks_lists, start = looks and takes_lists and not distrusted, time.perf_counter()
    # Lists need none of the trials, which are dear for a large fleet. But a timetable is the better find.
    puts_lists_off = seeks_lists and _timetable.may_be_one(problem)
    with np.errstate(all="ignore"):
        if seeks_lists and not puts_lists_off and (examination := _as_lists(problem)):
            return examination
        # A vain look for lists must not take the time of the other recognisers.
        deadline = deadline and deadline + time.perf_counter() - start
        trials = Trials(problem, hints, deadline, distrusted, seeks_lists)
        examination = Examination(_by_evaluate(trials), {})
        if looks and problem.space.max_length >= SHORTEST:
            try:
                examination = _recognised(trials, examination.evaluator)
            except UNREADABLE as error:
                examination = examination._replace(error=described(error))
        if puts_lists_off and not examination.evaluator.form and (as_lists := _as_lists(problem)):
            return as_lists
    evaluator = examination.evaluator
    return examination._replace(evaluator=replace(evaluator, is_native=_is_native(problem, evaluator)))


def _as_lists(problem: BaseProblem) -> Examination | None:
    is_declared = problem._follows_from_lists
    depot = None if is_declared else _depots.recurring_depot(problem.space)
    # Under rules, no other search has short cuts.
    if not (
        problem.space.rules or ((is_declared or problem.space.lists or depot) and _lists.is_long(problem))
    ):
        return None
    finding = _lists.recognised(problem, depot)
    return finding and _concluded(problem, finding)


def _concluded(problem: BaseProblem, finding: Finding) -> Examination:
    names = [*problem.searched, *problem.constraints]
    return Examination(
        finding.evaluator, {names[at]: words for at, words in finding.words}, lists=finding.lists
    )


def _recognised(trials: Trials, evaluator: Evaluator) -> Examination:
    problem, found = trials.problem, dict[str, str]()
    names = [*problem.searched, *problem.constraints]
    for recogniser in (_timetable,) if problem.space.rules else RECOGNISERS:
        if not evaluator.form and (finding := recogniser.recognised(trials, evaluator)):
            if finding.is_final:
                return _concluded(problem, finding)
            evaluator = finding.evaluator
            for at, words in finding.words:
                found[names[at]] = f"{found[names[at]]}, and {words}" if names[at] in found else words
    steps = trials.steps_for(evaluator.unexplained).values()
    work = sum(work_of(step.equation, problem.space.max_length) for step in steps)
    starts: list[Nodes] = []
    for at in evaluator.unexplained:
        if at < len(problem.searched) and not problem.space.rules and trials.has_time():
            starts += meeting_rare_terms(trials, at)
    return Examination(replace(evaluator, work=work), found, trials.is_complete, starts=starts)


def _by_evaluate(trials: Trials) -> Evaluator:
    """Knows no short cut."""
    dtypes = tuple(str(value_dtype(score.whole.node.dtype)) for score in trials.probe.scores)
    changes = zip(trials.near.values, trials.probe(trials.before), dtypes, strict=True)
    scales = [_small_change(new[:, 0], old[:, 0], np.dtype(dtype)) for new, old, dtype in changes]
    tolerances = [_tolerance(trials, at) for at in range(len(dtypes))]
    return Evaluator(
        scales=np.array(scales, np.float32),
        tolerances=np.array(tolerances, np.float32),
        dtypes=dtypes,
        work=trials.probe.work,
        sums=[None] * len(dtypes),
    )


def _small_change(new: Column, old: Column, dtype: np.dtype[Any]) -> float:
    """The lower quartile, which a few huge changes do not sway. 1 if nothing changes."""
    changes = abs(new - old)
    noise = 8 * np.finfo(dtype).eps * abs(old) if dtype.kind == "f" else 0
    changes = changes[np.isfinite(changes) & (changes > noise)]
    return float(np.clip(np.quantile(changes, 0.25, method="lower"), 1e-30, 1e30)) if changes.size else 1.0


def _tolerance(trials: Trials, at: int) -> float:
    graph, node = trials.probe.graph, trials.probe.scores[at].whole.node
    sizes = np.minimum(abs(trials.near.values[at]).sum(axis=1), 1e30)
    error = _fitting.tolerance(sizes, node.dtype, trials.problem.space.max_length)
    if node.dtype.kind == "f":
        return 4 * error
    # A float that lies just between two whole numbers may be rounded either way.
    rounds = any(getattr(step.outputs[0].dtype, "kind", "") == "f" for step in graph.steps_before(node))
    return max(2.25 if rounds else 0.25, error)


def _is_native(problem: BaseProblem, evaluator: Evaluator) -> bool:
    def score(own: BaseProblem, x: Any) -> Any:
        scoring = evaluator.scoring(own)
        return scoring(x, scoring.blank(), jnp.int32(0), jnp.int32(0))

    if not evaluator.unexplained or (evaluator.form and evaluator.trusted):
        return True
    return fits_one_call(jax.make_jaxpr(score)(problem, np.zeros(problem.space.max_length, np.int32)).jaxpr)
