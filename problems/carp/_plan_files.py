"""Trips as a table of the streets that they serve, and on a map with the ways between those."""

from collections.abc import Iterator, Sequence
from itertools import groupby, pairwise
from operator import itemgetter
from typing import Any

import numpy as np
from scipy.sparse.csgraph import dijkstra

from .._shared import _plan_files as files
from .._shared._headings import OPTIONAL, Field
from .._shared._records import Record
from .._shared._units import in_user_units
from ._instance import Instance
from ._streets import Shape


def _services(instance: Instance, plan: Any) -> Iterator[Sequence[Any]]:
    """The cost so far runs to the end of each service, and in a trip's last row to the end of the trip."""
    labels, stops, names = instance.labels, instance.stop_numbers, instance.names
    yield "trip", "stop", "from", "to", "edge", *(["street"] if names else []), "demand", "load", "cost"
    for number, trip in enumerate(plan["trips"], 1):
        here, load, cost = instance.depot, 0.0, 0
        for stop, (*ends, task) in enumerate(trip, 1):
            (start, end), edge = (labels.number(one) for one in ends), instance.required[task]
            cost += int(instance.distances[stops[here], stops[start]] + instance.whole_service_costs[edge])
            here, load = end, load + instance.demands[edge]
            if stop == len(trip):
                cost += int(instance.distances[stops[here], 0]) + instance.whole_dumping_cost
            street = labels.ids[start], labels.ids[end], task, *([names[edge]] if names else [])
            amounts = *map(files.rounded, (instance.demands[edge], load)), in_user_units(cost, instance.scale)
            yield number, stop, *street, *amounts


def _plan_from(instance: Instance, records: list[Record]) -> dict[str, Any]:
    def service(record: Record) -> list[Any]:
        ends = (files.known_id(record, name, instance.labels) for name in ("from", "to"))
        return [*ends, record.whole("edge", 0, 10**9)]

    trips = files.in_order(records, lambda record: record.plain("trip"))
    return {"trips": [list(map(service, trip)) for trip in trips.values()]}


class _Courses:
    def __init__(self, instance: Instance) -> None:
        assert instance.map
        self._instance, self.points = instance, instance.map.points
        arcs, edges = instance.cheapest_arcs
        self._edges = dict(zip(map(tuple, arcs.tolist()), edges.tolist(), strict=True))

    def along(self, edge: int, start: int) -> Shape:
        ends, shapes = self._instance.ends[edge], self._instance.shapes
        shape = self.points[ends] if not shapes or (own := shapes[edge]) is None else own
        return shape if ends[0] == start else shape[::-1]

    def between(self, start: int, end: int) -> list[Shape]:
        instance, path = self._instance, [end]
        if start != end:
            length = instance.distances[instance.stop_numbers[start], instance.stop_numbers[end]]
            before = dijkstra(instance.graph, indices=start, limit=length, return_predecessors=True)[1]
            while path[-1] != start:
                path.append(int(before[path[-1]]))
        return [self.along(self._edges[u, v], u) for u, v in pairwise(reversed(path))]


def _features(instance: Instance, plan: Any) -> Iterator[files.Feature]:
    """The whole way of each trip, then each service, and the depot."""
    courses, depot, served = _Courses(instance), instance.depot, []
    for number, rows in groupby(files.named_rows(_services(instance, plan)), itemgetter("trip")):
        here, pieces = depot, []
        for row in rows:
            start, end = (instance.labels.number(row[name]) for name in ("from", "to"))
            pieces += [*courses.between(here, start), courses.along(instance.required[row["edge"]], start)]
            served.append(files.feature(pieces[-1], {"type": "service", **row}))
            here = end
        first, *rest = pieces + courses.between(here, depot)
        line = np.concatenate([first, *(piece[1:] for piece in rest)])
        yield files.feature(line, {"type": "trip", "trip": number, "load": row["load"], "cost": row["cost"]})
    yield from served
    yield files.feature(courses.points[depot], {"type": "depot", "id": instance.labels.ids[depot]})


_FIELDS = {"trip": Field(), "stop": OPTIONAL, "from": Field(), "to": Field(), "edge": Field()}
FILES = files.PlanFiles(_services, _FIELDS, _plan_from, _features)
