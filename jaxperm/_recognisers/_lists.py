"""Recognises scores that are made of what each list adds."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Any

import jax
import numpy as np
from jax import lax
from jaxtyping import Float

from jaxperm._evaluators._evaluator import Evaluator
from jaxperm._evaluators._lists import MAX, Lists
from jaxperm._evaluators._scoring import value_dtype
from jaxperm._evaluators._separators import InLists, Separators
from jaxperm._model._list_functions import ListFunctions
from jaxperm._model._problem import BaseProblem
from jaxperm._model._remainder import Remainder
from jaxperm._model._space import Space, bounds_of, list_count, node_count, stop_limits
from jaxperm._model._user_code import measure
from jaxperm._precision._samples import random_sample
from jaxperm._recognisers._finding import SHORTEST, UNREADABLE, Finding
from jaxperm._recognisers._list_forms import form_of
from jaxperm._recognisers._list_readings import absences_of, readings
from jaxperm._recognisers._list_terms import signs_of
from jaxperm._structure._list_room import with_room
from jaxperm._structure._list_survey import surveyed
from jaxperm._structure._probe import padded, run_once
from jaxperm._support._errors import ProblemError
from jaxperm._tracing._elements import OpaqueError
from jaxperm.kernels._native import fits_one_call

# Whole plans are checked for about so many array elements.
_WORK, _FEWEST_SAMPLES, _MOST_SAMPLES = 2**28, 2, 4
# With fewer stops, Pareto local search fills the gaps of a front better than weighted sums of lists do.
_SHORTEST_FRONT = 48


def is_long(problem: BaseProblem) -> bool:
    stops = problem.space.max_length - list_count(problem.space) + 1
    return stops >= (_SHORTEST_FRONT if problem._seeks_a_front else SHORTEST)


def recognised(problem: BaseProblem, separators: Separators | None = None) -> Finding | None:
    try:
        return _recognised(problem, separators) if separators or _suits(problem) else None
    except (*UNREADABLE, ProblemError):
        # Many a function cannot be traced for a shorter sequence, or taken apart.
        return None


def _recognised(problem: BaseProblem, separators: Separators | None = None) -> Finding | None:
    in_lists = InLists(problem, separators) if separators else problem
    for functions, form in _forms(problem, in_lists, separators):
        if _is_native(problem, form):
            space = problem.exact_space if isinstance(problem, Remainder) and not separators else form.space
            form = surveyed(problem, form, space, _absences(in_lists, functions, space))
            if isinstance(problem, Remainder) and problem._is_relaxed:
                form = with_room(form, problem.whole_space.rules)
            return _finding(problem, form)._replace(lists=None if separators else functions)
    return None


def functions_of(problem: BaseProblem) -> ListFunctions | None:
    """Those that give the scores of its lists, whether or not a search could use them."""
    with suppress(*UNREADABLE, ProblemError):
        for functions, _ in _forms(problem, problem, None):
            return functions
    return None


def _forms(
    problem: BaseProblem, in_lists: BaseProblem, separators: Separators | None
) -> Iterator[tuple[ListFunctions, Lists]]:
    for functions, excesses in readings(in_lists):
        if problem._follows_from_lists:
            yield functions, form_of(problem, functions, excesses)
        # A single sequence that must be scored as a whole gains nothing from being a list.
        elif in_lists.space.lists or problem.space.rules or not functions.whole:
            form = replace(form_of(in_lists, functions, excesses), separators=separators)
            if checked := _checked(problem, form):
                yield functions, checked


def _absences(problem: BaseProblem, functions: ListFunctions, space: Space) -> Float[np.ndarray, "nodes M+C"]:
    lower, upper = (one[: node_count(space)] for one in bounds_of(space))
    costs = {name: np.where(lower == 0, own, 0) for name, own in absences_of(problem, functions).items()}
    if any(own[upper > 1].any() for own in costs.values()):
        # Each occurrence is left out on its own, but only the last to go would cost anything.
        raise OpaqueError
    blank = np.zeros(len(lower))
    return np.column_stack([sign * costs.get(name, blank) for name, sign in signs_of(problem).items()])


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
    are_all_free = not space.rules and not bounds_of(space)[0][: node_count(space)].any()
    return space.ends == (None, None) and (are_all_free or not stop_limits(space))


def _checked(problem: BaseProblem, form: Lists) -> Lists | None:
    """With the constant of each objective, if it gives the scores of some whole plans."""
    rng, signs = np.random.default_rng(0), signs_of(problem)
    work = problem._code.functions["evaluate"].work(problem.space.max_length)
    samples = min(max(_WORK // work, _FEWEST_SAMPLES), _MOST_SAMPLES)
    rows = padded(problem.space, [random_sample(problem.space, rng) for _ in range(samples)])
    true = run_once(lambda own, rows: lax.map(lambda x: measure(own, x), rows), problem, rows)
    true = np.column_stack([sign * true[name].astype(float) for name, sign in signs.items()])
    form = replace(form, offsets=np.zeros(len(signs)))
    offsets = (true - form.values_of(problem, rows))[0] * (np.arange(len(signs)) < len(problem.searched))
    form = replace(form, offsets=offsets)
    return None if form.refuted(problem, rows, true) else form


def _finding(problem: BaseProblem, form: Lists) -> Finding:
    evaluate, names = problem._code.functions["evaluate"], [*problem.searched, *problem.constraints]
    evaluator = Evaluator(
        scales=form.scales,
        tolerances=np.zeros(len(names), np.float32),
        dtypes=tuple(str(value_dtype(evaluate.outputs[name].dtype)) for name in names),
        work=evaluate.work(problem.space.max_length),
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
