"""Reads the distances by road between the places of a table."""

import warnings
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxperm import InputError
from jaxperm._files.cells import HEADER
from jaxperm._files.ignored import report_ignored
from jaxperm._files.sources import Source
from jaxperm._files.tables import Row, Table, is_number

from .._shared._labels import Labels, plain_id
from .._shared._pairs import FROM_AND_TO, PairTable, pair_headings
from .._shared._quantities import Unit
from .._shared._units import LARGEST
from ._limits import require_room


class Roads(NamedTuple):
    distances: Float[np.ndarray, "N N"]
    unit: Unit | None


def read_roads(source: Source, places: Labels) -> Roads:
    """A distance holds in both directions, unless the other has its own."""
    require_room(size := len(places), source.name)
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
            matrix[pair] = table.number(row, column, name, 0, LARGEST)
    np.fill_diagonal(matrix, 0)
    gaps = np.argwhere(np.isnan(matrix))
    matrix = np.where(np.isnan(matrix), matrix.T, matrix)
    for one, other in np.argwhere(np.isnan(matrix)):
        hint = f". It has {next(iter(strangers))!r}, which is none of the places" if strangers else ""
        raise InputError(
            f"{table.source}: there is no distance between {places.ids[one]!r} "
            f"and {places.ids[other]!r}{hint}"
        )
    # With one direction of every pair, the table is plainly meant to be symmetric.
    if 0 < len(gaps) < size * (size - 1) // 2:
        start, goal = (places.ids[at] for at in gaps[0])
        others = f", and likewise for {len(gaps) - 1:,} more" * (len(gaps) > 1)
        doubt = f"there is no distance from {start!r} to {goal!r}, so the way back counts{others}"
        warnings.warn(f"{table.source}: {doubt}", stacklevel=2)
    report_ignored(table.source, "place", strangers)
    return Roads(_with_empty_half_filled(matrix, table), pairs.unit)


def _with_ids(table: Table, places: Labels) -> Table:
    """A matrix without ids is in the order of the places, and one with only a header in the order of that."""
    rows, size, first = table.rows, len(places), table.rows[0]
    if max(len(row.cells) for row in rows[1:] or rows) != size:
        return table
    is_header = len(first.cells) == size and all(
        places.find(plain_id(one)) is not None for one in first.cells
    )
    if len(rows) == size + 1 and is_header:
        ids, rows = first.cells, rows[1:]
    elif len(rows) == size and all(map(is_number, first.cells)):
        ids = list(map(str, places.ids))
    else:
        return table
    labelled = [Row(row.line, [own, *row.cells]) for own, row in zip(ids, rows, strict=True)]
    return Table(table.source, [Row(HEADER, ["", *ids]), *labelled], table.delimiter)


def _with_empty_half_filled(matrix: Float[np.ndarray, "N N"], table: Table) -> Float[np.ndarray, "N N"]:
    if np.triu(matrix).any() != np.tril(matrix).any():
        doubt = "one half of the matrix is all zeros, so the other is taken for both directions"
        warnings.warn(f"{table.source}: {doubt}", stacklevel=2)
        return matrix + matrix.T
    return matrix
