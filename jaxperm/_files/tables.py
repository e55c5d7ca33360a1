"""Rows of cells, whether they came from CSV, a workbook or a data frame."""

import re
import warnings
from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import islice, takewhile
from typing import NamedTuple

from jaxperm._files.text import plain_name
from jaxperm._support._errors import InputError, Note

_NUMBER = re.compile(r"[+-]?([0-9]+(\.[0-9]*)?|\.[0-9]+)([eE][+-]?[0-9]+)?")
_MAYBE_THOUSANDS = re.compile(r"[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}")
LONGEST_TITLE, MOST_CELLS = 10, 10**8
_FLAGS = dict.fromkeys(("1", "1.0", "true", "yes", "y", "x"), True)
_FLAGS |= dict.fromkeys(("0", "0.0", "false", "no", "n"), False)


def flag_in(text: str) -> bool | None:
    return _FLAGS.get(text.lower())


def is_number(cell: str) -> bool:
    return _NUMBER.fullmatch(cell.replace(",", ".")) is not None


class Row(NamedTuple):
    line: int
    cells: list[str]


@dataclass(frozen=True)
class Table:
    source: str
    rows: list[Row]
    """At least one. After `squared`, all have the same width."""
    delimiter: str
    """Empty unless it came from text."""
    titles: tuple[Row, ...] = ()
    noun: str = "row"
    """What a row is called, unless it is a line of text."""

    def place(self, row: Row) -> str:
        return self.source if row.line < 0 else f"{self.source}, {self.position(row)}"

    def position(self, row: Row) -> str:
        return f"{'line' if self.delimiter else self.noun} {row.line}"

    def error(self, row: Row, cause: str) -> InputError:
        return InputError(f"{self.place(row)}: {cause}")

    def warn(self, row: Row, doubt: str) -> None:
        warnings.warn(f"{self.place(row)}: {doubt}", stacklevel=2)

    def note(self, row: Row, fact: str) -> None:
        warnings.warn(f"{self.place(row)}: {fact}", Note, stacklevel=2)

    @cached_property
    def _decimal_marks(self) -> set[str]:
        """The marks that some cell shows to be decimal, or else the one that goes with the delimiter."""
        cells = (cell for row in self.rows for cell in row.cells)
        clear = "".join(cell for cell in cells if is_number(cell) and not _MAYBE_THOUSANDS.fullmatch(cell))
        # The numbers of a workbook or a data frame have been written with a point.
        shown = set(clear) & set(".,") if self.delimiter else (set(clear) & {","}) | {"."}
        return shown or {"," if self.delimiter == ";" else "."}

    def number(self, row: Row, column: int, name: str, least: float, most: float) -> float:
        """Accepts a decimal comma, where it cannot be a thousands separator."""
        cell = row.cells[column]
        if _MAYBE_THOUSANDS.fullmatch(cell) and cell[-4] not in self._decimal_marks:
            raise self.error(
                row,
                f"{name} is {cell!r}, which can be read in two ways. "
                "Leave out thousands separators, or write another decimal",
            )
        if not is_number(cell) or not least <= (value := float(cell.replace(",", "."))) <= most:
            raise self.error(row, f"{name} must be a number from {least:g} to {most:g}, not {cell[:60]!r}")
        return value


def squared(table: Table, headings: Collection[str]) -> Table:
    """Without any title and empty columns.

    `headings` are plain names that the header may have, by which it is told from a title above it.
    """
    count = _title_rows(table, headings)
    titles, rows = tuple(table.rows[:count]), table.rows[count:]
    width = len(rows[0].cells) if table.delimiter else max(len(row.cells) for row in rows)
    if width * len(rows) > MOST_CELLS:
        raise InputError(
            f"{table.source}: {len(rows):,} rows of {width:,} columns "
            f"exceed the limit of {MOST_CELLS:,} cells"
        )
    for row in rows:
        if len(row.cells) > width:
            hint = (
                "Give each column a heading, quote any cell that holds the delimiter, or put # before a title"
            )
            cause = f"there are {len(row.cells)} columns, but {width} on line {rows[0].line}. {hint}"
            raise table.error(row, cause)
        row.cells.extend([""] * (width - len(row.cells)))
    used = [column for column in range(width) if any(row.cells[column] for row in rows)]
    if len(used) < width:
        rows = [Row(row.line, [row.cells[column] for column in used]) for row in rows]
    return replace(table, rows=rows, titles=titles)


def known_headings(cells: list[str], headings: Collection[str]) -> int:
    """A unit in brackets makes no difference."""
    names = (plain_name(re.split(r"[(\[]", cell.strip(' "'))[0]) for cell in cells)
    return len({name for name in names if name in headings})


def _title_rows(table: Table, headings: Collection[str]) -> int:
    """A title has one cell, or stands above a row that is plainly the header. It must not be lost data."""

    rows = table.rows
    if rows[0].line < 0:
        return 0

    def filled(row: Row) -> list[str]:
        return [cell for cell in row.cells if cell]

    known = [known_headings(row.cells, headings) * (len(row.cells) > 1) for row in rows[: LONGEST_TITLE + 1]]
    count = known.index(max(known))
    is_wider = all(len(row.cells) < len(rows[count].cells) for row in rows[:count])
    is_header = known[count] > 1 or (known[count] and is_wider and not any(map(is_number, rows[count].cells)))
    if not is_header:
        lone = takewhile(lambda row: len(filled(row)) == 1, islice(rows, LONGEST_TITLE))
        count = len(list(lone)) % len(rows)
        # A matrix of one column starts with an empty corner.
        count = next((at for at in range(count) if len(rows[at].cells) == len(rows[count].cells)), count)
    for row in rows[:count]:
        could_be_data = len(filled(row)) >= len(filled(rows[count])) or is_number(filled(row)[0])
        if could_be_data or not (is_header or " " in filled(row)[0]):
            table.warn(row, "this line is taken for a title, and left out")
    return count
