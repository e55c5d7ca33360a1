"""CSV as spreadsheets and scripts write it."""

import csv
import re
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

from jaxperm._errors import InputError
from jaxperm._files.text import content_lines, error_at

_NUMBER = re.compile(r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?")
_MAYBE_THOUSANDS = re.compile(r"[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}")


class Row(NamedTuple):
    line: int
    cells: list[str]


@dataclass(frozen=True)
class Table:
    path: Path
    rows: list[Row]
    """At least one, all of the same width."""
    delimiter: str

    def error(self, row: Row, cause: str) -> InputError:
        return error_at(self.path, row.line, cause)

    def warn(self, row: Row, doubt: str) -> None:
        warnings.warn(str(self.error(row, doubt)), stacklevel=2)

    def is_number(self, cell: str) -> bool:
        return _NUMBER.fullmatch(cell.replace(",", ".")) is not None

    @cached_property
    def _decimal_marks(self) -> set[str]:
        """The marks that some cell shows to be decimal, or else the one that goes with the delimiter."""
        cells = (cell for row in self.rows for cell in row.cells)
        clear = "".join(
            cell for cell in cells if self.is_number(cell) and not _MAYBE_THOUSANDS.fullmatch(cell)
        )
        return set(clear) & set(".,") or {"," if self.delimiter == ";" else "."}

    def number(self, row: Row, column: int, name: str, least: float, most: float) -> float:
        """Accepts a decimal comma, where it cannot be a thousands separator."""
        cell = row.cells[column]
        if _MAYBE_THOUSANDS.fullmatch(cell) and cell[-4] not in self._decimal_marks:
            raise self.error(
                row,
                f"{name} is {cell!r}, which can be read in two ways. "
                "Leave out thousands separators, or write another decimal",
            )
        if not self.is_number(cell) or not least <= (value := float(cell.replace(",", "."))) <= most:
            raise self.error(row, f"{name} must be a number from {least:g} to {most:g}, not {cell[:60]!r}")
        return value


def parse_table(path: Path, text: str, spaces_separate: bool = False) -> Table:
    """Finds the delimiter, and skips blank lines, comments and empty columns."""
    start, first = content_lines(path, text)[0]
    if declared := re.fullmatch(r"sep=(.?)", first):
        start, delimiter = start + 1, declared[1] or "\t"
    else:
        unquoted = re.sub(r'"[^"]*"', "", first)
        delimiter = next((mark for mark in "\t;,|" if mark in unquoted), " " if spaces_separate else ",")
    rows = list(_rows(path, text.split("\n")[start - 1 :], start, delimiter))
    if not rows:
        raise InputError(f"{path}: the table is empty")
    width = len(rows[0].cells)
    for row in rows:
        if len(row.cells) > width:
            hint = ". If that is a title, remove it or start it with #" if width == 1 else ""
            raise error_at(
                path,
                row.line,
                f"there are {len(row.cells)} columns, but {width} on line {rows[0].line}{hint}",
            )
        row.cells.extend([""] * (width - len(row.cells)))
    used = [column for column in range(width) if any(row.cells[column] for row in rows)]
    if len(used) < width:
        rows = [Row(row.line, [row.cells[column] for column in used]) for row in rows]
    return Table(path, rows, delimiter)


def _rows(path: Path, lines: list[str], start: int, delimiter: str) -> Iterator[Row]:
    trimmed = (line.strip(" ") + "\n" for line in lines)
    reader = csv.reader(trimmed, delimiter=delimiter, skipinitialspace=True)
    line = start
    try:
        for record in reader:
            cells = [cell.strip() for cell in record]
            if any("\n" in cell for cell in record):
                raise error_at(path, line, "a quotation mark is not closed on this line")
            while cells and not cells[-1]:
                cells.pop()
            # Further down, "#7" may be an id. A comment has a space after its mark.
            if cells and not lines[line - start].lstrip().startswith("# "):
                yield Row(line, cells)
            line = start + reader.line_num
    except csv.Error as error:
        raise error_at(path, line, f"this is not valid CSV: {error}") from error
