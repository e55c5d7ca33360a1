"""Builds sequences that meet the rare terms of a score, such as a bonus that a search would never find."""

import math
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np

from jaxperm._model._space import defect
from jaxperm._precision._samples import Nodes
from jaxperm._structure._bends import usual_entry
from jaxperm._structure._candidates import gene_count
from jaxperm._structure._locality import NOWHERE, Locality
from jaxperm._structure._probe import long_sample, padded
from jaxperm._structure._trials import Trials
from jaxperm._tracing._elements import Elements, Indices, OpaqueError, on_the_host
from jaxperm._tracing._graph import Graph, Node, Step

_MOST_ENTRIES = 32
# So far apart that the terms of neighbouring genes can be met together.
_STRIDE = 5

# For each position, the gene that must stand there.
Demand = dict[int, int]


def meeting_rare_terms(trials: Trials, at: int) -> list[Nodes]:
    """One sequence with all that gain for this score, if any do."""
    space, (graph, scores) = trials.problem.space, trials.plain
    needed = graph.steps_before(scores[at].whole.node)
    steps = [step for step in graph.steps if step in needed and step.outputs[0].varies]
    demands, base = (
        list(_Demands(graph, gene_count(space)).of(steps)),
        long_sample(space, np.random.default_rng(0)),
    )

    def met(sequence: Nodes, demand: Demand) -> Nodes:
        changed = sequence.copy()
        for position, gene in demand.items() if max(demand) < len(sequence) else ():
            changed[np.flatnonzero(changed % space.nodes == gene % space.nodes)[:1]] = changed[position]
            changed[position] = gene
        return sequence if defect(space, changed) else changed

    def values(sequences: list[Nodes]) -> Any:
        return np.nan_to_num(trials.probe(padded(space, sequences))[at][:, 0], nan=np.inf)

    if not demands:
        return []
    combined = [base]
    for number in np.argsort(values([met(base, demand) for demand in demands]), kind="stable"):
        combined.append(met(combined[-1], demands[number]))
    best = int(np.argmin(values(combined)))
    return [combined[best]] if best else []


class _Demands:
    def __init__(self, graph: Graph, genes: int) -> None:
        self._graph, self._locality = graph, Locality(graph)
        row = np.arange(genes, dtype=graph.sequence.dtype)
        self._elements = Elements(graph, lambda positions: row, gene_axes=1)

    def of(self, steps: list[Step]) -> Iterator[Demand]:
        """One for each of the most unusual entries of a table, and one for all tests of single genes."""
        for step in steps:
            if step.equation.primitive.name in ("gather", "dynamic_slice") and not step.operands[0].varies:
                with suppress(OpaqueError):
                    yield from self._of_table(step)
        tests = dict[int, int]()
        for test in (step.outputs[0] for step in steps if step.equation.primitive.name == "eq"):
            with suppress(OpaqueError):
                tests |= self._demand(test, _element(test.shape, 0), True)
        if len(tests) > 2:
            yield tests

    def _of_table(self, step: Step) -> Iterator[Demand]:
        """Links and pairs have two indices, and their rare terms are proven sums."""
        (table, *starts), numbers = step.operands, step.equation.params.get("dimension_numbers")
        axes = numbers.start_index_map if numbers else range(len(starts))
        if len(axes) < 3 or len(axes) < len(table.shape):
            return
        values = on_the_host(self._graph, table)
        if (usual := usual_entry(values)) is None:
            return
        entries = np.argwhere(values != usual)
        entries = entries[np.argsort(-abs(values[tuple(entries.T)].astype(float) - usual), kind="stable")]
        for number, entry in enumerate(entries[:_MOST_ENTRIES]):
            demand: Demand = {}
            for at, axis in enumerate(axes):
                index = (
                    (starts[0], (*_element(starts[0].shape[:-1], number), at))
                    if numbers
                    else (starts[at], ())
                )
                demand |= self._demand(*index, entry[axis])
            yield demand

    def _demand(self, node: Node, indices: Indices, wanted: Any) -> Demand:
        """The gene that gives an element this value. It must depend on no other."""
        local = self._locality.of(node) if node.varies else None
        if not local or local.first[indices] == NOWHERE:
            raise OpaqueError
        if local.second[indices] != NOWHERE or local.reads_more[indices]:
            raise OpaqueError
        if not len(genes := np.flatnonzero(self._elements.of(node, indices).value == wanted)):
            raise OpaqueError
        return {int(local.first[indices]): int(genes[0])}


def _element(shape: tuple[int, ...], number: int) -> Indices:
    return tuple(map(int, np.unravel_index(number * _STRIDE % math.prod(shape), shape)))
