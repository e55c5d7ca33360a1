"""Takes a plan in any form that a user may have it in."""

from collections.abc import Mapping
from os import PathLike
from typing import Any, NamedTuple

import numpy as np

from jaxperm._files.cells import is_frame
from jaxperm._files.documents import to_json
from jaxperm._model._problem import BaseProblem
from jaxperm._model._result import Result, Solution
from jaxperm._model._validation import given_sequence
from jaxperm._plans._listing import Listing, listing_in
from jaxperm._plans._own_table import read_listing
from jaxperm._support._errors import InputError


class Opened(NamedTuple):
    problem: BaseProblem
    """The one given, or if that has a code of its own, the same instance as lists."""
    listing: Listing


def is_a_table(given: Any) -> bool:
    return isinstance(given, str | PathLike) or is_frame(given)


def has_a_code_of_its_own(problem: BaseProblem) -> bool:
    """Whether its plans are something else than its sequences under their labels."""
    return problem._overrides("_sequence_of")


def opened(problem: BaseProblem, given: Any, is_earlier: bool) -> Opened | None:
    """None for a problem whose plans are not lists of its nodes."""
    if has_a_code_of_its_own(problem):
        found = problem._in_lists(own_plan(problem, given))
        return found and Opened(found[0], listing_in(found[0].space, found[1]))
    if is_a_table(given):
        return Opened(problem, read_listing(problem, given, is_earlier))
    return Opened(problem, listing_in(problem.space, _usual_plan(problem, given, is_earlier)))


def own_plan(problem: BaseProblem, given: Any) -> Mapping[str, Any]:
    """As the problem's `decode` gives it."""
    given = given.best if isinstance(given, Result) else given
    if isinstance(given, Solution | Mapping):
        return given.plan if isinstance(given, Solution) else given
    if is_a_table(given):
        if (plan := problem._read_plan(given)) is None:
            raise InputError(f"a plan of {type(problem).__name__} cannot be read from a table")
        return plan
    return problem.decode(given_sequence("this", problem, given))


def _usual_plan(problem: BaseProblem, given: Any, is_earlier: bool) -> Mapping[str, Any]:
    space, given = problem.space, given.best if isinstance(given, Result) else given
    plan = given.plan if isinstance(given, Solution) else given
    if (
        space.lists
        and isinstance(plan, list | tuple)
        and all(isinstance(one, list | tuple | np.ndarray) for one in plan)
    ):
        return {"lists": plan}
    if isinstance(plan, Mapping) and (plan or not isinstance(given, Solution)):
        # A `decode` of the user's may have numbered the nodes in its own way.
        if not problem._overrides("decode") or not plan:
            return plan
        if space.labels and ("lists" if space.lists else "sequence") in plan:
            return plan
        if is_earlier and not _is_todays(problem, given):
            raise InputError(
                f"{type(problem).__name__}.decode gives plans of its own, which cannot be matched by label. "
                "Give the earlier result's frame(), or what its space decodes"
            )
    elif not space.lists and isinstance(plan, list | tuple) and any(isinstance(one, str) for one in plan):
        return {"sequence": plan}
    return space.decode(given_sequence("this", problem, given))


def _is_todays(problem: BaseProblem, given: Solution | Mapping[str, Any]) -> bool:
    try:
        sequence = given_sequence("this", problem, given)
    except InputError:
        return False
    return not isinstance(given, Solution) or to_json(problem.decode(sequence)) == to_json(given.plan)
