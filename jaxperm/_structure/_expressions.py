"""Elements of a traced function that depend on two positions, as functions of the genes that stand there."""

import math
from collections.abc import Sequence
from contextlib import suppress
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from jaxperm._model._problem import BaseProblem
from jaxperm._tracing._elements import Elements, Indices, OpaqueError
from jaxperm._tracing._graph import Graph, Node, eagerly
from jaxperm._tracing._jaxprs import opened
from jaxperm._tracing._snapshot import Code, digest_of

# A link is looked for at this position, and in vectors that are at most so much longer or shorter.
_POSITION, _LEEWAY = 3, 3
_MOST_EXAMINED, _MOST_FOUND, _MOST_LAYERS = 400, 12, 6
_LINKS_AT_ONCE = 2**16


class LinkExpression(NamedTuple):
    graph: Graph
    node: Node
    indices: Indices
    position: int
    """Of the link's tail. Any other gene that the element reads is the head."""

    def __call__(self, tail: Any, head: Any) -> Float[np.ndarray, "..."]:
        shape = np.broadcast_shapes(np.shape(tail), np.shape(head))
        tail, head = (
            np.array(one, self.graph.sequence.dtype, ndmin=max(len(shape), 1)) for one in (tail, head)
        )
        values = np.empty(np.broadcast_shapes(tail.shape, head.shape))
        rows = max(1, _LINKS_AT_ONCE * len(values) // max(values.size, 1))
        for start in range(0, len(values), rows):
            tails, heads = (one[start : start + rows] if len(one) > 1 else one for one in (tail, head))
            values[start : start + rows] = self._value(tails, heads, values.ndim)
        return values.reshape(shape)

    def _value(self, tail: Any, head: Any, gene_axes: int | None = None) -> Any:
        def gene_at(positions: Any) -> Any:
            is_tail = np.asarray(positions) == self.position
            if is_tail.size == 1:
                return tail if is_tail.all() else head
            return (jnp if gene_axes is None else np).where(is_tail, tail, head)

        return Elements(self.graph, gene_at, gene_axes=gene_axes).of(self.node, self.indices).value

    @property
    def largest_table(self) -> int:
        """The size of the largest array that it reads."""
        operands = (one for step in self.graph.steps_before(self.node) for one in step.operands)
        return max((math.prod(one.shape) for one in operands if not one.varies), default=0)


def combined(parts: Sequence[tuple[float, LinkExpression]]) -> tuple[Code, list[Any]]:
    """A function `link(data, tail, head)` for their weighted sum, and its data.

    The data is taken out so that another instance has the same identity.
    """

    def weighted(*genes: Any) -> Any:
        own = [gene.astype(parts[0][1].graph.sequence.dtype) for gene in genes]
        return sum(factor * one._value(*own) for factor, one in parts)

    jaxpr, data = opened(jax.make_jaxpr(weighted)(np.int32(0), np.int32(0)))

    def link(data: Sequence[Any], *genes: Any) -> Any:
        return jax.core.eval_jaxpr(jaxpr, data, *(gene.astype(jnp.int32) for gene in genes))[0]

    return Code(digest_of(jaxpr), {"link": link}), list(map(np.asarray, data))


def links_in(problem: BaseProblem) -> list[LinkExpression]:
    """Guesses: the last few elements that read two neighbouring positions, also within a scan."""
    length, found = problem.space.max_length, list[LinkExpression]()
    program = problem._code.functions["evaluate"].program
    graph = Graph(program, [*jax.tree.leaves(problem), np.arange(length)], eagerly)

    def search(gene: Any) -> None:
        """The gene is traced, so that an index which depends on it shows."""
        elements = Elements(graph, lambda at: jnp.broadcast_to(gene, np.shape(at)), most_reads=2)
        hidden = _opened_scans(graph, elements, length)
        steps = [one for at, one in enumerate(graph.steps) if at not in hidden and one.outputs]
        for step in [one for one in steps if one.outputs[0].varies][:_MOST_EXAMINED]:
            for node in step.outputs:
                for indices in _sample_indices(node, length):
                    with suppress(OpaqueError):
                        reads = elements.of(node, indices).reads
                        if reads in ({_POSITION - 1, _POSITION}, {_POSITION, _POSITION + 1}):
                            found.append(LinkExpression(graph, node, indices, min(reads)))

    jax.eval_shape(search, np.int32(0))
    return found[::-1][:_MOST_FOUND]


def _opened_scans(graph: Graph, elements: Elements, length: int) -> set[int]:
    """Adds the first trips of each scan along the sequence. Returns the steps of all but the last of them."""
    hidden = set[int]()
    scans = [one for one in graph.steps if one.equation.primitive.name == "scan" and one.outputs[0].varies]
    for scan in (one for one in scans if abs(one.equation.params["length"] - length) <= _LEEWAY):
        with suppress(OpaqueError):
            start = len(graph.steps)
            elements.trip(scan, _POSITION - 1)
            hidden.update(range(start, len(graph.steps)))
            elements.trip(scan, _POSITION)
    return hidden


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
