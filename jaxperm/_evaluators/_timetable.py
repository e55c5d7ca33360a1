"""A schedule that `evaluate` builds from priorities, and in which the start of each task can be read.

Very many orders give the same schedule. In the one that follows the starts, a task's position says when it
runs, so a small move is a small change of the schedule.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from jaxtyping import Array, Shaped

from jaxperm._evaluators._forms import Form
from jaxperm._model._space import Space
from jaxperm._tracing._graph import Graph, Node, Step
from jaxperm.kernels import invert, sort_order, take
from jaxperm.kernels.types import Genes


@dataclass(frozen=True, eq=False)
class Timetable(Form):
    description = "`evaluate`, whose times give the order of the tasks"
    loop: int
    """The number of the step of the traced function that builds the schedule."""
    times: int
    """Which of its results has a time for each task."""
    durations: int | None
    """If those are the ends: which of the `sources` has the durations, by task and perhaps by mode."""
    first: int
    """The entry of node 0 in both, as they may begin with a dummy task."""
    holds_ranks: bool
    """Whether a sequence has the priority of each task, rather than the tasks in their order."""
    is_descending: bool
    """Whether the greatest priority or the last task comes first."""

    @property
    def trusted(self) -> list[int]:
        return []

    def order_of(self, x: Genes) -> Genes:
        """The tasks, the most urgent first."""
        order = _inverted(x) if self.holds_ranks else x
        return order[::-1] if self.is_descending else order

    def sequence_of(self, order: Genes) -> Genes:
        x = order[::-1] if self.is_descending else order
        return _inverted(x) if self.holds_ranks else x

    def by_start(self, space: Space, graph: Graph, order: Genes) -> Genes:
        """Sorts the tasks by their times in the `graph`, which is that of `evaluate` on this order."""
        return take(order, sort_order(self.starts(space, order, *map(graph.whole, self.reads(graph)))))

    def reads(self, graph: Graph) -> list[Node]:
        """The times, and any durations."""
        step = graph.steps[self.loop]
        durations = [] if self.durations is None else [sources(graph, step)[self.durations]]
        return [step.outputs[self.times], *durations]

    def starts(self, space: Space, order: Any, times: Any, durations: Any = None) -> Shaped[Array | Any, "L"]:
        """For each position of the order. Serves JAX and NumPy alike."""
        xp, (nodes, modes) = order.__array_namespace__(), space.split_modes(order)
        starts = xp.asarray(times)[self.first + nodes]
        if durations is None:
            return starts
        return starts - xp.asarray(durations)[(self.first + nodes, modes)[: np.ndim(durations)]]


def sources(graph: Graph, loop: Step) -> list[Node]:
    """What the loop is given, and all data."""
    return list(dict.fromkeys([*loop.operands, *graph.constants]))


def _inverted(x: Any) -> Any:
    return np.argsort(x) if isinstance(x, np.ndarray) else invert(x)
