"""Set partitioning as a repair for any problem with lists. It needs nothing but `evaluate`."""

from collections.abc import Callable
from typing import Any
from weakref import WeakKeyDictionary

import jax
import numpy as np
from jaxtyping import Int

from jaxperm._list_search._pool import ListPool
from jaxperm._model._problem import BaseProblem
from jaxperm._model._space import bounds_of
from jaxperm._model._user_code import score
from jaxperm._support._errors import InputError
from jaxperm._tracing._indexable import tolerantly
from jaxperm._tracing._snapshot import in_either_width
from jaxperm.kernels import PAD

Nodes = Int[np.ndarray, "length"]
_LISTS_COMPARED = 3
_partitionings: WeakKeyDictionary[BaseProblem, "_Partitioning"] = WeakKeyDictionary()


def by_set_partitioning(problem: BaseProblem, sequence: Nodes, solve: Callable[..., Any]) -> Nodes | None:
    """Adds the plan's lists to those of earlier calls, and now and then picks the best plan from all."""
    if len(problem.searched) > 1:
        raise InputError("set partitioning needs a single objective")
    if problem not in _partitionings:
        _partitionings[problem] = _Partitioning(problem, sequence)
    return _partitionings[problem].better_than(sequence, solve)


class _Partitioning:
    def __init__(self, problem: BaseProblem, first: Nodes) -> None:
        self._space = space = problem.space
        blank = np.zeros(space.max_length, np.int32)
        own, snapshot = tolerantly(lambda own: (own, in_either_width(score, own, blank)), problem)
        self._data, self._score = jax.device_put(jax.tree.leaves(own)), jax.jit(snapshot)
        self._empty = self._scored(self._joined({}))[0]
        # Lists on which a few of the first plan's cost the same and are as feasible count as one kind.
        samples = sorted(self._split(first), key=len)[-_LISTS_COMPARED:]
        signs = [
            np.ravel([self._scored(self._joined({at: one})) for one in samples]) for at in range(space.lists)
        ]
        if space.rules and space.rules.may_join is not None:
            signs = list(np.hstack([signs, space.rules.may_join.T]))
        self._kinds = np.unique(signs, axis=0, return_inverse=True)[1].ravel()
        lower, upper = (counts[:-1] for counts in bounds_of(space))
        self._pool = ListPool(
            (lower, upper), np.bincount(self._kinds).tolist(), self._cost, lambda gene: gene % space.nodes
        )

    def better_than(self, sequence: Nodes, solve: Callable[..., Any]) -> Nodes | None:
        if self._scored(sequence)[1] > 0:
            return None
        self._pool.add(
            [
                (int(kind), genes)
                for kind, genes in zip(self._kinds, self._split(sequence), strict=True)
                if genes
            ]
        )
        if (plan := self._pool.better_plan(solve)) is None:
            return None
        free = [iter(np.flatnonzero(self._kinds == kind).tolist()) for kind in range(self._kinds.max() + 1)]
        return self._joined({next(free[kind]): genes for kind, genes in plan})

    def _cost(self, kind: int, genes: list[int]) -> float:
        """What the list adds to a plan that has no other."""
        return self._scored(self._joined({int(np.argmax(self._kinds == kind)): genes}))[0] - self._empty

    def _scored(self, sequence: Nodes) -> tuple[float, float]:
        genes = np.pad(
            sequence.astype(np.int32), (0, self._space.max_length - len(sequence)), constant_values=PAD
        )
        scores = jax.device_get(self._score(self._data, genes))
        return float(scores.objectives[0]), float(scores.penalty_on_host())

    def _split(self, sequence: Nodes) -> list[list[int]]:
        pieces = np.split(sequence, np.flatnonzero(sequence == self._space.nodes - 1))
        return [piece[at > 0 :].tolist() for at, piece in enumerate(pieces)]

    def _joined(self, lists: dict[int, list[int]]) -> Nodes:
        separator = self._space.nodes - 1
        return np.array(
            [gene for at in range(self._space.lists) for gene in (*lists.get(at, ()), separator)]
        )[:-1]
