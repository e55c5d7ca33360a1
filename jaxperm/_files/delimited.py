"""CSV as spreadsheets and scripts write it."""

import csv
import re
from collections.abc import Collection, Iterator
from pathlib import Path

from jaxperm._files.tables import LONGEST_TITLE, Row, Table, known_headings
from jaxperm._files.text import content_lines, error_at
from jaxperm._support._errors import InputError

_DELIMITERS = "\t;,|"
_SAMPLED_LINES = 50


def delimited_rows(path: Path, text: str, headings: Collection[str], spaces_separate: bool) -> Table:
    """Finds the delimiter, and skips blank lines and comments."""
    content = content_lines(path, text)
    if declared := re.fullmatch(r'"?sep=(.?)"?', content[0][1], re.I):
        start, delimiter = content[0][0] + 1, declared[1] or "\t"
    else:
        sample = [line for _, line in content[:_SAMPLED_LINES]]
        start, delimiter = content[0][0], _delimiter(sample, headings, " " if spaces_separate else ",")
    rows = list(_rows(path, text.split("\n")[start - 1 :], start, delimiter))
    if not rows:
        raise InputError(f"{path}: the table is empty")
    return Table(str(path), rows, delimiter)


def _delimiter(lines: list[str], headings: Collection[str], otherwise: str) -> str:
    """The one that shows a header, or else the one that most lines have."""
    unquoted = [re.sub(r'"[^"]*"', "", line) for line in lines]

    def evidence(mark: str) -> tuple[int, int]:
        header = max(
            known_headings(line.split(mark), headings) * (mark in line) for line in lines[: LONGEST_TITLE + 1]
        )
        return header * (header > 1), sum(mark in line for line in unquoted)

    best = max(_DELIMITERS, key=evidence)
    names, count = evidence(best)
    return best if names or (count and 2 * count >= len(lines)) else otherwise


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
