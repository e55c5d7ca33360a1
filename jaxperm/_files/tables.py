"""CSV as spreadsheets and scripts write it."""

import csv
import re
import warnings
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import islice, takewhile
from pathlib import Path
from typing import NamedTuple

from jaxperm._files.text import content_lines, error_at, plain_name
from jaxperm._support._errors import InputError

_NUMBER = re.compile(r"[+-]?([0-9]+(\.[0-9]*)?|\.[0-9]+)([eE][+-]?[0-9]+)?")
_MAYBE_THOUSANDS = re.compile(r"[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}")
_DELIMITERS = "\t;,|"
_LONGEST_TITLE, _SAMPLED_LINES, _MOST_CELLS = 10, 50, 10**8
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
    path: Path
    rows: list[Row]
    """At least one, all of the same width."""
    delimiter: str

    def error(self, row: Row, cause: str) -> InputError:
        return error_at(self.path, row.line, cause)

    def warn(self, row: Row, doubt: str) -> None:
        warnings.warn(str(self.error(row, doubt)), stacklevel=2)

    @cached_property
    def _decimal_marks(self) -> set[str]:
        """The marks that some cell shows to be decimal, or else the one that goes with the delimiter."""
        cells = (cell for row in self.rows for cell in row.cells)
        clear = "".join(cell for cell in cells if is_number(cell) and not _MAYBE_THOUSANDS.fullmatch(cell))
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
        if not is_number(cell) or not least <= (value := float(cell.replace(",", "."))) <= most:
            raise self.error(row, f"{name} must be a number from {least:g} to {most:g}, not {cell[:60]!r}")
        return value


def parse_table(path: Path, text: str, headings: Collection[str], spaces_separate: bool = False) -> Table:
    """Finds the delimiter, and skips any title, blank lines, comments and empty columns.

    `headings` are plain names that the header may have, by which it is told from a title above it.
    """
    content = content_lines(path, text)
    if declared := re.fullmatch(r'"?sep=(.?)"?', content[0][1], re.I):
        start, delimiter = content[0][0] + 1, declared[1] or "\t"
    else:
        sample = [line for _, line in content[:_SAMPLED_LINES]]
        start, delimiter = content[0][0], _delimiter(sample, headings, " " if spaces_separate else ",")
    rows = list(_rows(path, text.split("\n")[start - 1 :], start, delimiter))
    if not rows:
        raise InputError(f"{path}: the table is empty")
    rows = rows[_title_rows(path, rows, headings) :]
    width = len(rows[0].cells)
    if width * len(rows) > _MOST_CELLS:
        raise InputError(
            f"{path}: {len(rows):,} rows of {width:,} columns exceed the limit of {_MOST_CELLS:,} cells"
        )
    for row in rows:
        if len(row.cells) > width:
            hint = (
                "Give each column a heading, quote any cell that holds the delimiter, or put # before a title"
            )
            cause = f"there are {len(row.cells)} columns, but {width} on line {rows[0].line}. {hint}"
            raise error_at(path, row.line, cause)
        row.cells.extend([""] * (width - len(row.cells)))
    used = [column for column in range(width) if any(row.cells[column] for row in rows)]
    if len(used) < width:
        rows = [Row(row.line, [row.cells[column] for column in used]) for row in rows]
    return Table(path, rows, delimiter)


def _known(cells: list[str], headings: Collection[str]) -> int:
    return len({name for cell in cells if (name := plain_name(cell.strip(' "'))) in headings})


def _delimiter(lines: list[str], headings: Collection[str], otherwise: str) -> str:
    """The one that shows a header, or else the one that most lines have."""
    unquoted = [re.sub(r'"[^"]*"', "", line) for line in lines]

    def evidence(mark: str) -> tuple[int, int]:
        header = max(
            _known(line.split(mark), headings) * (mark in line) for line in lines[: _LONGEST_TITLE + 1]
        )
        return header * (header > 1), sum(mark in line for line in unquoted)

    best = max(_DELIMITERS, key=evidence)
    names, count = evidence(best)
    return best if names or (count and 2 * count >= len(lines)) else otherwise


def _title_rows(path: Path, rows: list[Row], headings: Collection[str]) -> int:
    """A title has one cell, or stands above a row that is plainly the header. It must not be lost data."""

    def filled(row: Row) -> list[str]:
        return [cell for cell in row.cells if cell]

    known = [_known(row.cells, headings) * (len(row.cells) > 1) for row in rows[: _LONGEST_TITLE + 1]]
    count = known.index(max(known))
    is_wider = all(len(row.cells) < len(rows[count].cells) for row in rows[:count])
    is_header = known[count] > 1 or (known[count] and is_wider and not any(map(is_number, rows[count].cells)))
    if not is_header:
        lone = takewhile(lambda row: len(filled(row)) == 1, islice(rows, _LONGEST_TITLE))
        count = len(list(lone)) % len(rows)
        # A matrix of one column starts with an empty corner.
        count = next((at for at in range(count) if len(rows[at].cells) == len(rows[count].cells)), count)
    for row in rows[:count]:
        could_be_data = len(filled(row)) >= len(filled(rows[count])) or is_number(filled(row)[0])
        if could_be_data or not (is_header or " " in filled(row)[0]):
            warnings.warn(
                str(error_at(path, row.line, "this line is taken for a title, and left out")), stacklevel=2
            )
    return count


def _rows(path: Path, lines: list[str], start: int, delimiter: str) -> Iterator[Row]:
    spaced = (line.replace("\t", " ") for line in lines) if delimiter == " " else lines
    line = start
    try:
        reader = csv.reader(
            (one.strip(" ") + "\n" for one in spaced), delimiter=delimiter, skipinitialspace=True
        )
        for record in reader:
            cells = [cell.strip() for cell in record]
            if reader.line_num > line - start + 1 and _is_unclosed(record, delimiter):
                raise error_at(path, line, "a quotation mark is not closed on this line")
            while cells and not cells[-1]:
                cells.pop()
            # Further down, "#7" may be an id. A comment has a space after its mark.
            if cells and not lines[line - start].lstrip().startswith("# "):
                yield Row(line, cells)
            line = start + reader.line_num
    except (csv.Error, ValueError) as error:
        if isinstance(error, InputError):
            raise
        raise error_at(path, line, f"this is not valid CSV: {error}") from error


def _is_unclosed(record: list[str], delimiter: str) -> bool:
    """A remark may run over several lines, unless those could be rows that a stray mark has swallowed."""
    rests = (cell.split("\n")[1:] for cell in record)
    return any(
        rest and (not rest[-1] or any(line.count(delimiter) >= max(len(record) - 1, 1) for line in rest))
        for rest in rests
    )
