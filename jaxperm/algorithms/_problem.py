"""The class that users subclass: a problem together with the ways to solve it."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from jaxperm._list_search._partitioning import by_set_partitioning
from jaxperm._local_search._searches import annealed
from jaxperm._model._list_problem import ScoresLists
from jaxperm._model._problem import BaseProblem
from jaxperm._model._repair_policy import Repair
from jaxperm._model._stop import Stop
from jaxperm.algorithms._defaults import default_request
from jaxperm.algorithms._parameters import Algorithm
from jaxperm.kernels.types import Genes, Key, Share
from jaxperm.operators._catalogue import OperatorContext, construction


@dataclass(frozen=True)
class Preset:
    """A named way to solve a problem."""

    algorithm: Algorithm
    """The parameters of the search."""
    stop: Stop
    """The limits that apply when the user sets none."""
    encoding: "Callable[[], Problem] | None" = None
    """Gives the same instance as other sequences, if the preset searches those."""
    repair: Repair | None = None
    """The policy for the problem's repair, if this preset uses it."""


class Problem(BaseProblem):
    """Subclass this, set `space` and `objectives`, and write `evaluate`. The rest is optional.

    Keep instance data in attributes: it then reaches compiled code as an argument, and another
    instance of the same shape compiles nothing.
    """

    _has_only_defaults = True

    def sample(self, key: Key) -> Genes:
        """Draws a sequence at random from the `key`, in JAX."""
        return construction("random", OperatorContext(self.space), 1)(key)

    def improve(self, key: Key, sequence: Genes, steps: int, progress: Share) -> Genes:
        """Local search in JAX. By default it anneals, and needs nothing but `evaluate`.

        Args:
            key: The source of its random choices.
            sequence: A padded child.
            steps: The algorithm's `improve_steps`, such as a number of moves.
            progress: Runs from 0 to 1 over the search's budget, for a temperature to follow.
        """
        return annealed(key, self, sequence, steps, progress)

    def _repair_methods(self) -> dict[str, Callable[..., Any]]:
        general = {"set-partitioning": by_set_partitioning} if self.space.lists else {}
        return general | super()._repair_methods()

    def presets(self) -> dict[str, Preset]:
        """Must include "default"."""
        repair = Repair() if self._overrides("repair") else None
        return {"default": Preset(*default_request(self), repair=repair)}


class ListProblem(Problem, ScoresLists):
    """A `Problem` that says how one list is scored, in place of `evaluate`.

    Write `start`, `visit` and `finish`, or else `score_list`. `leave_out` and `combine` are optional.
    """

    _has_only_defaults = True
