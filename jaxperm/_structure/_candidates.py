"""Guesses at what a score might be a sum of, from the arrays of a traced function and from its operations."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import cached_property
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from jaxperm._model._problem import BaseProblem
from jaxperm._model._space import Space, bounds_of
from jaxperm._structure._elements import Elements, Indices, OpaqueError
from jaxperm._structure._graph import Graph, Node, eagerly
from jaxperm._structure._probe import HostFunction, Rows
from jaxperm._tracing._jaxprs import opened
from jaxperm._tracing._snapshot import Code, digest_of
from jaxperm.kernels import PAD

# A link is looked for at this position, and in vectors that are at most so much longer or shorter.
_POSITION, _LEEWAY = 3, 3
_MOST_EXAMINED, _MOST_CANDIDATES, _MOST_LAYERS = 400, 12, 6
_LINKS_AT_ONCE = 2**15
_LARGEST_COMPUTED_TABLE = 2**21


def gene_count(space: Space) -> int:
    return space.nodes * max(space.modes, default=1)


def is_gene(space: Space) -> np.ndarray:
    """For each number below `gene_count`, whether a sequence can hold it."""
    nodes, modes = space.split_modes(np.arange(gene_count(space)))
    return (bounds_of(space)[1][nodes] > 0) & (modes < np.take(space.modes or [1], nodes, mode="clip"))


class LinkTable(NamedTuple):
    table: np.ndarray
    rows: np.ndarray
    """The row of each gene, and last that of `PAD`. Beyond the table, a link costs nothing."""

    def __call__(self, tail: Any, head: Any) -> Float[np.ndarray, "..."]:
        a, b, size = self.rows[tail], self.rows[head], len(self.table)
        costs = self.table[np.minimum(a, size - 1), np.minimum(b, size - 1)].astype(float)
        return costs if self.rows.max() < size else np.where((a < size) & (b < size), costs, 0)


class LinkExpression(NamedTuple):
    """An element of the function that depends on two neighbouring positions and on no other."""

    source: "Expressions"
    number: int

    def __call__(self, tail: Any, head: Any) -> Float[np.ndarray, "..."]:
        tail, head = np.broadcast_arrays(tail, head)
        return self.source.values(tail.ravel(), head.ravel())[:, self.number].reshape(tail.shape)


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
        layers = [array] * (array.ndim == 2)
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
    genes, links = np.append(np.arange(gene_count(space)), PAD), list[Link]()
    for table in (one for one in tables if one.shape[0] == one.shape[1]):
        spare = len(table) - gene_count(space)
        rows = [genes % len(table)] * (spare in (0, 1)) + [genes % gene_count(space)] * (spare == -1)
        rows += [(genes + 1) % len(table)] * (spare == 1 or (spare == 0 and bool(space.lists)))
        layouts = [table] + [table.T] * (not _is_same(table, table.T))
        links += [LinkTable(layout, own) for layout in layouts for own in rows]
    return links


def pair_sums(tables: Sequence[np.ndarray], space: Space) -> list[Candidate]:
    """For sequences that all have the same length."""
    length, genes = space.max_length, gene_count(space)
    turned = [
        np.asarray(one, float) for table in tables for one in (table, table.T)[: 2 - _is_same(table, table.T)]
    ]
    weights = [one for one in turned if one.shape == (length, length)]
    weights += [np.tri(length, k=-1).T, *[np.ones((length, length))] * (not space.is_permutation)]
    costs = [np.asarray(one, float) for one in tables if one.shape == (genes, genes)]
    places = [Places(one) for one in turned if one.shape == (length, genes)]
    return [*places, *(Product(one, other) for other in costs for one in weights)]


class Expressions:
    """Reads the function's operations for links, which need not come from any table."""

    def __init__(self, problem: BaseProblem) -> None:
        self._problem, self._last = problem, (np.zeros(0), np.zeros(0), np.zeros(0))
        self._found: list[tuple[int, int, Indices, bool]] = []
        jax.eval_shape(self._search, np.int32(0), np.int32(0))
        self._found = self._found[::-1][:_MOST_CANDIDATES]
        self.links: list[Link] = [LinkExpression(self, at) for at in range(len(self._found))]

    def values(self, tails: np.ndarray, heads: np.ndarray) -> Float[np.ndarray, "links expressions"]:
        if not (np.array_equal(tails, self._last[0]) and np.array_equal(heads, self._last[1])):
            self._last = tails, heads, self._on_host(tails.astype(np.int32), heads.astype(np.int32))
        return self._last[2]

    def combined(self, numbers: Sequence[int], factors: Sequence[float]) -> tuple[Code, list[Any]]:
        """A function `link(data, tail, head)` for the weighted sum of some, and its data."""

        def weighted(tail: Any, head: Any) -> Any:
            values = self._traced(numbers, tail, head)
            return [sum(factor * value for factor, value in zip(factors, values, strict=True))]

        identity, function, data = _closed(weighted)
        return Code(identity, {"link": lambda *args: function(*args)[0]}), data

    @cached_property
    def _on_host(self) -> HostFunction:
        return HostFunction(
            *_closed(lambda *link: self._traced(range(len(self._found)), *link)), _LINKS_AT_ONCE
        )

    def _opened(self, even: Any, odd: Any) -> tuple[Graph, Elements]:
        """Two neighbouring positions are told apart by their parity."""
        problem, length = self._problem, self._problem.space.max_length
        program = problem._code.functions["evaluate"].program
        graph = Graph(program, [*jax.tree.leaves(problem), np.arange(length)], eagerly)
        elements = Elements(graph, lambda at: jnp.where(np.asarray(at) % 2, odd, even), most_reads=2)
        scans = [
            one for one in graph.steps if one.equation.primitive.name == "scan" and one.outputs[0].varies
        ]
        hidden = list[int]()
        for scan in (one for one in scans if abs(one.equation.params["length"] - length) <= _LEEWAY):
            with suppress(OpaqueError):
                start = len(graph.steps)
                elements.trip(scan, _POSITION - 1)
                hidden += range(start, len(graph.steps))
                elements.trip(scan, _POSITION)
        self._hidden = set(hidden)
        return graph, elements

    def _search(self, even: Any, odd: Any) -> None:
        graph, elements = self._opened(even, odd)
        steps = (one for one in enumerate(graph.steps) if one[0] not in self._hidden and one[1].outputs)
        for number, step in [one for one in steps if one[1].outputs[0].varies][:_MOST_EXAMINED]:
            for output, node in enumerate(step.outputs):
                for indices in _sample_indices(node, self._problem.space.max_length):
                    with suppress(OpaqueError):
                        reads = elements.of(node, indices).reads
                        if reads in ({_POSITION - 1, _POSITION}, {_POSITION, _POSITION + 1}):
                            self._found.append((number, output, indices, min(reads) % 2 == 0))

    def _traced(self, numbers: Sequence[int], tail: Any, head: Any) -> list[Any]:
        chosen = [self._found[at] for at in numbers]
        views = {
            way: self._opened(*(tail, head)[:: 1 if way else -1])
            for way in sorted({one[3] for one in chosen})
        }
        return [
            views[way][1].of(views[way][0].steps[number].outputs[output], indices).value
            for number, output, indices, way in chosen
        ]


def _sample_indices(node: Node, length: int) -> list[Indices]:
    """One position along the sequence, with every index of any other, short axes."""
    along = [abs(size - length) <= _LEEWAY for size in node.shape]
    others = [1 if is_along else size for is_along, size in zip(along, node.shape, strict=True)]
    if (
        sum(along) > 1
        or math.prod(others) > _MOST_LAYERS
        or getattr(node.dtype, "kind", "") not in tuple("biuf")
    ):
        return []
    return [tuple(np.where(along, _POSITION, index).astype(int).tolist()) for index in np.ndindex(*others)]


def _closed(function: Callable[..., Any]) -> tuple[str, Callable[..., Any], list[Any]]:
    """Takes the arrays out of a function of two genes, so that another instance has the same identity."""
    jaxpr, data = opened(jax.make_jaxpr(function)(np.int32(0), np.int32(0)))

    def run(data: Sequence[Any], *genes: Any) -> Any:
        return jax.core.eval_jaxpr(jaxpr, data, *(gene.astype(jnp.int32) for gene in genes))

    return digest_of(jaxpr), run, list(map(np.asarray, data))
