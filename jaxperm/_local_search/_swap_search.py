"""Tabu search for a sum over places and pairs. Each step is one sweep that scores every swap.

After Taillard, "Robust Taboo Search for the Quadratic Assignment Problem".
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Int, Shaped

from jaxperm._evaluators._sums import Number, Pairs
from jaxperm._local_search._chains import Chain, Improver
from jaxperm._local_search._learning import Course
from jaxperm._model._problem import BaseProblem
from jaxperm.kernels import gather, iota, least, load, loop, random, store
from jaxperm.kernels._loops import element
from jaxperm.kernels.types import Genes, Index, Key

_ROW_BITS = 9
_BARRED = 2**31 - 1
_LEAST_TENURE = 3
# A swap of two like genes changes nothing but by rounding, and is never made.
_NOISE = 1e-5
_SWAPS_PER_GENE, _WORK_PER_SWAP = 20, 2


class SwapTabuSearch(Improver):
    description = "tabu search that scores every swap"
    has_sweep_form = True

    def step(
        self, key: Key, problem: BaseProblem, chain: Chain, course: Course, steps: Any
    ) -> tuple[Chain, Genes]:
        sums = self.evaluator.sums[0]
        assert sums is not None and sums.pairs is not None
        last, best = swap_searched(key, sums.pairs, self.evaluator.scales[0], chain.x, steps)
        return chain._replace(x=last), best

    def work_in_a_step(self, problem: BaseProblem) -> float:
        return _WORK_PER_SWAP * problem.space.max_length**2

    def draws_in_a_cycle(self, problem: BaseProblem) -> float:
        return _SWAPS_PER_GENE * problem.space.max_length


class _Tables(NamedTuple):
    x: Genes
    costs: Shaped[Array, "L G"]
    """Of each gene at each position, while all positions keep theirs."""
    rises: Shaped[Array, "L L"]
    """Of each swap."""
    returns: Int[Array, "L G"]
    """The step from which a gene may come back to a position."""
    releases: Int[Array, "L L"]
    """The step from which a swap is allowed, as one of its genes may come back."""


class _Swap(NamedTuple):
    ends: Int[Array, "2"]
    genes: Int[Array, "2"]
    rise: Number
    x: Genes
    """What it makes of the sequence."""
    effects: list[tuple[Shaped[Array, "L"], Shaped[Array, "G"], Shaped[Array, "L"]]]
    """For each product: how the weights of the two positions differ, and the costs of the two genes, by gene
    and by position."""


def swap_searched(key: Key, pairs: Pairs, scale: Number, x: Genes, steps: int) -> tuple[Genes, Genes]:
    """The last sequence and the best. The scale is that of a small change of the score."""
    search, zero = _Search(pairs, scale), jnp.zeros((), pairs.places.dtype)

    # The next swap is chosen at the end of a step, since XLA copies a table that is read and then written.
    def step(
        number: Index, now: tuple[_Tables, _Swap, Number, Genes]
    ) -> tuple[_Tables, _Swap, Number, Genes]:
        tables, swap, excess, best = now
        shares = random.uniform(key, 2 * number + iota(2))
        tenures = _LEAST_TENURE + (shares * shares * len(x)).astype(jnp.int32)
        tables, excess = search.swapped(tables, swap, number + tenures), excess + swap.rise
        best, excess = jnp.where(excess < 0, tables.x, best), jnp.maximum(excess, 0)
        return tables, search.best_swap(tables, number, excess), excess, best

    tables = search.tables(x)
    last, *_, best = loop(0, steps, step, (tables, search.swap(tables, jnp.zeros(2, jnp.int32)), zero, x))
    return last.x, best


class _Search:
    def __init__(self, pairs: Pairs, scale: Number) -> None:
        self._pairs = pairs
        self._noise = _NOISE * scale if jnp.issubdtype(pairs.places.dtype, jnp.floating) else 0
        self._columns = [(weights.T, costs.T, jnp.diagonal(costs)) for weights, costs in pairs.products]

    def tables(self, x: Genes) -> _Tables:
        def add(at: Index, costs: Array) -> Array:
            for weights, of_genes, _ in self._columns:
                costs += load(weights, at)[:, None] * load(of_genes, load(x, at))[None]
            return costs

        costs, size = loop(0, len(x), add, jnp.asarray(self._pairs.places)), len(x)
        rises = lax.map(lambda at: self._rises(x, costs, at), iota(size))
        return _Tables(x, costs, rises, jnp.zeros(costs.shape, jnp.int32), jnp.zeros((size, size), jnp.int32))

    def best_swap(self, tables: _Tables, number: Index, excess: Number) -> _Swap:
        """One that is tabu counts if it makes up for the excess over the best so far."""

        def ranks(rises: Array, releases: Array) -> Array:
            """With room for an index, as a CPU finds the least of plain integers fastest."""
            is_allowed = ((releases <= number) | (rises < -excess)) & (abs(rises) > self._noise)
            bits = lax.bitcast_convert_type(rises.astype(jnp.float32), jnp.int32)
            return jnp.where(is_allowed, bits ^ ((bits >> 31) & _BARRED), _BARRED) & -(2**_ROW_BITS)

        here = iota(len(tables.x))
        one = least((ranks(tables.rises, tables.releases) | here[:, None]).ravel()) & (2**_ROW_BITS - 1)
        other = least(ranks(load(tables.rises, one), load(tables.releases, one)) | here) & (2**_ROW_BITS - 1)
        return self.swap(tables, jnp.stack([one, other]))

    def swap(self, tables: _Tables, ends: Int[Array, "2"]) -> _Swap:
        (one, other), genes, here, effects = ends, gather(tables.x, ends), iota(len(tables.x)), []
        x = jnp.where(here == one, genes[1], jnp.where(here == other, genes[0], tables.x))
        for weights, costs, _ in self._columns:
            shift = load(costs, genes[1]) - load(costs, genes[0])
            effects += [(load(weights, one) - load(weights, other), shift, gather(shift, x))]
        return _Swap(ends, genes, element(tables.rises, one, other), x, effects)

    def swapped(self, tables: _Tables, swap: _Swap, expiries: Int[Array, "2"]) -> _Tables:
        (_, costs, rises, returns, releases), x = tables, swap.x
        for pull, shift, own in swap.effects:
            costs += pull[:, None] * shift[None]
            rises += (pull[:, None] - pull[None]) * (own[None] - own[:, None])
        for end, gene, expiry in zip(swap.ends, swap.genes, expiries, strict=True):
            returns = lax.dynamic_update_slice(returns, expiry[None, None], (end, gene))

        def renew(turn: Index, now: tuple[Array, Array]) -> tuple[Array, Array]:
            at = load(swap.ends, turn)
            release = jnp.minimum(gather(load(returns, at), x), _column(returns, load(x, at)))
            return _crossed(now[0], at, self._rises(x, costs, at)), _crossed(now[1], at, release)

        rises, releases = loop(0, 2, renew, (rises, releases))
        return _Tables(x, costs, rises, returns, releases)

    def _rises(self, x: Genes, costs: Shaped[Array, "L G"], at: Index) -> Shaped[Array, "L"]:
        gene = load(x, at)
        own = gather(costs.ravel(), iota(len(x)) * costs.shape[1] + x)
        rises = gather(load(costs, at), x) - element(costs, at, gene) + _column(costs, gene) - own
        for (weights, rows), (_, columns, diagonal) in zip(self._pairs.products, self._columns, strict=True):
            mutual = load(rows, gene) + load(columns, gene) - diagonal - load(diagonal, gene)
            rises += load(weights, at) * gather(mutual, x)
        return rises


def _column(table: Shaped[Array, "n k"], at: Index) -> Shaped[Array, "n"]:
    return lax.dynamic_index_in_dim(table, at, 1, keepdims=False, allow_negative_indices=False)


def _crossed(table: Shaped[Array, "n n"], at: Index, line: Shaped[Array, "n"]) -> Shaped[Array, "n n"]:
    """With the line as a row and as a column."""
    return lax.dynamic_update_index_in_dim(store(table, at, line), line, at, 1, allow_negative_indices=False)
