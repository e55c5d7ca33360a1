"""Recognises scores that are made of what each list adds."""

from dataclasses import replace
from typing import Any

import jax
import numpy as np
from jax import lax

from jaxperm._evaluators._evaluator import Evaluator
from jaxperm._evaluators._lists import MAX, Lists
from jaxperm._evaluators._scoring import value_dtype
from jaxperm._evaluators._separators import InLists, Separators
from jaxperm._model._list_problem import ScoresLists
from jaxperm._model._problem import BaseProblem
from jaxperm._model._space import bounds_of, list_count, stop_limits
from jaxperm._model._user_code import measure
from jaxperm._precision._samples import random_sample
from jaxperm._recognisers._declared_lists import absences_of, declared
from jaxperm._recognisers._finding import SHORTEST, UNREADABLE, Finding
from jaxperm._recognisers._list_forms import form_of
from jaxperm._recognisers._list_steps import taken_apart
from jaxperm._recognisers._list_terms import signs_of
from jaxperm._structure._list_survey import surveyed
from jaxperm._structure._one_list import OneList
from jaxperm._structure._probe import padded, run_once
from jaxperm._support._errors import ProblemError
from jaxperm.kernels._native import fits_one_call, work

# Whole plans are checked for about so many array elements.
_WORK, _FEWEST_SAMPLES, _MOST_SAMPLES = 2**28, 2, 4
# With fewer stops, Pareto local search fills the gaps of a front better than weighted sums of lists do.
_SHORTEST_FRONT = 48


def is_long(problem: BaseProblem) -> bool:
    stops = problem.space.max_length - list_count(problem.space) + 1
    return stops >= (SHORTEST if len(problem.searched) == 1 else _SHORTEST_FRONT)


def recognised(problem: BaseProblem, separators: Separators | None = None) -> Finding | None:
    try:
        return _recognised(problem, separators) if separators or _suits(problem) else None
    except (*UNREADABLE, ProblemError):
        # Many a function cannot be traced for a shorter sequence, or taken apart.
        return None


def _recognised(problem: BaseProblem, separators: Separators | None = None) -> Finding | None:
    if isinstance(problem, ScoresLists) and problem._follows_from_lists:
        form = form_of(problem, declared(problem), problem.constraints)
        if not _is_native(problem, form):
            return None
        return _finding(problem, surveyed(problem, form, absences_of(problem)))
    in_lists = InLists(problem, separators) if separators else problem
    for carries in ("sum", "max"):
        one = OneList(in_lists, carries)
        functions, excesses = taken_apart(in_lists, one.totals, one.combine)
        # A single sequence that must be scored as a whole gains nothing from being a list.
        if in_lists.space.lists or problem.space.rules or not functions.whole:
            form = replace(form_of(in_lists, functions, excesses), separators=separators)
            if _is_native(problem, form) and (checked := _checked(problem, form)):
                return _finding(problem, surveyed(problem, checked, None))
        if not one.has_carries:
            break
    return None


def _is_native(problem: BaseProblem, form: Lists) -> bool:
    """Only what runs within the loop counts. What the data alone decides is computed before it."""
    programs, stops = [], np.zeros(form.space.max_length, np.int32)

    def trace_steps(own: BaseProblem) -> None:
        walk = form.walk(own)

        def steps(number: Any, stops: Any, parts: Any) -> Any:
            last = walk.finish(number, walk.visit(number, walk.start(number), number))
            return (
                last,
                walk.whole and walk.whole(number, stops, number),
                walk.combine and walk.combine(parts),
            )

        programs.append(jax.make_jaxpr(steps)(stops[0], stops, walk.empty))

    jax.eval_shape(trace_steps, problem)
    return fits_one_call(programs[0].jaxpr)


def _suits(problem: BaseProblem) -> bool:
    """The moves know no fixed ends, and only keep a length where any single node can come or go."""
    space = problem.space
    are_all_free = not space.rules and not bounds_of(space)[0][: space.nodes - bool(space.lists)].any()
    return space.ends == (None, None) and (are_all_free or not stop_limits(space))


def _checked(problem: BaseProblem, form: Lists) -> Lists | None:
    """With the constant of each objective, if it gives the scores of some whole plans."""
    rng, signs = np.random.default_rng(0), signs_of(problem)
    samples = min(max(_WORK // _work_of(problem), _FEWEST_SAMPLES), _MOST_SAMPLES)
    rows = padded(problem.space, [random_sample(problem.space, rng) for _ in range(samples)])
    true = run_once(lambda own, rows: lax.map(lambda x: measure(own, x), rows), problem, rows)
    true = np.column_stack([sign * true[name].astype(float) for name, sign in signs.items()])
    form = replace(form, offsets=np.zeros(len(signs)))
    offsets = (true - form.values_of(problem, rows))[0] * (np.arange(len(signs)) < len(problem.searched))
    form = replace(form, offsets=offsets)
    return None if form.refuted(problem, rows, true) else form


def _work_of(problem: BaseProblem) -> int:
    return work(problem._code.functions["evaluate"].program.jaxpr, problem.space.max_length) + 1


def _finding(problem: BaseProblem, form: Lists) -> Finding:
    evaluate, names = problem._code.functions["evaluate"], [*problem.searched, *problem.constraints]
    evaluator = Evaluator(
        scales=form.scales,
        tolerances=np.zeros(len(names), np.float32),
        dtypes=tuple(str(value_dtype(evaluate.outputs[name].dtype)) for name in names),
        work=_work_of(problem),
        sums=[None] * len(names),
        form=form,
    )
    return Finding(evaluator, [(at, _words(form, at)) for at in range(len(names))], is_final=True)


def _words(form: Lists, score: int) -> str:
    parts = [part for part in form.parts if part.score == score]
    if any(part.guides is not None for part in parts):
        kind = "the greatest of something along a list"
    elif parts and all(part.way == MAX for part in parts):
        kind = "the greatest of the lists' totals"
    elif form.is_separable or parts:
        kind = "a sum over lists"
    else:
        kind = "a function of the lists' totals"
    certainty = "" if form.offsets is None else "apparently "
    return f"{certainty}{kind}, each scored {'as a whole' if form.widths else 'stop by stop'}"
