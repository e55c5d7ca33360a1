"""Reads a table with one edge in each row."""

import itertools
import re
import unicodedata

import numpy as np

from jaxperm._files.tables import Row, Table

from ._instance import Instance, Labels
from ._value_table import ValueTable, plain_id

_END_NAMES = (
    ("source", "target"),
    ("from", "to"),
    ("u", "v"),
    ("src", "dst"),
    ("tail", "head"),
    ("start", "end"),
)
_NUMBERED_END = re.compile(r"(node|vertex|id)[ _]?([12ab])")
_WHOLE = re.compile(r"0|-?[1-9][0-9]{0,14}")


def read_edge_list(table: Table, values: ValueTable | None) -> Instance:
    rows, columns = _edge_rows(table)
    numbers: dict[str, int] = {}
    ends = []
    for row in rows:
        for column in columns:
            if not row.cells[column]:
                raise table.error(row, f"column {column + 1} is empty, and an edge needs two vertices")
            ends.append(numbers.setdefault(plain_id(row.cells[column]), len(numbers)))
    if doubt := _odd_id(list(numbers)):
        table.warn(rows[ends.index(numbers[doubt[0]]) // 2], doubt[1])
    # A vertex without edges can only be named in the value table.
    for label in values.ids if values else ():
        numbers.setdefault(label, len(numbers))
    all_whole = all(_WHOLE.fullmatch(label) for label in numbers)
    labels = Labels([int(label) if all_whole else label for label in numbers])
    return Instance(labels, np.array(ends, np.int64).reshape(-1, 2), np.empty(0, np.int64))


def _odd_id(ids: list[str]) -> tuple[str, str] | None:
    """Any text is a valid id, so a slip would otherwise become a vertex unnoticed."""
    words = [label for label in ids if not _WHOLE.fullmatch(label)]
    if 0 < 2 * len(words) < len(ids):
        return words[
            0
        ], f"most ids are whole numbers, but {words[0]!r} is not. It counts as a vertex of its own"
    seen: dict[str, str] = {}
    for label in words:
        if (twin := seen.setdefault(unicodedata.normalize("NFKC", label).casefold(), label)) != label:
            return label, f"{label!r} and {twin!r} count as two vertices"
    return None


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
        if recurs or not rest or any(map(table.is_number, first.cells)):
            return table.rows, (0, 1)
        if len(names) > 2 or not all(map(table.is_number, ends)):
            raise table.error(
                first,
                "this could be a header or an edge. Start the file with the header source,target",
            )
    if not rest:
        raise table.error(first, "there are no edges below the header")
    return rest, columns or (0, 1)
