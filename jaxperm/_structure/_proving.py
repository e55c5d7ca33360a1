"""Derives sums over links, nodes, places and pairs from the traced function alone, without any samples."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxperm._model._space import Space, bounds_of
from jaxperm._precision._barriers import ENDLESS
from jaxperm._structure._candidates import Candidate, Places, Product, gene_count, has_one_length, is_gene
from jaxperm._structure._expressions import LinkExpression
from jaxperm._structure._fitting import Explanation
from jaxperm._structure._locality import NOWHERE
from jaxperm._structure._terms import Terms, terms_of
from jaxperm._tracing._elements import MOST_ON_THE_HOST, Elements, OpaqueError
from jaxperm._tracing._graph import Graph, Node
from jaxperm.kernels import PAD
from jaxperm.operators._bounds import has_fixed_counts

_MOST_LINK_KINDS, _MOST_PAIR_KINDS = 12, 4
# A sum over only such near pairs is scored faster by `evaluate` than as a sum over all pairs.
_NEAR = 3
_MOST_GENES_COMPARED = 4096

Parts = Sequence[tuple[float, Candidate]]
# An entry for each gene, and last one for `PAD`.
ByGene = Float[np.ndarray, "G+1"]


def proven(graph: Graph, score: Node, sign: int, space: Space) -> Explanation | None:
    try:
        return _Proof(graph, terms_of(graph, score, sign), space).explanation()
    except OpaqueError:
        return None


def _require(condition: Any) -> None:
    if not condition:
        raise OpaqueError


class _Proof:
    def __init__(self, graph: Graph, terms: Terms, space: Space) -> None:
        self._graph, self._terms, self._space, self._length = graph, terms, space, space.max_length
        self._genes = np.hstack([np.arange(gene_count(space)), PAD])
        self._can_occur = np.append(is_gene(space), not has_one_length(space))

    def explanation(self) -> Explanation:
        terms, space = self._terms, self._space
        _require(np.isfinite(terms.weights).all())
        is_pair = terms.second != NOWHERE
        apart = abs(terms.first - terms.second)[is_pair]
        reach = np.minimum(apart, self._length - apart).max(initial=0)
        _require(reach <= 1 or reach > _NEAR)
        links, closing = self._links(is_pair) if reach == 1 else ([], [])
        places, nodes, first, last = self._singles(~is_pair)
        parts = [*links, *(self._products(is_pair) if reach > 1 else []), *places]
        found = Explanation(parts, first, last, nodes, terms.constant, is_trusted=True, is_proven=True)
        if has_one_length(space):
            found = replace(found, is_cyclic=self._closes_alike(found, closing))
        else:
            found = self._without_padding(found, closing)
        if has_fixed_counts(space) and not space.modes:
            constant = found.constant + found.nodes[:-1] @ bounds_of(space)[0]
            found = replace(found, constant=constant, nodes=0 * found.nodes)
        amounts = np.concatenate([found.first, found.last, found.nodes, [found.constant]])
        _require((abs(amounts) < ENDLESS).all() and (found.parts or amounts[:-1].any()))
        return found

    def _groups(self, chosen: Bool[np.ndarray, "terms"], keys: Any) -> tuple[Any, Any]:
        """A term that stands for each group, in their own order, and the group of each chosen term."""
        _, firsts, groups = np.unique(keys[chosen], return_index=True, return_inverse=True)
        order = np.argsort(firsts)
        return np.flatnonzero(chosen)[firsts[order]], np.argsort(order)[groups]

    def _expression(self, term: int, tail: int) -> LinkExpression:
        node = self._terms.nodes[self._terms.owners[term]]
        indices = tuple(map(int, np.unravel_index(self._terms.elements[term], node.shape)))
        return LinkExpression(self._graph, node, indices, int(tail))

    def _weights(self, chosen: Any, groups: Any, places: Int[np.ndarray, "terms"], size: int) -> Any:
        """For each group, the weight at each of so many places."""
        count = groups.max(initial=-1) + 1
        cells = groups * size + places[chosen]
        return np.bincount(cells, self._terms.weights[chosen], count * size).reshape(count, size)

    def _links(self, chosen: Bool[np.ndarray, "terms"]) -> tuple[Parts, Parts]:
        """What each link within the sequence adds, and what the one from its end to its start does."""
        terms = self._terms
        is_forward = (terms.first + 1) % self._length == terms.second
        tails = np.where(is_forward, terms.first, terms.second)
        examples, groups = self._groups(chosen, terms.kinds + is_forward.astype(np.uint64))
        _require(len(examples) <= _MOST_LINK_KINDS)
        weights = self._weights(chosen, groups, tails, self._length)
        _require((weights[:, :-1] == weights[:, :1]).all())
        expressions = [self._expression(term, tails[term]) for term in examples]
        inner, closing = (
            [(float(factor), one) for factor, one in zip(weights[:, at], expressions, strict=True) if factor]
            for at in (0, -1)
        )
        return inner, closing

    def _closes_alike(self, found: Explanation, closing: Parts) -> bool:
        if closing and closing != found.links:
            # It is written in another way, as in `table[x[:-1], x[1:]].sum() + table[x[-1], x[0]]`.
            genes, other = np.flatnonzero(is_gene(self._space)), replace(found, parts=closing)
            _require(found.links and len(genes) <= _MOST_GENES_COMPARED)
            for tails in np.array_split(genes[:, None], len(genes) // 64 + 1):
                inner, outer = (one.link(tails, genes[None]) for one in (found, other))
                _require(np.allclose(inner, outer, rtol=1e-6, atol=0, equal_nan=True))
        return bool(closing)

    def _products(self, chosen: Bool[np.ndarray, "terms"]) -> Parts:
        terms, length, genes = self._terms, self._length, self._genes[:-1]
        examples, groups = self._groups(chosen, terms.kinds)
        _require(has_one_length(self._space) and len(examples) <= _MOST_PAIR_KINDS)
        _require(max(length, len(genes)) ** 2 <= MOST_ON_THE_HOST)
        weights = self._weights(chosen, groups, terms.first * length + terms.second, length**2)
        can_repeat = bounds_of(self._space)[1][genes % self._space.nodes] > 1
        can_meet = np.outer(*[self._can_occur[:-1]] * 2) & (
            (genes[:, None] != genes[None]) | can_repeat[None]
        )
        products = []
        for term, own in zip(examples, weights, strict=True):
            costs = np.where(
                can_meet, self._expression(term, terms.first[term])(genes[:, None], genes[None]), 0
            )
            _require((abs(costs) < ENDLESS).all())
            products.append((1.0, Product(own.reshape(length, length), costs)))
        return products

    def _singles(self, chosen: Bool[np.ndarray, "terms"]) -> tuple[Parts, ByGene, ByGene, ByGene]:
        """By place, or else what a gene adds anywhere, and what it adds besides at the two end positions."""
        terms, genes = self._terms, self._genes
        examples, groups = self._groups(chosen, terms.kinds)
        _require(len(examples) * max(len(genes), self._length) <= MOST_ON_THE_HOST)
        weights = self._weights(chosen, groups, np.maximum(terms.first, 0), self._length)
        values = np.zeros((len(examples), len(genes)))
        row = genes[None].astype(self._graph.sequence.dtype)
        elements = Elements(self._graph, lambda positions: row, gene_axes=2)
        for owner in np.unique(terms.owners[examples]):
            own, node = terms.owners[examples] == owner, terms.nodes[owner]
            indices = (
                np.unravel_index(terms.elements[examples[own]][:, None], node.shape) if node.shape else ()
            )
            values[own] = np.where(self._can_occur[None], elements.of(node, indices).value, 0)
        _require((abs(values) < ENDLESS).all())
        inner = weights[:, 1]
        if (weights[:, 1:-1] == inner[:, None]).all():
            return [], inner @ values, (weights[:, 0] - inner) @ values, (weights[:, -1] - inner) @ values
        _require(has_one_length(self._space) and self._length * len(genes) <= MOST_ON_THE_HOST)
        nothing = np.zeros(len(genes))
        return [(1.0, Places(weights.T @ values[:, :-1]))], nothing, nothing, nothing

    def _without_padding(self, found: Explanation, closing: Parts) -> Explanation:
        """So far the terms are those of all positions. Those of the padding go to the nodes and the ends."""
        genes, length, occurs = self._genes, self._length, self._can_occur[:-1]
        can_be_full = bounds_of(self._space)[1].sum() >= length
        _require(not (closing and can_be_full))
        into_padding, idle = found.link(genes, PAD), float(found.link(PAD, PAD))
        first = found.first + replace(found, parts=closing).link(PAD, genes)
        last = into_padding - idle + found.last[PAD]
        # A full sequence has no padding, and must end as the others do.
        _require(
            not can_be_full or np.allclose(last[:-1][occurs], found.last[:-1][occurs], rtol=1e-6, atol=0)
        )
        first[PAD], last[PAD] = first[PAD] + found.last[PAD] - idle, 0
        spared = found.nodes[PAD] + idle
        nodes = np.hstack([found.nodes[:-1] - spared, 0])
        first, last, nodes = (np.where(self._can_occur, one, 0) for one in (first, last, nodes))
        return replace(found, first=first, last=last, nodes=nodes, constant=found.constant + length * spared)
