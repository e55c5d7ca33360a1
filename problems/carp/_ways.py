"""The whole way of a trip: the streets that it serves, and those that connect them."""

from collections.abc import Iterator
from itertools import pairwise
from typing import Any, NamedTuple

from scipy.sparse.csgraph import dijkstra

from ._instance import Instance


class Passage(NamedTuple):
    edge: int
    start: int
    end: int
    task: int | None
    """The number of the required edge, if it is served here."""


class Ways:
    def __init__(self, instance: Instance) -> None:
        arcs, edges = instance.cheapest_arcs
        self._instance = instance
        self._edges = dict(zip(map(tuple, arcs.tolist()), edges.tolist(), strict=True))

    def of_trip(self, trip: list[Any]) -> Iterator[Passage]:
        instance = self._instance
        here = instance.depot
        for *ends, task in trip:
            start, end = map(instance.labels.number, ends)
            yield from self._between(here, start)
            yield Passage(int(instance.required[task]), start, end, task)
            here = end
        yield from self._between(here, instance.depot)

    def _between(self, start: int, end: int) -> list[Passage]:
        instance, path = self._instance, [end]
        if start != end:
            length = instance.distance(start, end)
            before = dijkstra(instance.graph, indices=start, limit=length, return_predecessors=True)[1]
            while path[-1] != start:
                path.append(int(before[path[-1]]))
        return [Passage(self._edges[u, v], u, v, None) for u, v in pairwise(reversed(path))]
