"""Reads a table with one edge in each row."""

import itertools
import re
from collections.abc import Iterable

import numpy as np

from jaxperm._files.ignored import report_ignored
from jaxperm._files.tables import Row, Table, is_number

from .._shared._labels import labelled_edges
from .._shared._records import report_unnamed
from ._instance import Instance

_END_NAMES = (
    ("source", "target"),
    ("from", "to"),
    ("u", "v"),
    ("src", "dst"),
    ("tail", "head"),
    ("start", "end"),
)
HEADINGS = {name for pair in _END_NAMES for name in pair} | {"node1", "node2", "vertex1", "vertex2"}
_NUMBERED_END = re.compile(r"(node|vertex|id)[ _]?([12ab])")


def read_edge_list(table: Table, further: Iterable[str]) -> Instance:
    rows, columns = _edge_rows(table)
    labels, edges = labelled_edges(table, rows, columns, further)
    first, has_header = table.rows[0], len(rows) < len(table.rows)
    others = [text for at, text in enumerate(first.cells) if text and at not in columns and has_header]
    for name in (name for name in others if name.lower() == "weight"):
        table.note(first, f"the column {name!r} is ignored, as fire takes one step along any edge")
    report_ignored(table.place(first), "column", (name for name in others if name.lower() != "weight"))
    report_unnamed(table, columns, has_header)
    if not has_header and _counts_the_rest(rows):
        table.warn(first, "this is read as an edge. If it counts the vertices and the edges, put # before it")
    return Instance(labels, edges, np.empty(0, np.int64))


def _counts_the_rest(rows: list[Row]) -> bool:
    vertices = {cell for row in rows[1:] for cell in row.cells[:2]}
    return len(rows) > 2 and rows[0].cells[:2] == [str(len(vertices)), str(len(rows) - 1)]


def _edge_rows(table: Table) -> tuple[list[Row], tuple[int, int]]:
    """The rows below the header, if there is one, and the columns that hold the ends."""
    first, *rest = table.rows
    if len(first.cells) < 2:
        raise table.error(first, f"expected the two ends of an edge, found {first.cells[0][:60]!r}")
    names = [cell.lower() for cell in first.cells]
    numbered = [name for name in names if _NUMBERED_END.fullmatch(name)]
    ends = {cell for row in rest for cell in row.cells[:2]}
    recurs = bool(ends & set(first.cells[:2]))
    columns = next(
        (
            (names.index(one), names.index(other))
            for one, other in [*_END_NAMES, *itertools.pairwise(numbered[:2])]
            if one in names and other in names and not (recurs and names.index(one) + names.index(other) == 1)
        ),
        None,
    )
    if columns is None:
        if recurs or not rest or any(map(is_number, first.cells)):
            return table.rows, (0, 1)
        if len(names) > 2 or not all(map(is_number, ends)):
            raise table.error(
                first,
                "this could be a header or an edge. Start the file with the header source,target",
            )
    if not rest:
        raise table.error(first, "there are no edges below the header")
    return rest, columns or (0, 1)
