"""A score as sums over links, nodes, places and pairs, and by how much a move changes them."""

from collections.abc import Sequence
from typing import Any

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Shaped

from jaxperm._evaluators._exchange import Block, Exchange
from jaxperm._tracing._snapshot import Code
from jaxperm.kernels import (
    PAD,
    Pytree,
    for_any_row,
    gather,
    iota,
    load,
    loop,
    pairwise_sum,
    store,
    sum_before,
    take,
    total,
)
from jaxperm.kernels._loops import element
from jaxperm.kernels.types import Genes, Index

Number = Shaped[Array, ""]


class Formula(Pytree):
    """The cost of a link as `evaluate` computes it, for where a table would outgrow the user's data."""

    def __init__(self, code: Code, data: Sequence[Any], first: Any, last: Any) -> None:
        self.code, self.data, self.first, self.last = code, list(data), first, last

    def __call__(self, tail: Any, head: Any) -> Any:
        outside = len(self.first) - 1
        link: Any = self.code.functions["link"]
        between = jnp.vectorize(lambda a, b: link(self.data, a, b))(*jnp.broadcast_arrays(tail, head))
        inner = jnp.where(head == outside, take(self.last, tail), between.astype(self.first.dtype))
        return jnp.where(tail == outside, take(self.first, head), inner)


class Links(Pytree):
    """The cost of one gene following another. The number after the last gene stands for both ends."""

    def __init__(self, costs: Any, is_directed: bool, is_cyclic: bool) -> None:
        self.costs: Shaped[Array, "G+1 G+1"] | Formula = costs
        self.is_directed, self.is_cyclic = is_directed, is_cyclic

    @property
    def outside(self) -> int:
        return len(self.costs.first if isinstance(self.costs, Formula) else self.costs) - 1

    def __call__(self, tail: Any, head: Any) -> Any:
        if isinstance(self.costs, Formula):
            return self.costs(tail, head)
        if not jnp.ndim(tail) + jnp.ndim(head):
            return element(self.costs, tail, head)
        return jnp.asarray(self.costs).at[tail, head].get(mode="clip", wrap_negative_indices=False)

    def along(self, x: Genes, size: Index | int) -> Number:
        stops = jnp.pad(jnp.where(x == PAD, self.outside, x), 1, constant_values=self.outside)
        costs = jnp.where(iota(len(x) + 1) <= size, self(stops[:-1], stops[1:]), 0)
        return _summed(costs) + self._closing(load(x, size - 1), x[0], size)

    def _closing(self, last: Index, first: Index, size: Index | int) -> Any:
        return jnp.where(size > 0, self(last, first), 0) if self.is_cyclic else 0

    def turning(self, x: Genes) -> Shaped[Array, "L"] | None:
        """What it would add to turn round the links up to each position."""
        if not self.is_directed:
            return None
        genes = jnp.where(x == PAD, self.outside, x)
        return sum_before(self(jnp.roll(genes, -1), genes) - self(genes, jnp.roll(genes, -1)))

    def change(self, x: Genes, size: Index | int, turning: Any, move: Exchange) -> Number:
        before = jnp.where(move.start > 0, element(x, move.start - 1), self.outside)
        behind = jnp.where(move.end < size, element(x, move.end), self.outside)
        (old, *_), (new, head, tail) = (self._joints(before, one, behind) for one in move.blocks(x))
        change = new - old
        if self.is_cyclic:
            first, last = x[0], load(x, size - 1)
            ends = jnp.where(move.end < size, last, tail), jnp.where(move.start > 0, first, head)
            change += self._closing(*ends, size + move.growth) - self._closing(last, first, size)
        if self.is_directed:
            blocks = (
                (move.turns_left, move.start, move.left),
                (move.turns_right, move.end - move.right, move.right),
            )
            for is_turned, start, length in blocks:
                turned = load(turning, start + length - 1) - load(turning, start)
                change += jnp.where(is_turned & (length > 1), turned, 0)
        return change

    def _joints(self, before: Index, blocks: Sequence[Block], behind: Index) -> tuple[Number, Index, Index]:
        """Their cost, the gene that follows `before`, and the one that precedes `behind`."""
        cost, tail, head = jnp.asarray(0), before, behind
        for block in blocks:
            cost += jnp.where(block.is_there, self(tail, block.head), 0)
            tail = jnp.where(block.is_there, block.tail, tail)
        for block in reversed(blocks):
            head = jnp.where(block.is_there, block.head, head)
        return cost + self(tail, behind), head, tail


