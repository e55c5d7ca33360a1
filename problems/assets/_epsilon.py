"""The exact front by the epsilon-constraint method: the most value under each limit on the deviation."""

from collections.abc import Iterator
from itertools import count
from typing import TYPE_CHECKING, Any

import cvxpy as cp
import numpy as np

from jaxperm import Proof, Solver

from ._models import Model
from ._plans import driven, sequence_of

if TYPE_CHECKING:
    from ._problem import Assets

# Each round gives the limits that are still open more time, so that one hard MILP cannot use it all.
_FIRST_SECONDS, _GROWTH = 2.0, 4


def epsilon_constraint(problem: "Assets", sequence: Any, solve: Solver) -> Iterator[Any]:
    """Yields each plan that it finds, and at the end a proof if nothing was left open."""
    tables, searched = problem._tables, problem.searched
    model, unlimited = Model(tables, np.ones_like(tables.is_old[:-1])), tables.is_old.size
    if model.is_empty or "value" not in searched:
        yield Proof(is_complete=True)
        return
    model.choose_order()
    value_sum, deviation_sum = model.worth(1, 0), model.worth(0, 1)
    points, settled, is_sound = {(0, 0)}, set(), True

    def most_value(limit: int) -> int:
        return max(value for value, deviation in points if deviation <= limit)

    def limits() -> Iterator[int]:
        """No limit, and then from 0 up to the best known plan's, or further while that may be beaten."""
        yield unlimited
        for limit in range(unlimited if "deviation" in searched else 0):
            beyond = 0 if unlimited in settled else tables.nowhere // 3
            if limit >= beyond and most_value(limit - beyond) == most_value(unlimited):
                break
            yield limit

    for turn in count():
        for limit in (limit for limit in limits() if limit not in settled):
            cuts = [deviation_sum <= limit, value_sum >= most_value(limit) + 1]
            milp = cp.Problem(cp.Maximize(value_sum), model.constraints + cuts)
            if outcome := solve(milp, seconds=_FIRST_SECONDS * _GROWTH**turn):
                yield (answer := sequence_of(tables, problem._width, model.routes()))
                value, deviation = map(int, driven(problem._padded, problem._width, answer)[1][2:])
                points.add((value, deviation))
                # Within its tolerances, a solver may squeeze in what does not quite fit.
                is_sound &= value >= round(value_sum.value) and deviation <= limit
            if outcome.proven:
                settled.add(limit)
            if not solve.seconds_left:
                return
        if settled.issuperset(limits()):
            yield Proof(is_complete=is_sound)
            return
