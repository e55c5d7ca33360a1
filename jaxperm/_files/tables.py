"""CSV as spreadsheets and scripts write it."""

import csv
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from jaxperm._errors import InputError
from jaxperm._files.text import content_lines, error_at

_NUMBER = re.compile(r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?")
_MAYBE_THOUSANDS = re.compile(r"[+-]?[1-9][0-9]{0,2},[0-9]{3}")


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

    def is_number(self, cell: str) -> bool:
        return _NUMBER.fullmatch(cell.replace(",", ".")) is not None

    def number(self, row: Row, column: int, name: str, least: float, most: float) -> float:
        """Accepts a decimal comma, where it cannot be a thousands separator."""
        cell = row.cells[column]
        if self.delimiter != ";" and _MAYBE_THOUSANDS.fullmatch(cell):
            raise self.error(
                row, f"{name} is {cell!r}, which can be read in two ways. Write it without the comma"
            )
        if not self.is_number(cell) or not least <= (value := float(cell.replace(",", "."))) <= most:
            raise self.error(row, f"{name} must be a number from {least:g} to {most:g}, not {cell[:60]!r}")
        return value


def parse_table(path: Path, text: str, spaces_separate: bool = False) -> Table:
    """Finds the delimiter, and skips blank lines, comments above the table and empty columns at its right."""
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
            raise error_at(
                path, row.line, f"there are {len(row.cells)} columns, but {width} on line {rows[0].line}"
            )
        row.cells.extend([""] * (width - len(row.cells)))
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
