"""The paper's problem for one limit on time, as a MILP and relaxed. Only a worker imports this."""

import math
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
from jaxtyping import Int, Shaped
from scipy import sparse

from jaxperm import Solver


class Decision(NamedTuple):
    """With neither a plan nor a refutation, the question is still open."""

    counts: Shaped[np.ndarray, "I J"] | None = None
    is_refuted: bool = False


class Reduced(NamedTuple):
    loads: Int[np.ndarray, "I J"]
    people: Int[np.ndarray, "J"]
    vehicles: Int[np.ndarray, "I"]

    @property
    def most(self) -> Int[np.ndarray, "I J"]:
        """The vehicles that a municipality can use of a fleet."""
        enough = -(-self.people[None] // np.maximum(self.loads, 1))
        return np.minimum(enough, self.vehicles[:, None]) * (self.loads > 0)

    def relaxed(self, solve: Solver, bounds: tuple[Any, Any] | None = None) -> Decision:
        """With the fewest vehicles, which leaves the most for rounding."""
        return self._decided(solve, bounds or (0 * self.loads, self.most), math.inf, is_whole=False)

    def exact(self, solve: Solver, seconds: float) -> Decision:
        return self._decided(solve, (0 * self.loads, self.most), seconds, is_whole=True)

    def _decided(self, solve: Solver, bounds: tuple[Any, Any], seconds: float, is_whole: bool) -> Decision:
        fleets, towns = pairs = np.nonzero(self.most)
        if not len(fleets):
            return Decision(None, True) if self.people.any() else Decision(0 * self.loads)
        sent = cp.Variable(len(fleets), integer=is_whole, bounds=[b[pairs] for b in bounds])
        columns = np.arange(len(fleets))
        uses = sparse.csr_array((np.ones(len(fleets)), (fleets, columns)), (len(self.vehicles), len(fleets)))
        takes = sparse.csr_array((self.loads[pairs] * 1.0, (towns, columns)), (len(self.people), len(fleets)))
        model = cp.Problem(
            cp.Minimize(cp.sum(sent)), [uses @ sent <= self.vehicles, takes @ sent >= self.people]
        )
        # The objective only guides the solver: its first plan will do.
        if not (outcome := solve(model, gap=1, seconds=seconds)):
            return Decision(None, outcome.proven)
        counts = np.zeros(self.loads.shape, np.int64 if is_whole else float)
        counts[pairs] = sent.value
        return Decision(counts)
