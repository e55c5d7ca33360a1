"""Routes through customers as a table of stops, and on a map."""

from collections.abc import Iterator, Sequence
from itertools import groupby
from operator import itemgetter
from typing import Any

import numpy as np

from .._shared import _plan_files as files
from .._shared._headings import OPTIONAL, Field
from .._shared._labels import Labels
from .._shared._records import Record


def _stops(instance: Any, plan: Any) -> Iterator[Sequence[Any]]:
    labels, places = Labels(instance.ids), instance.map
    kinds = dict.fromkeys(getattr(instance, "stations", ()), "charger") | {instance.depot: "depot"}
    yield "route", "stop", "id", "type", "demand", "load", "distance", *files.coordinate_headings(places)
    for number, route in enumerate(plan["routes"], 1):
        nodes = np.array([labels.number(label) for label in route], np.int64)
        legs = instance.distances(np.append(nodes[:1], nodes[:-1]), nodes)
        so_far = zip(nodes.tolist(), instance.demands[nodes].cumsum(), legs.cumsum(), strict=True)
        for stop, (node, load, distance) in enumerate(so_far):
            amounts = map(files.rounded, (instance.demands[node], load, distance))
            kind = kinds.get(node, "customer")
            yield number, stop, instance.ids[node], kind, *amounts, *files.coordinates(places, node)


def _plan_from(instance: Any, records: list[Record]) -> dict[str, Any]:
    """The depot's rows may be left out."""
    labels, depot, routes = Labels(instance.ids), instance.ids[instance.depot], []
    for rows in files.numbered(records, "route"):
        stops = [files.known_id(record, "id", labels) for record in rows] or [depot, depot]
        if stops[0] != depot:
            stops.insert(0, depot)
        if stops[-1] != depot:
            stops.append(depot)
        routes.append(stops)
    return {"routes": routes}


def _features(instance: Any, plan: Any) -> Iterator[files.Feature]:
    """A line for each route, and a point for the depot and for each other stop."""
    stops = files.named_rows(_stops(instance, plan))
    for number, rows in groupby(stops, itemgetter("route")):
        route = list(rows)
        totals = {name: route[-1][name] for name in ("load", "distance")}
        line = [[stop["lon"], stop["lat"]] for stop in route]
        yield files.feature(line, {"route": number, **totals, "stops": [stop["id"] for stop in route]})
    yield files.feature(
        instance.map.points[instance.depot], {"id": instance.ids[instance.depot], "type": "depot"}
    )
    for stop in (stop for stop in stops if stop["type"] != "depot"):
        yield files.feature([stop.pop("lon"), stop.pop("lat")], stop)


FILES = files.PlanFiles(_stops, {"route": Field(), "stop": OPTIONAL, "id": Field()}, _plan_from, _features)
