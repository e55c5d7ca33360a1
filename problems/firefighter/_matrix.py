"""Reads an adjacency matrix, with or without ids along its sides."""

from collections.abc import Sequence

import numpy as np

from jaxperm._files.tables import Row, Table, is_number

from .._shared._labels import Labels, as_given, plain_id
from ._instance import Instance

_MARKS = {"": False, "-": False, "false": False, "true": True, "x": True}


def without_title(rows: list[Row]) -> list[Row]:
    def is_title(row: Row) -> bool:
        return len(row.cells) == 1 and " " in row.cells[0]

    return rows[next((at for at, row in enumerate(rows) if not is_title(row)), 0) :]


def starts_with_its_size(lines: Sequence[Sequence[str]]) -> bool:
    first, *rest = lines
    return len(rest) > 1 and list(first) == [str(len(rest))] and all(len(own) == len(rest) for own in rest)


def is_matrix(table: Table) -> bool:
    return _matrix_parts(table, has_to_show=True) is not None


def _matrix_parts(table: Table, has_to_show: bool) -> tuple[list[str], list[Row]] | None:
    """The ids, and the rows without them. `has_to_show` asks for more than that it is square."""
    rows = without_title(table.rows)
    rows = rows[starts_with_its_size([row.cells for row in rows]) :]
    header, size = rows[0].cells, len(rows) - 1
    owners = [plain_id(row.cells[0]) for row in rows[1:]]
    # R leaves out the corner.
    if size > 1 and len(header) - size in (0, 1) and sorted(map(plain_id, header[-size:])) == sorted(owners):
        by_owner = {own: Row(row.line, row.cells[1:]) for own, row in zip(owners, rows[1:], strict=True)}
        ids = list(map(plain_id, header[-size:]))
        is_plain = len(header) == size or not is_number(header[0]) or not has_to_show
        if len(by_owner) == size and is_plain and _is_square([by_owner[own] for own in ids], has_to_show, 2):
            return ids, [by_owner[own] for own in ids]
    if all(len(row.cells) == len(header) for row in rows):
        if len(set(header)) == len(header) == size and _is_square(
            rows[1:], has_to_show, 3 - header[0].isalpha()
        ):
            return list(map(plain_id, header)), rows[1:]
        if len(header) == len(rows) and _is_square(rows, has_to_show, 3):
            return list(map(str, range(len(rows)))), rows
    return None


def _is_square(rows: list[Row], has_to_show: bool, fewest: int) -> bool:
    if any(len(row.cells) > len(rows) for row in rows):
        return False
    if not has_to_show:
        return True
    cells = {cell.lower() for row in rows for cell in row.cells}
    if len(rows) < fewest or not all(is_number(cell) or cell in _MARKS for cell in cells):
        return False
    is_hollow = all(_is_zero("".join(row.cells[at : at + 1])) for at, row in enumerate(rows))
    return is_hollow or cells <= {*_MARKS, "0", "1", "0.0", "1.0"}


def _is_zero(cell: str) -> bool:
    return not _MARKS[cell.lower()] if cell.lower() in _MARKS else float(cell.replace(",", ".")) == 0


def read_matrix(table: Table) -> Instance:
    """Every entry that is not zero is an edge. Without ids, vertices count from 0."""
    if (parts := _matrix_parts(table, True) or _matrix_parts(table, False)) is None:
        raise table.error(table.rows[0], "a matrix needs as many rows as columns, with or without their ids")
    ids, rows = parts
    edges, weights = [], set()
    for tail, row in enumerate(rows):
        for head, cell in enumerate(row.cells):
            if cell != "0":
                if not is_number(cell) and cell.lower() not in _MARKS:
                    raise table.error(row, f"an entry must be a number or empty, not {cell[:60]!r}")
                if not _is_zero(cell):
                    edges.append((tail, head))
                    weights.add(cell)
    if len(weights) > 1:
        table.warn(rows[0], "every entry other than 0 counts as an edge, whatever its weight")
    if 0 < sum(u < v for u, v in edges) < sum(u != v for u, v in edges) and {(v, u) for u, v in edges} != {
        *edges
    }:
        table.warn(rows[0], "the matrix is not symmetric, but fire spreads both ways along an edge")
    return Instance(Labels(as_given(ids)), np.array(edges, np.int64).reshape(-1, 2), np.empty(0, np.int64))