class Pairs(Pytree):
    """The sum of `places[i, x[i]]`, and of `weights[i, j] * costs[x[i], x[j]]` for each pair of tables.

    The weights have an empty diagonal. Each product comes with its transpose, or is symmetric, so that a row
    holds all that depends on one position, and the whole counts everything twice.
    """

    def __init__(self, places: Shaped[Array, "L G"], products: Sequence[tuple[Any, Any]]) -> None:
        self.places, self.products = places, list(products)

    def along(self, x: Genes) -> Number:
        def add(position: Index, so_far: Number) -> Number:
            gene, is_earlier = load(x, position), iota(len(x)) < position
            for weights, costs in self.products:
                so_far += _summed(
                    jnp.where(is_earlier, load(weights, position), 0) * gather(load(costs, gene), x)
                )
            return so_far + self._place(position, gene)

        return loop(0, len(x), add, jnp.zeros((), self.places.dtype))

    def change(self, x: Genes, move: Exchange) -> Number:
        is_swap = (move.left == 1) & (move.right == 1) & ~jnp.asarray(move.replaces)
        return lax.cond(is_swap, self._swap, self._gene_by_gene, x, move)

    def _place(self, position: Index, gene: Index) -> Number:
        return element(self.places, position, gene)

    def _swap(self, x: Genes, move: Exchange) -> Number:
        i, j = move.start, move.end - 1
        a, b = load(x, i), load(x, j)
        change = self._place(i, b) - self._place(i, a) + self._place(j, a) - self._place(j, b)
        for weights, costs in self.products:
            of_a, of_b = load(costs, a), load(costs, b)
            change += _summed((load(weights, i) - load(weights, j)) * gather(of_b - of_a, x))
            mutual = load(of_a, b) + load(of_b, a) - load(of_a, a) - load(of_b, b)
            change += load(load(weights, i), j) * mutual
        return change

    def _gene_by_gene(self, x: Genes, move: Exchange) -> Number:
        y = move.applied(x)

        def replace(now: tuple[Genes, Number, Index]) -> tuple[Genes, Number, Index]:
            position = now[2]
            old, new = load(x, position), load(y, position)
            mixed = store(now[0], position, new)
            change = now[1] + self._place(position, new) - self._place(position, old)
            for weights, costs in self.products:
                change += _summed(
                    load(weights, position) * gather(load(costs, new) - load(costs, old), mixed)
                )
            return mixed, jnp.where(position < move.end, change, now[1]), position + 1

        start = x, jnp.zeros((), self.places.dtype), jnp.asarray(move.start, jnp.int32)
        return lax.while_loop(lambda now: for_any_row(now[2] < move.end), replace, start)[1]


class Sums(Pytree):
    """What is known of one score. Unless it is trusted, an unknown rest comes on top."""

    def __init__(
        self, constant: Any, links: Links | None, nodes: Any, pairs: Pairs | None, is_trusted: bool
    ) -> None:
        self.constant, self.links, self.pairs, self.is_trusted = constant, links, pairs, is_trusted
        self.nodes: Shaped[Array, "G+1"] | None = nodes
        """What each gene adds wherever it stands. The last, for `PAD`, is 0."""

    def value(self, x: Genes, size: Index | int) -> Number:
        value = jnp.asarray(self.constant)
        value += 0 if self.links is None else self.links.along(x, size)
        value += 0 if self.nodes is None else _summed(jnp.asarray(self.nodes)[x])
        return value + (0 if self.pairs is None else self.pairs.along(x))

    def turning(self, x: Genes) -> Shaped[Array, "L"] | None:
        return self.links.turning(x) if self.links else None

    def change(self, x: Genes, size: Index | int, turning: Any, move: Exchange) -> Number:
        change = jnp.zeros_like(self.constant)
        change += 0 if self.links is None else self.links.change(x, size, turning, move)
        if self.nodes is not None and move.replaces is not False:
            nodes = self.nodes
            change += jnp.where(move.replaces, element(nodes, move.gene) - element(nodes, move.lost(x)), 0)
        return change + (0 if self.pairs is None else self.pairs.change(x, move))


def _summed(values: Shaped[Array, "n"]) -> Number:
    return pairwise_sum(values) if jnp.issubdtype(values.dtype, jnp.floating) else total(values)
