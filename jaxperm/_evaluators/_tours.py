"""A problem that is nothing but a sum over links, seen as a closed tour."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxperm._evaluators._evaluator import Evaluator
from jaxperm._model._problem import BaseProblem
from jaxperm.kernels import invert, iota, take
from jaxperm.kernels.types import Genes, Index
from jaxperm.operators._frame import Frame

Tour = Int[Array, "m"]
_FEWEST_NODES = 8


def is_a_tour(problem: BaseProblem, evaluator: Evaluator) -> bool:
    (sums, *others), core = evaluator.sums, Frame(problem.space).core
    is_ordering = bool(
        core and core.is_permutation and core.nodes >= _FEWEST_NODES and not problem.space.modes
    )
    return is_ordering and bool(sums and sums.is_trusted and sums.links and not sums.pairs and not others)


class Tours:
    """A path is closed by two more nodes, its terminals, whose link can never be cut."""

    def __init__(self, problem: BaseProblem, evaluator: Evaluator) -> None:
        assert evaluator.links is not None and evaluator.neighbours is not None
        self._frame, self._links, (first, last) = Frame(problem.space), evaluator.links, problem.space.ends
        self._nodes = problem.space.max_length - (first is not None) - (last is not None)
        self.is_directed, outside = self._links.is_directed, self._links.outside
        self.has_terminals = not self._links.is_cyclic or (first, last) != (None, None)
        self.size, self.neighbours = self._nodes + 2 * self.has_terminals, evaluator.neighbours[0][:, :-1]
        self._real = jnp.float64 if evaluator.dtypes[0].endswith("64") else jnp.float32
        if self.has_terminals:
            spare = (
                next(one for one in (first, last) if one is not None) if self._links.is_cyclic else outside
            )
            # The tour goes on from the path's end to its start.
            terminals = [spare if one is None else one for one in (last, first)]
            inner: Any = np.arange(self._nodes)
            genes = np.append(np.asarray(self._frame.own_nodes(inner)), terminals)
            numbers = np.full(outside + 1, self._nodes)
            numbers[genes[::-1]] = np.arange(self.size)[::-1]
            self._genes, lists = jnp.asarray(genes, jnp.int32), evaluator.neighbours[0][:, genes]
            lists = lists.at[:, -2].set(lists[1, -2]).at[:, -1].set(lists[0, -1])
            self.neighbours = take(jnp.asarray(numbers, jnp.int32), lists)

    def cost(self, tail: Int[Array, "*n"], head: Int[Array, "*n"]) -> Float[Array, "*n"]:
        tail, head = jnp.broadcast_arrays(tail, head)
        if not self.has_terminals:
            return self._links(tail, head).astype(self._real)
        is_forced = (tail >= self._nodes) & (head >= self._nodes)
        if not self.is_directed:
            turns = (tail == self._nodes) | (head == self._nodes + 1)
            tail, head = jnp.where(turns, head, tail), jnp.where(turns, tail, head)
        costs = self._links(take(self._genes, tail), take(self._genes, head)).astype(self._real)
        return jnp.where(is_forced, -jnp.inf, costs)

    def tour(self, x: Genes) -> Tour:
        x = x.astype(jnp.int32)
        return jnp.append(self._frame.stripped(x), self._nodes + iota(2)) if self.has_terminals else x

    def genes(self, tour: Tour) -> Genes:
        if not self.has_terminals:
            return tour
        start: Index = jnp.argmax(tour == self._nodes + 1).astype(jnp.int32)
        way = jnp.where(take(tour, (start - 1) % self.size) == self._nodes, 1, -1)
        return self._frame.dressed(take(tour, (start + way * (1 + iota(self._nodes))) % self.size), None)


def adjacent(tour: Tour) -> Int[Array, "m 2"]:
    """The predecessor and the successor of each node."""
    return take(jnp.stack([jnp.roll(tour, 1), jnp.roll(tour, -1)], axis=1), invert(tour))
