"""Column generation. A column is a whole set of vehicles that clears one municipality.

Mixing such sets, rather than fractions of vehicles, gives a much higher bound than the paper's relaxation,
and leaves no more municipalities undecided than there are fleets.
"""

import cvxpy as cp
import numpy as np
from jaxtyping import Bool, Float, Int
from scipy import sparse

from jaxperm import Solver

from ._covers import cheapest_covers
from ._instance import Instance
from ._models import Decision, Reduced

# A vehicle that a fleet does not have costs this many times one that it has.
_OVERDRAFT = 1000
_MOST_ROUNDS, _TOLERANCE = 40, 1e-4
_ENDGAME = 6


class Columns:
    """Keeps what it has found from one limit to the next."""

    def __init__(self, instance: Instance, solve: Solver) -> None:
        self._instance, self._solve = instance, solve
        self._costs = instance.capacities / instance.capacities.mean()
        self._prices = self._costs
        self._sets, self._towns = np.zeros((0, len(instance.vehicles)), np.int64), np.zeros(0, np.int64)

    def refutes(self, limit: int) -> bool:
        instance = self._instance
        return self._mixed(instance.loads(limit), instance.people > 0, instance.vehicles)[1]

    def decide(self, limit: int, seconds: float, turn: int) -> Decision:
        """Fixes the surest sets and mixes again, until few enough are open for the MILP. Each turn, more."""
        people, vehicles, loads = self._instance.people, self._instance.vehicles, self._instance.loads(limit)
        counts = safe = np.zeros_like(loads)
        endgame = _ENDGAME * 2**turn
        while (is_open := (people > 0) & ~counts.any(axis=0)).sum() > endgame:
            shares, _ = self._mixed(loads, is_open, vehicles - counts.sum(axis=1))
            if shares is None:
                counts = safe
                break
            safe, counts = counts, self._fixed(counts, shares, is_open.sum() - endgame)
            if (counts == safe).all():
                break
        rest = Reduced(loads, people * ~counts.any(axis=0), vehicles - counts.sum(axis=1)).exact(
            self._solve, seconds
        )
        return Decision(
            None if rest.counts is None else counts + rest.counts, rest.is_refuted and not counts.any()
        )

    def _fixed(self, counts: Int[np.ndarray, "I J"], shares: Float[np.ndarray, "C"], most: int) -> np.ndarray:
        """Every set that is wholly chosen, or else the likeliest few, as far as the fleets allow."""
        counts, wanted = counts.copy(), min(max((shares > 1 - _TOLERANCE).sum(), 1 + most // 8), most)
        for column in np.argsort(-shares, kind="stable")[: (shares > _TOLERANCE).sum()]:
            town = self._towns[column]
            fits = (counts.sum(axis=1) + self._sets[column] <= self._instance.vehicles).all()
            if wanted and fits and not counts[:, town].any():
                counts[:, town], wanted = self._sets[column], wanted - 1
        return counts

    def _mixed(
        self, loads: Int[np.ndarray, "I J"], is_open: Bool[np.ndarray, "J"], spare: Int[np.ndarray, "I"]
    ) -> tuple[Float[np.ndarray, "C"] | None, bool]:
        """The share of each set in a mix that the fleets can afford, or else whether there surely is none."""
        towns, people = np.flatnonzero(is_open), self._instance.people
        loads, found, cost = loads * (spare[:, None] > 0), None, np.inf
        if not loads[:, towns].any(axis=0).all():
            return None, True
        for _ in range(_MOST_ROUNDS):
            covers, bounds = cheapest_covers(loads[:, towns], people[towns], self._prices)
            # This holds at any prices, so no tolerance of the solver's can make it wrong.
            if (excess := bounds.sum() - self._prices @ spare) > 1e-9 * bounds.sum():
                return None, True
            if cost - (excess + self._costs @ spare) < _TOLERANCE * cost < np.inf or not self._add(
                covers, towns, cost
            ):
                break
            clears = (self._sets * loads.T[self._towns]).sum(axis=1) >= people[self._towns]
            found, cost = self._master(np.flatnonzero(clears & is_open[self._towns]), towns, spare)
            if np.isinf(cost):
                break
        return found, False

    def _add(self, covers: Int[np.ndarray, "I k"], towns: Int[np.ndarray, "k"], cost: float) -> bool:
        """Whether there is any reason to solve again."""
        known = np.column_stack([self._towns, self._sets])
        rows = np.concatenate([known, np.column_stack([towns, covers.T])])
        new = np.sort(np.unique(rows, axis=0, return_index=True)[1])[len(known) :]
        self._towns, self._sets = np.append(self._towns, rows[new, 0]), np.vstack([self._sets, rows[new, 1:]])
        return bool(len(new) or np.isinf(cost))

    def _master(
        self, usable: np.ndarray, towns: np.ndarray, spare: np.ndarray
    ) -> tuple[np.ndarray | None, float]:
        shares, overdraft = cp.Variable(len(usable), nonneg=True), cp.Variable(len(spare), nonneg=True)
        sets, rows = self._sets[usable], np.searchsorted(towns, self._towns[usable])
        serves = sparse.csr_array((np.ones(len(usable)), (rows, np.arange(len(usable)))))
        affords = sparse.csr_array(sets.T * 1.0) @ shares <= spare + overdraft
        cost = (sets @ self._costs) @ shares + _OVERDRAFT * self._costs @ overdraft
        if not self._solve(cp.Problem(cp.Minimize(cost), [affords, serves @ shares == 1])):
            return None, np.inf
        self._prices = self._costs + np.maximum(affords.dual_value, 0)
        mix = np.bincount(usable, shares.value, len(self._sets))
        return mix if np.asarray(overdraft.value).sum() < _TOLERANCE else None, cost.value
