"""Reads the distances by road between the places of a table."""

import re
import warnings
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from jaxperm import InputError
from jaxperm._files.cells import HEADER, cell_text
from jaxperm._files.documents import parse_json
from jaxperm._files.ignored import report_ignored
from jaxperm._files.sources import Source
from jaxperm._files.tables import Row, Table, is_number
from jaxperm._support._errors import Note

from .._shared._labels import Labels, plain_id
from .._shared._pairs import CLOSED, FROM_AND_TO, PairTable, pair_headings
from .._shared._quantities import Unit
from .._shared._units import LARGEST
from ._limits import require_room


class Roads(NamedTuple):
    distances: Float[np.ndarray, "N N"]
    """Infinite where a road is closed."""
    unit: Unit | None


def read_roads(source: Source, places: Labels) -> Roads:
    require_room(size := len(places), source.name)
    if re.match(r"\s*(\{\s*\"|\[\s*\[)", source.text or ""):
        table = _table_in_json(source, size)
    else:
        table = source.rows(pair_headings(FROM_AND_TO), has_row_labels=True)
    pairs = PairTable(_with_ids(table, places), FROM_AND_TO, "length")
    matrix, table, strangers = np.full((size, size), np.nan), pairs.table, dict[str, None]()
    numbers: dict[str, int | None] = {}
    for origin, destination, row, column in pairs.entries():
        for end in (origin, destination):
            if end not in numbers and numbers.setdefault(end, places.find(end)) is None:
                strangers[end] = None
        if None not in (pair := (numbers[origin], numbers[destination])) and pair[0] != pair[1]:
            name = f"the distance from {origin} to {destination}"
            if not np.isnan(matrix[pair]):
                raise table.error(row, f"{name} is given twice")
            matrix[pair] = _distance(table, row, column, name)
    _require_places(pairs, places, {at for at in numbers.values() if at is not None}, list(strangers))
    np.fill_diagonal(matrix, 0)
    _require_plain_symmetry(pairs, places, np.isnan(matrix))
    report_ignored(table.source, "place", strangers)
    matrix = np.where(np.isnan(matrix), matrix.T, matrix)
    return Roads(_with_empty_half_filled(matrix, table), pairs.unit)


def _distance(table: Table, row: Row, column: int, name: str) -> float:
    """A number beyond the limit, such as the largest integer, can only be meant to close the road."""
    cell = row.cells[column]
    if cell.lower() in CLOSED or (is_number(cell) and float(cell.replace(",", ".")) > LARGEST):
        return np.inf
    return table.number(row, column, name, 0, LARGEST)


def _table_in_json(source: Source, size: int) -> Table:
    """As routing services answer: rows in the order of the places, with null where there is no way."""
    matrix = parse_json(source.path, source.text or "")
    if isinstance(matrix, dict):
        names = [name for name in ("distances", "durations") if name in matrix]
        if len(names) > 1:
            warnings.warn(f"{source.name}: `distances` is read, and not `durations`", Note, stacklevel=2)
        matrix = matrix[names[0]] if names else None
    if not isinstance(matrix, list) or not all(isinstance(row, list) for row in matrix):
        raise InputError(f"{source.name}: expected a list of rows, alone or under `distances` or `durations`")
    if len(matrix) != size or any(len(row) != size for row in matrix):
        raise InputError(f"{source.name}: {size:,} places need {size:,} rows of {size:,} numbers each")
    rows = [
        Row(number, [CLOSED[0] if value is None else cell_text(value) for value in row])
        for number, row in enumerate(matrix, 1)
    ]
    return Table(source.name, rows, "")


def _with_ids(table: Table, places: Labels) -> Table:
    """A matrix without ids is in the order of the places, and one with only a header in the order of that."""
    rows, size, ids = table.rows, len(places), list(map(str, places.ids))
    header, width = rows[0].cells, max(len(row.cells) for row in rows[1:] or rows)
    if len(rows) == size + 1 and _only_counts(header[-size:], places):
        skipped = width - size
        if skipped == 0 or (skipped == 1 and [row.cells[0] for row in rows[1:]] == header[-size:]):
            return _labelled(table, ids, [Row(row.line, row.cells[skipped:]) for row in rows[1:]])
    names_places = len(header) == size and all(places.find(plain_id(one)) is not None for one in header)
    if len(rows) == size + 1 and width == size and names_places:
        return _labelled(table, header, rows[1:])
    # The first cell is on the diagonal, where anything may stand.
    has_no_header = all(is_number(cell) or cell.lower() in CLOSED for cell in header[1:])
    if len(rows) == size and max(width, len(header)) == size and has_no_header:
        return _labelled(table, ids, rows)
    return table


def _only_counts(labels: list[str], places: Labels) -> bool:
    """Whether these number the rows, as a data frame's do, and cannot be the places' ids."""
    countings = ([str(start + at) for at in range(len(places))] for start in (0, 1))
    return labels in countings and all(places.find(label) is None for label in labels)


def _labelled(table: Table, ids: list[str], rows: list[Row]) -> Table:
    labelled = [Row(row.line, [own, *row.cells]) for own, row in zip(ids, rows, strict=True)]
    return Table(table.source, [Row(HEADER, ["", *ids]), *labelled], table.delimiter)


def _require_places(pairs: PairTable, places: Labels, found: set[int], strangers: list[str]) -> None:
    table = pairs.table
    header = table.rows[0]
    if not pairs.is_long and all(places.find(plain_id(cell)) is None for cell in header.cells):
        if all(is_number(cell) or cell.lower() in CLOSED for cell in header.cells[1:]):
            cause = f"a matrix without the places' ids needs a row and a column for each of the {len(places)}"
            raise table.error(header, f"{cause} places")
        raise table.error(
            header,
            "these headings are neither the ids of places, as in a matrix, nor `from` and `to`, as in a list",
        )
    for at in range(len(places)):
        if at not in found:
            hint = f". It has {strangers[0]!r}, which is none of the places" if strangers else ""
            raise InputError(f"{table.source}: there is no distance for {places.ids[at]!r}{hint}")


def _require_plain_symmetry(pairs: PairTable, places: Labels, is_missing: Bool[np.ndarray, "N N"]) -> None:
    """A gap means the way back only in a triangle, or in a list that has most pairs just once."""
    source, size = pairs.table.source, len(places)
    for one, other in np.argwhere(is_missing & is_missing.T)[:1]:
        raise InputError(
            f"{source}: there is no distance between {places.ids[one]!r} and {places.ids[other]!r}. "
            "If no road leads there, write `closed`"
        )
    gaps, pair_count = np.argwhere(is_missing), size * (size - 1) // 2
    if len(gaps) in (0, pair_count) or (pairs.is_long and 2 * len(gaps) >= pair_count):
        return
    start, goal = (places.ids[at] for at in gaps[0])
    raise InputError(
        f"{source}: there is no distance from {start!r} to {goal!r}, although other pairs have both "
        "directions. Give it, or write `closed` if no road leads there"
    )


def _with_empty_half_filled(matrix: Float[np.ndarray, "N N"], table: Table) -> Float[np.ndarray, "N N"]:
    if np.triu(matrix).any() != np.tril(matrix).any():
        doubt = "one half of the matrix is all zeros, so the other is taken for both directions"
        warnings.warn(f"{table.source}: {doubt}", stacklevel=2)
        return matrix + matrix.T
    return matrix
