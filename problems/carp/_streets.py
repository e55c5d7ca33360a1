"""A table of streets, whether it is a file's own or was made from a map or a graph."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jaxperm._files.tables import Row, Table
from jaxperm._files.text import plain_name
from jaxperm._support._errors import located, require_choice

from .._shared._headings import OPTIONAL, Field, Fields, Headings
from .._shared._labels import Labels
from .._shared._maps import Map

ENDS = {"from": Field("source u start"), "to": Field("target v end")}
Shape = Float[np.ndarray, "k 2"]


# The first three are in the order that a table without a header has them.
FIELDS = {
    "cost": Field("length distance"),
    "demand": Field(),
    "one_way": Field("oneway directed", is_required=False),
    "direction": Field("dir travel_direction", is_required=False),
    "service_cost": Field("serv_cost servicing_cost", is_required=False),
    "name": Field("street street_name", is_required=False),
    "id": Field("street_id usrn osmid link_id edge_id objectid fid gid", is_required=False),
    "geometry": Field("wkt", is_required=False),
    "junction": OPTIONAL,
    "highway": OPTIONAL,
    "reverse_cost": Field("rcost cost_reverse reverse_length", is_required=False),
}


def headings_of(table: Table, fields: Fields, demand: str | None) -> Headings:
    """`demand` names the column of demands, which may be that of the costs too."""
    header = table.rows[0]
    headings = Headings(header.cells, fields, table.place(header))
    if demand is not None:
        headings.columns["demand"] = column_named(headings, demand)
    for name in headings.missing(fields):
        *others, last = (name for name, field in fields.items() if field.is_required)
        hint = ". To serve every street, give --demand length" if name == "demand" else ""
        raise table.error(
            header, f"there is no column {name!r}. Streets need {', '.join(others)} and {last}{hint}"
        )
    return headings


def column_named(headings: Headings, name: str) -> int:
    with located(headings.place):
        require_choice("column", plain_name(name), names := list(map(plain_name, headings.written)))
    return names.index(plain_name(name))


class Streets(NamedTuple):
    table: Table
    rows: list[Row]
    headings: Headings
    labels: Labels
    ends: Int[np.ndarray, "m 2"]
    doubles_two_way_streets: bool
    """Whether a two-way street has a row for each direction, as in OSMnx."""
    map: Map | None = None
    shapes: Sequence[Shape | None] | None = None
    shares: Float[np.ndarray, "m"] | float = 1.0
    """Of its row's amounts, for a street that is only a piece of a line."""
    depot: Float[np.ndarray, "2"] | None = None
    """Where the map has it."""


def junctions_of(
    size: int, ends: Int[np.ndarray, "m 2"], shapes: Sequence[Shape]
) -> Float[np.ndarray, "size 2"]:
    points = np.zeros((size, 2))
    points[ends] = [shape[[0, -1]] for shape in shapes]
    return points


def is_on_globe(points: Float[np.ndarray, "k 2"]) -> bool:
    return bool((np.abs(points) <= [180, 90]).all())


def shape_in(text: str) -> Shape | None:
    """From well-known text, as GeoPandas writes it."""
    if not (line := re.fullmatch(r"LINESTRING ?Z? ?\(([^()]*)\)", text, re.I)):
        return None
    try:
        points = np.array([point.split()[:2] for point in line[1].split(",")], float)
    except ValueError:
        return None
    return points if points.shape[1] == 2 and np.isfinite(points).all() else None
