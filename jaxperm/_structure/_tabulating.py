"""Turns an explanation into the arrays that a search reads: tables of costs, and lists of neighbours."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from jaxtyping import Float, Int

from jaxperm._evaluators._sums import Formula, Links, Pairs, Sums
from jaxperm._model._space import Space, bounds_of
from jaxperm._precision._barriers import ENDLESS
from jaxperm._structure._candidates import Places, Product, gene_count, is_gene
from jaxperm._structure._expressions import LinkExpression, combined
from jaxperm._structure._fitting import Explanation

Cost = Callable[[Any, Any], Float[np.ndarray, "..."]]
NEIGHBOURS = 16
# With more genes, links that `evaluate` computes are not put in a table.
_LONGEST_TABLE = 2048
_LINKS_AT_ONCE = 2**18
_CELLS_OF_A_GENE = 4


class _NotWholeError(Exception):
    pass


def sums_of(found: Explanation, space: Space, dtype: Any, real: Any) -> Sums:
    """In the score's own type, unless that is for whole numbers and some part is not one."""
    try:
        return _sums(found, space, np.dtype(dtype))
    except _NotWholeError:
        return _sums(found, space, np.dtype(real))


def _as(dtype: np.dtype[Any], values: Any) -> Any:
    values = np.asarray(values, float)
    if dtype.kind != "f" and not ((values == values.round()) & (abs(values) < np.iinfo(dtype).max)).all():
        raise _NotWholeError
    return values.astype(dtype)


def _sums(found: Explanation, space: Space, dtype: np.dtype[Any]) -> Sums:
    links, nodes, is_trusted = None, found.nodes, found.is_trusted
    if found.links:
        links, nodes, is_finite = _links(found, space, dtype)
        is_trusted &= is_finite
    has_pairs = len(found.links) < len(found.parts)
    pairs = _pairs(found, space, dtype) if has_pairs else None
    return Sums(
        _as(dtype, found.constant), links, _as(dtype, nodes) if nodes.any() else None, pairs, is_trusted
    )


def _links(found: Explanation, space: Space, dtype: np.dtype[Any]) -> tuple[Links, Any, bool]:
    """Also gives what each node then adds, and whether every link has a finite cost."""
    genes = np.arange(gene_count(space))
    computed = [(factor, one) for factor, one in found.links if isinstance(one, LinkExpression)]
    is_computed = len(computed) == len(found.links)
    if (
        len(genes) > _LONGEST_TABLE
        and is_computed
        and all(4 * one.largest_table < len(genes) ** 2 for _, one in computed)
    ):
        a, b = np.random.default_rng(0).integers(len(genes), size=(2, 2**15))
        there, back = found.link(a, b), found.link(b, a)
        _as(dtype, there)
        code, data = combined([(_as(dtype, factor).item(), one) for factor, one in computed])
        formula = Formula(code, data, _as(dtype, found.first), _as(dtype, found.last))
        is_directed = not np.allclose(there, back, rtol=1e-5, atol=0)
        return Links(formula, is_directed, found.is_cyclic), found.nodes, bool(np.isfinite(there).all())
    table, is_finite = _table(found, space, dtype)
    inner, nodes, last = table[:-1, :-1], found.nodes, found.last
    is_directed = not _is_symmetric(inner, 0)
    # A time of service makes a table directed, though it is only what each node adds.
    service = np.hstack([inner[:, 0] - inner[0], 0])
    if is_directed and _is_symmetric(inner, service[:-1, None]):
        inner -= service[:-1, None].astype(dtype)
        nodes, last, is_directed = nodes + service, last - service * (not found.is_cyclic), False
    table[:, -1], table[-1] = _as(dtype, last), _as(dtype, found.first)
    return Links(table, is_directed, found.is_cyclic), nodes, is_finite


