"""Takes streets from a NetworkX graph, such as OSMnx makes."""

from typing import Any

import numpy as np

from jaxperm import InputError
from jaxperm._files.cells import property_table

from .._shared._headings import Field
from .._shared._labels import Labels, portable
from .._shared._maps import Map
from ._coordinate_systems import is_in_degrees
from ._streets import FIELDS, Shape, Streets, headings_of, is_on_globe, shape_in

_FIELDS = FIELDS | {"cost": Field(f"{FIELDS['cost'].others} weight")}


def is_graph(thing: Any) -> bool:
    return hasattr(thing, "is_directed") and hasattr(thing, "nodes")


def streets_in_graph(graph: Any, demand: str | None, source: str = "the graph") -> Streets:
    """An arc is a one-way street, unless its `oneway` is false."""
    numbers = {node: at for at, node in enumerate(graph.nodes)}
    labels, edges = (
        Labels(list(map(portable, numbers))),
        [_oriented(source, graph, *one) for one in graph.edges(data=True)],
    )
    if len(set(labels.ids)) < len(labels):
        raise InputError("two vertices print alike, so a plan could not tell them apart: relabel them")
    if not edges:
        raise InputError(f"{source}: there are no streets")
    table = property_table(source, dict(enumerate(_attributes(graph, data) for *_, data in edges)), "edge")
    ends, places = np.array([(numbers[u], numbers[v]) for u, v, _ in edges]), _map_of(graph)
    shapes = places and [
        _shape(data, places.points[end]) for (*_, data), end in zip(edges, ends, strict=True)
    ]
    headings = headings_of(table, _FIELDS, demand)
    return Streets(table, table.rows[1:], headings, labels, ends, graph.is_directed(), places, shapes)


def _marks_of(data: dict[Any, Any]) -> list[Any]:
    return [
        data[name] for name in ("oneway", "one_way", "directed", "direction") if data.get(name) is not None
    ]


def _oriented(
    source: str, graph: Any, u: Any, v: Any, data: dict[Any, Any]
) -> tuple[Any, Any, dict[Any, Any]]:
    """An undirected graph forgets which end came first. OSMnx keeps that in `from` and `to`."""
    if graph.is_directed():
        return u, v, data
    if (ends := (data.get("from"), data.get("to"))) in ((u, v), (v, u)):
        return *ends, data
    if any(mark and str(mark).lower() not in ("no", "false", "both", "0", "nan") for mark in _marks_of(data)):
        raise InputError(
            f"{source}: the edge ({u!r}, {v!r}) is one-way, but an undirected graph does not say which way. "
            "Pass a directed one"
        )
    return u, v, data


def _attributes(graph: Any, data: dict[Any, Any]) -> dict[Any, Any]:
    own = {name: value for name, value in data.items() if name not in ("geometry", "from", "to")}
    marks = {"one_way": "oneway", "directed": "oneway"}
    own = {marks.get(name, name): value for name, value in own.items()}
    return own | {"oneway": True} if graph.is_directed() and not _marks_of(data) else own


def _map_of(graph: Any) -> Map | None:
    system = str(graph.graph.get("crs", ""))
    for names in (("lon", "lat"), ("x", "y")):
        try:
            points = np.array([[data[name] for name in names] for data in graph.nodes.values()], float)
        except (KeyError, TypeError, ValueError):
            continue
        if np.isfinite(points).all():
            is_degrees = names[0] == "lon" or is_in_degrees(system)
            return Map(points, is_degrees and is_on_globe(points))
    return None


def _shape(data: dict[Any, Any], ends: Shape) -> Shape | None:
    """From the edge's first end. In another system than the junctions, it is of no use."""
    line = data.get("geometry")
    points = np.array(line.coords, float)[:, :2] if line and hasattr(line, "coords") else shape_in(str(line))
    if points is None:
        return None
    ways = (way for way in (points, points[::-1]) if np.allclose(way[[0, -1]], ends, rtol=0, atol=1e-5))
    return next(ways, None)
