"""Guesses at what a score might be a sum of, from the arrays of a traced function."""

import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from jaxperm._model._space import Space, bounds_of
from jaxperm._structure._expressions import LinkExpression
from jaxperm._structure._probe import Rows
from jaxperm._tracing._graph import Graph
from jaxperm.kernels import PAD

_MOST_CANDIDATES, _MOST_LAYERS = 12, 6
_LARGEST_COMPUTED_TABLE = 2**21


def gene_count(space: Space) -> int:
    return space.nodes * max(space.modes, default=1)


def is_gene(space: Space) -> np.ndarray:
    """For each number below `gene_count`, whether a sequence can hold it."""
    nodes, modes = space.split_modes(np.arange(gene_count(space)))
    return (bounds_of(space)[1][nodes] > 0) & (modes < np.take(space.modes or [1], nodes, mode="clip"))


def has_one_length(space: Space) -> bool:
    return bool(max(bounds_of(space)[0].sum(), space.min_length) == space.max_length)


class LinkTable(NamedTuple):
    table: np.ndarray
    rows: np.ndarray
    """The row of each gene, and last that of `PAD`. Beyond the table, a link costs nothing."""

    def __call__(self, tail: Any, head: Any) -> Float[np.ndarray, "..."]:
        a, b, size = self.rows[tail], self.rows[head], len(self.table)
        costs = self.table[np.minimum(a, size - 1), np.minimum(b, size - 1)].astype(float)
        return costs if self.rows.max() < size else np.where((a < size) & (b < size), costs, 0)


class Product(NamedTuple):
    weights: Float[np.ndarray, "L L"]
    costs: Float[np.ndarray, "G G"]


class Places(NamedTuple):
    costs: Float[np.ndarray, "L G"]


Link = LinkTable | LinkExpression
Candidate = Link | Product | Places


def link_sums(link: Link, rows: Rows) -> Float[np.ndarray, "rows"]:
    return np.where(rows[:, 1:] != PAD, link(rows[:, :-1], rows[:, 1:]), 0).sum(axis=1)


def sums_of(candidates: Sequence[Candidate], rows: Rows) -> Float[np.ndarray, "rows candidates"]:
    sums, by_costs = np.zeros((len(rows), len(candidates))), dict[int, list[int]]()
    for at, one in enumerate(candidates):
        if isinstance(one, Product):
            by_costs.setdefault(id(one.costs), []).append(at)
        elif isinstance(one, Places):
            sums[:, at] = one.costs[np.arange(rows.shape[1])[None], rows].sum(axis=1)
        else:
            sums[:, at] = link_sums(one, rows)
    for columns in by_costs.values():
        products: Any = [candidates[at] for at in columns]
        weights = np.array([one.weights.ravel() for one in products])
        sums[:, columns] = [weights @ products[0].costs[row][:, row].ravel() for row in rows]
    return sums


def _matrices(arrays: Iterator[np.ndarray], sizes: set[int]) -> list[np.ndarray]:
    """The distinct ones with such sides. They may be flattened, or be layers of a deeper array."""
    found: list[np.ndarray] = []
    for array in arrays:
        side = math.isqrt(array.size)
        array = array.reshape(side, side) if array.ndim == 1 and side**2 == array.size else array
        layers = [array] if array.ndim == 2 else []
        if array.ndim == 3 and min(array.shape) <= _MOST_LAYERS:
            layers = list(np.moveaxis(array, int(np.argmin(array.shape)), 0))
        for layer in layers:
            if set(layer.shape) <= sizes and not any(_is_same(layer, other) for other in found):
                found.append(layer)
    return found[:_MOST_CANDIDATES]


def _is_same(one: np.ndarray, other: np.ndarray) -> bool:
    return one.shape == other.shape and np.array_equal(one[1], other[1]) and np.array_equal(one, other)


def tables_in(graph: Graph, space: Space, computed: bool) -> list[np.ndarray]:
    """The data's matrices, and perhaps those computed on the way, with every node in its own place."""
    genes = gene_count(space)
    sizes = {genes - 1, genes, genes + 1, space.max_length}
    nodes = [one for one in graph.constants if one is not graph.sequence]
    if computed:
        results = (
            one for step in graph.steps for one in step.outputs if space.is_permutation or not one.varies
        )
        small = (one for one in results if math.prod(one.shape) <= _LARGEST_COMPUTED_TABLE)
        nodes += [one for one in small if len(one.shape) == 2 and set(one.shape) <= sizes][
            : 2 * _MOST_CANDIDATES
        ]
    arrays = (
        graph.whole(one) for one in nodes if one.shape and getattr(one.dtype, "kind", "") in tuple("biuf")
    )
    return _matrices((one for one in arrays if one.size and one.min() != one.max()), sizes)


def table_links(tables: Sequence[np.ndarray], space: Space) -> list[Link]:
    """A row to spare is a depot's: before the nodes, or behind them."""
    genes, links = np.hstack([np.arange(gene_count(space)), PAD]), list[Link]()
    for table in (one for one in tables if one.shape[0] == one.shape[1]):
        spare = len(table) - gene_count(space)
        rows = []
        if spare in (0, 1):
            rows.append(genes % len(table))
        if spare == -1:
            rows.append(genes % gene_count(space))
        if spare == 1 or (spare == 0 and space.lists):
            rows.append((genes + 1) % len(table))
        layouts = [table] if _is_same(table, table.T) else [table, table.T]
        links += [LinkTable(layout, own) for layout in layouts for own in rows]
    return links


def pair_sums(tables: Sequence[np.ndarray], space: Space) -> list[Candidate]:
    """For sequences that all have the same length."""
    length, genes = space.max_length, gene_count(space)
    turned = [
        np.asarray(one, float) for table in tables for one in (table, table.T)[: 2 - _is_same(table, table.T)]
    ]
    weights = [one for one in turned if one.shape == (length, length)]
    weights.append(np.tri(length, k=-1).T)
    if not space.is_permutation:
        weights.append(np.ones((length, length)))
    costs = [np.asarray(one, float) for one in tables if one.shape == (genes, genes)]
    places = [Places(one) for one in turned if one.shape == (length, genes)]
    return [*places, *(Product(one, other) for other in costs for one in weights)]