def _blocks(size: int, width: int) -> list[slice]:
    rows = max(1, _LINKS_AT_ONCE // width)
    return [slice(start, min(start + rows, size)) for start in range(0, size, rows)]


def _table(found: Explanation, space: Space, dtype: np.dtype[Any]) -> tuple[Any, bool]:
    """A link that no sequence can have may cost anything, such as infinity on the diagonal."""
    genes, usable, is_finite = np.arange(gene_count(space)), is_gene(space), True
    repeats = bounds_of(space)[1][genes % space.nodes] > 1
    table = np.zeros((len(genes) + 1,) * 2, dtype)
    for rows in _blocks(len(genes), len(genes)):
        costs = found.link(genes[rows, None], genes[None])
        if not (is_ordinary := abs(costs) < ENDLESS).all():
            occurs = usable[rows, None] & usable[None] & ((genes[rows, None] != genes[None]) | repeats[None])
            is_finite &= bool(is_ordinary[occurs].all())
            barred = 4 * abs(costs[is_ordinary]).max(initial=1) * occurs
            costs = np.where(is_ordinary, costs, barred)
        table[rows, :-1] = _as(dtype, costs)
    return table, is_finite


def _is_symmetric(table: Any, less: Any) -> bool:
    less = np.broadcast_to(less, (len(table), 1))
    error = 4 * np.finfo(table.dtype).eps * abs(table[0]).max() if table.dtype.kind == "f" else 0
    blocks = _blocks(len(table), len(table))
    return all(abs(table[rows] - less[rows] - table[:, rows].T + less.T).max() <= error for rows in blocks)


def _pairs(found: Explanation, space: Space, dtype: np.dtype[Any]) -> Pairs:
    places, products = np.zeros((space.max_length, gene_count(space))), []
    for factor, part in found.parts:
        if isinstance(part, Places):
            places += factor * part.costs
        elif isinstance(part, Product):
            weights, costs = factor * part.weights, part.costs
            places += np.outer(weights.diagonal(), costs.diagonal())
            np.fill_diagonal(weights, 0)
            if np.array_equal(costs, costs.T):
                products += [(weights + weights.T, costs)]
            elif np.array_equal(weights, weights.T):
                products += [(weights, costs + costs.T)]
            else:
                products += [(weights, costs), (weights.T, costs.T)]
    return Pairs(_as(dtype, places), [(_as(dtype, a).copy(), _as(dtype, b).copy()) for a, b in products])


def costs_on_host(found: Explanation, links: Links) -> Cost:
    table: Any = links.costs
    return found.link if isinstance(table, Formula) else lambda tail, head: table[tail, head]


def neighbour_lists(
    cost: Cost, ends: tuple[Any, Any], space: Space, is_directed: bool, is_tabled: bool
) -> Int[np.ndarray, "2 G+1 K"]:
    """The cheapest successors of each gene, and its cheapest predecessors. The last row is for the ends."""
    genes = np.flatnonzero(is_gene(space))
    size = max(1, min(NEIGHBOURS, len(genes) - 1))
    lists = np.zeros((2, gene_count(space) + 1, size), np.int32)
    for side, own in enumerate([cost, lambda head, tail: cost(tail, head)][: 1 + is_directed]):
        cells = (
            [(genes[rows], genes) for rows in _blocks(len(genes), len(genes))]
            if is_tabled
            else _cells(own, genes)
        )
        for members, others in cells:
            lists[side:, members] = _cheapest(own, members, others, size, space)
    lists[:, -1] = [genes[np.argsort(costs[genes], kind="stable")[:size]] for costs in ends]
    return lists


def _cheapest(cost: Cost, genes: Any, others: Any, size: int, space: Space) -> Int[np.ndarray, "genes K"]:
    costs = np.asarray(cost(genes[:, None], others[None]), float)
    is_single = bounds_of(space)[1][genes % space.nodes] == 1
    costs[(genes % space.nodes)[:, None] == np.where(is_single.any(), others % space.nodes, -1)[None]] = (
        np.inf
    )
    best = np.argpartition(costs, min(size, len(others) - 1), axis=1)[:, np.arange(size) % len(others)]
    order = np.lexsort((best, np.take_along_axis(costs, best, axis=1)), axis=1)
    return others[np.take_along_axis(best, order, axis=1)]


def _cells(cost: Cost, genes: Any) -> list[tuple[Any, Any]]:
    """Genes that are nearest to one random centre look for neighbours among all that are near to it."""
    centres = np.random.default_rng(0).choice(genes, 2 * math.isqrt(len(genes)), replace=False)
    nearest = np.zeros((len(genes), _CELLS_OF_A_GENE), int)
    for rows in _blocks(len(genes), len(centres)):
        nearest[rows] = np.argsort(cost(genes[rows, None], centres[None]), axis=1)[:, :_CELLS_OF_A_GENE]
    cells = [(genes[nearest[:, 0] == at], genes[(nearest == at).any(axis=1)]) for at in range(len(centres))]
    return [(own[rows], near) for own, near in cells for rows in _blocks(len(own), max(len(near), 1))]
