"""Well-known problems, each of which has a search of its own. A form describes a problem's only score."""

from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from jaxtyping import Array, Bool, Float, Int, Shaped

from jaxperm._model._problem import BaseProblem
from jaxperm.kernels import Pytree


class Form(Pytree):
    description: ClassVar[str]

    @property
    def trusted(self) -> list[int]:
        return [0]

    def values(self, rows: Int[np.ndarray, "rows L"]) -> Float[np.ndarray, "rows"]:
        """On the host, for audits. A form whose score is a trusted sum need not say."""
        raise NotImplementedError

    def refuted(
        self, problem: BaseProblem, rows: Int[np.ndarray, "rows L"], true: Float[np.ndarray, "rows M+C"]
    ) -> set[int] | None:
        """The scores that it gets wrong. None leaves that to an audit of its `values`."""
        return None


@dataclass(frozen=True, eq=False)
class Shop(Form):
    """The operations are numbered node by node, and within a node by its occurrences."""

    description = "the longest path through its operations"
    resources: Int[Array | Any, "R L"]
    """Which of each kind an operation needs, such as its job and its machine. No two share a number."""
    durations: Shaped[Array | Any, "L"]
    may_reorder: Bool[Array | Any, "R"]
    """False for a kind that the occurrences of each node share, as their order is given."""
    count: int
    offset: float = 0.0
    """What the score adds to the makespan."""

    def values(self, rows: Int[np.ndarray, "rows L"]) -> Float[np.ndarray, "rows"]:
        free, everyone = np.zeros((len(rows), self.count)), np.arange(len(rows))[None]
        for operations in np.argsort(np.argsort(rows, axis=1, kind="stable"), axis=1).T:
            needed = everyone, self.resources[:, operations]
            free[needed] = (free[needed].max(axis=0) + self.durations[operations])[None]
        return free.max(axis=1) + self.offset


@dataclass(frozen=True, eq=False)
class FlexibleShop(Form):
    """A job shop in which an operation's mode decides its machine and its duration.

    The operations are numbered as in a `Shop`. Each gene starts the next operation of its job.
    """

    description = Shop.description
    nodes: Int[Array | Any, "L"]
    jobs: Int[Array | Any, "L"]
    machines: Int[Array | Any, "L modes"]
    """No job has the number of a machine."""
    durations: Shaped[Array | Any, "L modes"]
    choices: Int[Array | Any, "L"]
    """How many modes each has."""
    node_count: int
    count: int
    offset: float = 0.0

    def values(self, rows: Int[np.ndarray, "rows L"]) -> Float[np.ndarray, "rows"]:
        places, everyone = np.argsort(rows % self.node_count, axis=1, kind="stable"), np.arange(len(rows))
        modes = np.take_along_axis(rows, places, axis=1) // self.node_count
        turns = np.argsort(np.argsort(self.jobs[np.argsort(places, axis=1)], axis=1, kind="stable"), axis=1)
        free = np.zeros((len(rows), self.count))
        for operations in np.argsort(self.jobs, kind="stable")[turns].T:
            chosen = operations, modes[everyone, operations]
            needed = everyone[None], np.stack([self.jobs[operations], self.machines[chosen]])
            free[needed] = (free[needed].max(axis=0) + self.durations[chosen])[None]
        return free.max(axis=1) + self.offset


@dataclass(frozen=True, eq=False)
class Line(Form):
    """After gene g, clock k shows the greatest `clocks[j] + delays[0, g, j, k]`.

    The score is the latest clock. One more always shows 0, for fixed times. `delays[1]` is the transpose.
    """

    description = "its clocks from both ends"
    delays: Shaped[Array | Any, "2 G clocks lanes"]
    ends: Shaped[Array | Any, "2 lanes"]
    """The clocks before the first gene, and what each adds to the score after the last."""
    offset: float = 0.0
    """What the score adds to the latest clock."""

    def values(self, rows: Int[np.ndarray, "rows L"]) -> Float[np.ndarray, "rows"]:
        delays, (start, end) = np.asarray(self.delays[0], float), np.asarray(self.ends, float)
        clocks = np.tile(start, (len(rows), 1))
        for genes in rows.T:
            clocks = (clocks[:, : delays.shape[1], None] + delays[genes]).max(axis=1)
        return (clocks + end[None]).max(axis=1) + self.offset


@dataclass(frozen=True, eq=False)
class Ordering(Form):
    """A sum over pairs in which it only matters which of two genes comes first."""

    description = "what each two genes gain from their order"
    margins: Int[Array | Any, "G G"]
    """What it adds for one gene to come after another rather than before it, in whole units."""
    unit: Float[Array | Any, ""]


class Assignment(Form):
    """A sum over pairs that is best searched by swaps alone."""

    description = "a table of what each swap changes"
