"""The values in a workbook, a data frame or a graph, as the text that a CSV file would hold."""

import datetime
import math
from collections.abc import Iterable, Mapping
from typing import Any

from jaxperm._files.tables import MOST_CELLS, Row, Table
from jaxperm._support._errors import InputError

HEADER = -1
"""The number of a header that is no row of its own."""
_MISSING = ("NAType", "NaTType")


def cell_text(value: Any) -> str:
    value = value.tolist() if hasattr(value, "tolist") else value
    if value is None or type(value).__name__ in _MISSING:
        return ""
    if isinstance(value, float):
        return "" if math.isnan(value) else repr(value).removesuffix(".0")
    if isinstance(value, datetime.timedelta):
        minutes, seconds = divmod(round(abs(value).total_seconds(), 3), 60)
        sign = "-" if value.days < 0 else ""
        return f"{sign}{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:06.3f}"
    return str(value).strip()


def row_of(line: int, values: Iterable[Any]) -> Row:
    cells = list(map(cell_text, values))
    while cells and not cells[-1]:
        cells.pop()
    return Row(line, cells)


def is_frame(thing: Any) -> bool:
    return hasattr(thing, "columns") and hasattr(thing, "itertuples")


def frame_rows(frame: Any, name: str, has_row_labels: bool) -> Table:
    """Rows count from 0. The index becomes columns, unless it only numbers the rows."""
    index, headings = frame.index, list(frame.columns)
    has_header = headings != list(range(len(headings)))
    is_numbering = index.dtype.kind in "iu" and (
        list(index) == list(range(len(index))) or not (has_row_labels or set(index) == set(headings))
    )
    keeps_index = any(one is not None and one not in headings for one in index.names) or not (
        is_numbering or any(index.names)
    )
    levels = [index.get_level_values(at) for at in range(index.nlevels * keeps_index)]
    rows = [
        row_of(at, (*labels, *values))
        for at, (values, *labels) in enumerate(
            zip(frame.itertuples(index=False, name=None), *levels, strict=True)
        )
    ]
    if not (rows := [row for row in rows if row.cells]):
        raise InputError(f"{name}: the table is empty")
    header = row_of(HEADER, (*(level.name for level in levels), *headings))
    return Table(name, ([header] if has_header or keeps_index else []) + rows, "")


def property_table(source: str, things: Mapping[int, Mapping[Any, Any]], noun: str) -> Table:
    """A row for each numbered thing, and a column for each property that any has."""
    names = list(dict.fromkeys(name for own in things.values() for name in own))
    if len(names) * len(things) > MOST_CELLS:
        raise InputError(f"{source}: the {noun}s' properties exceed the limit of {MOST_CELLS:,} cells")
    rows = [Row(at, [cell_text(own.get(name)) for name in names]) for at, own in things.items()]
    return Table(source, [Row(HEADER, list(map(str, names))), *rows], "", noun=noun)
