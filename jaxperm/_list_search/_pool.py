"""Set partitioning: the cheapest plan that can be made of the lists that a search has seen."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float, Int

_MOST_LISTS = 20_000
# Of those, the MILP gets this many: the ones with the least reduced costs.
_COLUMNS = 2000
_FEWEST_NEW = 100
_ROUNDING = 1e-12
Lists = list[tuple[int, list[int]]]
"""The kind of each list, and its genes."""


class _Column(NamedTuple):
    kind: int
    nodes: tuple[int, ...]
    """Sorted."""


class ListPool:
    """Keeps the cheapest order of each set of nodes on each kind of list, for a `repair` to choose from.

    Args:
        counts: The least and the most times that each node occurs in a plan.
        fleet: How many lists of each kind there are.
        cost_of: Takes a list's kind and its genes. A plan must cost the sum of these.
        node_of: The node that a gene stands for.
    """

    def __init__(
        self,
        counts: tuple[Int[np.ndarray, "n"], Int[np.ndarray, "n"]],
        fleet: Sequence[int],
        cost_of: Callable[[int, list[int]], float],
        node_of: Callable[[int], int],
    ) -> None:
        self._counts, self._fleet, self._cost_of, self._node_of = counts, fleet, cost_of, node_of
        self._lists: dict[_Column, tuple[float, list[int]]] = {}
        self._best: list[_Column] = []
        self._record, self._new = np.inf, 0

    def add(self, plan: Lists) -> None:
        """Takes a feasible `plan` as the kind and the genes of each list. The least recent lists give way."""
        columns, cost = [], 0.0
        for kind, genes in plan:
            columns.append(column := _Column(kind, tuple(sorted(map(self._node_of, genes)))))
            known = self._lists.pop(column, None)
            entry = known if known and known[1] == genes else (self._cost_of(kind, genes), genes)
            self._lists[column] = min(known or entry, entry)
            self._new, cost = self._new + (known is None), cost + entry[0]
        if cost < self._record:
            self._best, self._record = columns, cost
        for column in self._best:
            self._lists[column] = self._lists.pop(column)
        for column in list(self._lists)[: -max(_MOST_LISTS, 2 * len(self._best))]:
            del self._lists[column]

    def better_plan(self, solve: Callable[..., Any]) -> Lists | None:
        """One that costs less than any before, by a repair's `solve`. It waits for a fifth more lists."""
        if self._new < max(_FEWEST_NEW, len(self._lists) // 5):
            return None
        self._new, columns = 0, list(self._lists)
        costs = np.array([cost for cost, _ in self._lists.values()])
        found = self._cheapest(solve, columns, costs)
        if found is None or costs[found].sum() >= self._record - _ROUNDING * abs(self._record):
            return None
        self._best, self._record = [columns[at] for at in found], costs[found].sum()
        return [(column.kind, self._lists[column][1]) for column in self._best]

    def _cheapest(
        self, solve: Callable[..., Any], columns: list[_Column], costs: Float[np.ndarray, "k"]
    ) -> Any:
        # Imported here, as only a worker needs them.
        import cvxpy as cp
        from scipy import sparse

        # A row for each node, and then for each kind of list.
        nodes, lower = len(self._counts[0]), np.append(self._counts[0], np.zeros(len(self._fleet)))
        upper = np.append(self._counts[1], self._fleet)
        rows = [row for column in columns for row in (*column.nodes, nodes + column.kind)]
        starts = np.cumsum([0, *(len(column.nodes) + 1 for column in columns)])
        uses = sparse.csc_array((np.ones(len(rows)), rows, starts), (len(upper), len(columns)))
        uses.sum_duplicates()
        shares, counts = (
            cp.Variable(len(columns), nonneg=True),
            cp.Variable(len(upper), bounds=[lower, upper]),
        )
        adds_up = uses @ shares == counts
        if not solve(cp.Problem(cp.Minimize(costs @ shares), [adds_up])) or adds_up.dual_value is None:
            return None
        reduced = costs + adds_up.dual_value @ uses
        # The lists of the best plan come last in the pool. With them, the MILP always has a solution.
        reduced[len(columns) - len(self._best) :] = -np.inf
        kept = np.argsort(reduced, kind="stable")[: len(self._best) + _COLUMNS]
        kept = kept[reduced[kept] < self._record - costs @ shares.value]
        chosen = cp.Variable(len(kept), boolean=True)
        if not solve(cp.Problem(cp.Minimize(costs[kept] @ chosen), [uses[:, kept] @ chosen == counts])):
            return None
        return kept[np.asarray(chosen.value) > 0.5]
