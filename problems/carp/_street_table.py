"""Reads streets from a table with a row for each."""

from dataclasses import replace

from jaxperm._files.cells import HEADER
from jaxperm._files.sources import Source
from jaxperm._files.tables import Row, is_number
from jaxperm._files.text import plain_name

from .._shared._headings import names_of
from .._shared._labels import labelled_edges
from .._shared._maps import Map
from .._shared._records import report_unnamed
from ._streets import ENDS, FIELDS, Streets, headings_of, is_on_globe, junctions_of, shape_in

_FIELDS = {**ENDS, **FIELDS}
_UNNAMED_COLUMNS = 5


def streets_in_table(source: Source, demand: str | None) -> Streets:
    table = source.table(names_of(_FIELDS))
    first = table.rows[0]
    has_header = not (len(first.cells) >= 4 and is_number(first.cells[2]))
    if not has_header:
        report_unnamed(table, range(_UNNAMED_COLUMNS), has_header=False)
        header = Row(HEADER, list(_FIELDS)[: min(len(first.cells), _UNNAMED_COLUMNS)])
        table = replace(table, rows=[header, *table.rows])
    header, *rows = table.rows
    headings = headings_of(table, _FIELDS, demand)
    if not rows:
        raise table.error(header, "there are no streets below the header")
    report_unnamed(table, headings.columns.values())
    labels, ends = labelled_edges(table, rows, (headings.columns["from"], headings.columns["to"]))
    names = set(map(plain_name, header.cells))
    streets = Streets(table, rows, headings, labels, ends, "osmid" in names or names >= {"u", "v", "key"})
    if "geometry" not in headings.columns:
        return streets
    shapes = [shape_in(row.cells[headings.columns["geometry"]]) for row in rows]
    if not (lines := [shape for shape in shapes if shape is not None]) or len(lines) < len(shapes):
        del headings.columns["geometry"]
        return streets
    places = Map(junctions_of(len(labels), ends, lines), all(map(is_on_globe, lines)))
    return streets._replace(map=places, shapes=lines)
