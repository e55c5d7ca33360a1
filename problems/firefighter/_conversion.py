"""Instances from graphs in memory."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from jaxtyping import Float

from jaxperm import InputError
from jaxperm._support._errors import whole_number
from jaxperm._support._numbers import real_array

from .._shared._labels import Labels, portable
from ._instance import Instance, Vertices, distinct

Values = Mapping[str, Any] | Sequence[str] | None
LARGEST_VALUE = 1e28


def crew_of(firefighters: Any) -> int:
    return whole_number("firefighters", firefighters, 0)


def instance_from(graph: Any, fires: Iterable[Any], values: Values) -> Instance:
    if hasattr(graph, "is_directed") and hasattr(graph, "nodes"):
        if graph.is_directed():
            raise InputError("fire spreads both ways along an edge, so pass graph.to_undirected()")
        nodes = list(graph.nodes)
        numbers = {node: number for number, node in enumerate(nodes)}
        edges = np.array([(numbers[u], numbers[v]) for u, v in graph.edges()], np.int64).reshape(-1, 2)
        if values is not None and not isinstance(values, Mapping):
            names = [values] if isinstance(values, str) else values
            values = {
                name: {node: data[name] for node, data in graph.nodes.items() if name in data}
                for name in names
            }
    elif hasattr(graph, "nonzero") and graph.ndim == 2 and graph.shape[0] == graph.shape[1]:
        nodes, edges = list(range(graph.shape[0])), np.column_stack(graph.nonzero())
    else:
        raise InputError(
            f"graph must be a NetworkX graph or a square matrix, "
            f"not {getattr(graph, 'shape', type(graph).__name__)}. A data frame goes to Firefighter.read"
        )
    if not isinstance(values, Mapping | None):
        raise InputError('values must be a dict of columns, like {"homes": [3, 0, 12]}')
    labels = Labels([portable(node) for node in nodes])
    if len(set(labels.ids)) < len(labels):
        raise InputError("two vertices print alike, so a plan could not tell them apart: relabel them")
    columns = {name: _column(name, column, nodes) for name, column in (values or {}).items()}
    return Instance(labels, edges, fire_vertices(labels, fires, "the graph"), columns)


def fire_vertices(labels: Labels, fires: Iterable[Any], source: str) -> Vertices:
    listed = list(fires) if isinstance(fires, Iterable) and not isinstance(fires, str) else [fires]
    vertices = [labels.find(label) for label in listed]
    if None in vertices:
        raise InputError(f"the fire at {listed[vertices.index(None)]!r} is not a vertex of {source}")
    if not vertices:
        raise InputError("name at least one vertex where the fire starts")
    return distinct(np.array(vertices))


def _column(name: str, given: Any, nodes: list[Any]) -> Float[np.ndarray, "n"]:
    if not isinstance(name, str) or name == "saved":
        raise InputError(f"a value column needs a name other than 'saved', not {name!r}")
    if hasattr(given, "keys"):
        if missing := [node for node in nodes if node not in given]:
            raise InputError(f"the vertex {missing[0]!r} has no value for {name!r}")
        given = [given[node] for node in nodes]
    column = real_array(f"the values of {name!r}", given)
    if column.shape != (len(nodes),):
        raise InputError(
            f"{name!r} needs one value for each of the {len(nodes)} vertices, not the shape {column.shape}"
        )
    if len(wrong := np.flatnonzero(~((column >= 0) & (column <= LARGEST_VALUE)))):
        raise InputError(
            f"{name!r} is {column[wrong[0]]} at {nodes[wrong[0]]!r}; values run from 0 to {LARGEST_VALUE:g}"
        )
    return column
