"""Set partitioning: the cheapest plan that can be made of the trips that a search has seen."""

from collections.abc import Callable
from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

from ._plans import Trips

_MOST_TRIPS = 20_000
# Of those, the MILP gets this many: the ones with the least reduced costs.
_COLUMNS = 2000
_FEWEST_NEW = 100
_ROUNDING = 1e-12


class TripPool:
    """Keeps the cheapest order of each set of tasks."""

    def __init__(self, tasks: int, cost_of: Callable[[list[int]], float], fleet: Any = None) -> None:
        self._tasks, self._cost_of, self._fleet, self._new = tasks, cost_of, fleet, 0
        self._trips: dict[frozenset[int], tuple[float, list[int]]] = {}
        self._best: list[frozenset[int]] = []
        self._record = np.inf

    def add(self, plan: Trips) -> None:
        """Of a feasible plan. The trips that were seen least recently give way."""
        served, cost = [frozenset(arc >> 1 for arc in trip) for trip in plan], 0.0
        for tasks, trip in zip(served, map(list, plan), strict=True):
            known = self._trips.pop(tasks, None)
            entry = known if known and known[1] == trip else (self._cost_of(trip), trip)
            self._trips[tasks] = min(known or entry, entry)
            self._new, cost = self._new + (known is None), cost + entry[0]
        if cost < self._record:
            self._best, self._record = served, cost
        for tasks in self._best:
            self._trips[tasks] = self._trips.pop(tasks)
        for tasks in list(self._trips)[: -max(_MOST_TRIPS, 2 * len(self._best))]:
            del self._trips[tasks]

    def better_plan(self, solve: Callable[..., Any]) -> Trips | None:
        """One that costs less than any before. It only looks once the pool has grown by a fifth."""
        if self._new < max(_FEWEST_NEW, len(self._trips) // 5):
            return None
        self._new, columns = 0, list(self._trips)
        costs = np.array([cost for cost, _ in self._trips.values()])
        rows, sizes = [task for tasks in columns for task in tasks], np.cumsum([0, *map(len, columns)])
        serves = sparse.csc_array((np.ones(len(rows)), rows, sizes), (self._tasks, len(columns)))
        shares = cp.Variable(len(columns), nonneg=True)
        once = serves @ shares == 1
        if not solve(cp.Problem(cp.Minimize(costs @ shares), [once])) or once.dual_value is None:
            return None
        reduced = costs + once.dual_value @ serves
        # The trips of the best plan come last in the pool. With them, the MILP always has a solution.
        reduced[-len(self._best) :] = -np.inf
        kept = np.argsort(reduced, kind="stable")[: len(self._best) + _COLUMNS]
        kept = kept[reduced[kept] < self._record - costs @ shares.value]
        chosen = cp.Variable(len(kept), boolean=True)
        rules = [serves[:, kept] @ chosen == 1, *([cp.sum(chosen) <= self._fleet] if self._fleet else [])]
        if not solve(cp.Problem(cp.Minimize(costs[kept] @ chosen), rules)):
            return None
        found = kept[np.asarray(chosen.value) > 0.5]
        if costs[found].sum() >= self._record * (1 - _ROUNDING):
            return None
        self._best, self._record = [columns[at] for at in found], costs[found].sum()
        return [self._trips[tasks][1] for tasks in self._best]
