"""The ways to read a problem as functions of one list. Those that were not declared may be wrong."""

from collections.abc import Collection, Iterator
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Float

from jaxperm._model._list_functions import ListFunctions
from jaxperm._model._list_problem import ScoresLists, absence, combined, whole_totals
from jaxperm._model._problem import BaseProblem
from jaxperm._model._remainder import Remainder
from jaxperm._model._space import node_count
from jaxperm._recognisers._list_steps import taken_apart
from jaxperm._structure._one_list import OneList
from jaxperm._tracing._host_call import HostCall


class Reading(NamedTuple):
    functions: ListFunctions
    excesses: Collection[str]
    """The totals that are never below 0."""


def readings(problem: BaseProblem) -> Iterator[Reading]:
    if functions := problem._list_functions():
        yield Reading(functions, problem.constraints)
    elif isinstance(problem, Remainder):
        for functions, excesses in readings(problem.whole()):
            yield Reading(problem.adapted(functions), excesses)
    elif isinstance(problem, ScoresLists) and problem._follows_from_lists:
        functions, _ = taken_apart(problem, whole_totals, combined)
        yield Reading(functions._replace(leave_out=absence), problem.constraints)
    else:
        for carries in ("sum", "max"):
            one = OneList(problem, carries)
            yield Reading(*taken_apart(problem, one.totals, one.combine))
            if not one.has_carries:
                return


def absences_of(problem: BaseProblem, functions: ListFunctions) -> dict[str, Float[np.ndarray, "nodes"]]:
    """What it adds to some of the scores to leave each node out."""
    leave_out, nodes = functions.leave_out, np.arange(node_count(problem.space), dtype=np.int32)
    if not (leave_out and jax.eval_shape(lambda *args: leave_out(*args), problem, nodes[0])):
        return {}
    return dict(HostCall(jax.vmap(leave_out, (None, 0)), problem, nodes)(nodes))
