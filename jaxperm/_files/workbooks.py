"""Excel workbooks, through openpyxl."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from jaxperm._files.cells import row_of
from jaxperm._files.tables import MOST_CELLS, Row, Table
from jaxperm._files.text import MOST_BYTES, unreadable
from jaxperm._support._errors import InputError

_UNCOMPUTED = re.compile(rb"""fullCalcOnLoad=["'](1|true)""")
_MERGE = re.compile(rb"""<(?:\w+:)?mergeCell\s+ref=["']([A-Z]+[0-9]+:[A-Z]+[0-9]+)""")


def is_workbook(path: Path) -> bool:
    try:
        if not path.is_file() or not zipfile.is_zipfile(path):
            return False
        with zipfile.ZipFile(path) as archive:
            return "xl/workbook.xml" in archive.namelist()
    except (OSError, ValueError, NotImplementedError, zipfile.BadZipFile):
        return False


def read_sheets(path: Path) -> dict[str, Table | InputError]:
    """By title, those that are not empty. A fault in a sheet only matters once that is used."""
    # Slow to import, and most runs have no need of it.
    import openpyxl

    try:
        with zipfile.ZipFile(path) as archive, warnings.catch_warnings():
            if sum(part.file_size for part in archive.infolist()) > MOST_BYTES:
                raise InputError(f"{path}: this is larger than the limit of {MOST_BYTES >> 20} MiB, unpacked")
            # They are about styles and extensions, which hold no data.
            warnings.simplefilter("ignore")
            content = path.read_bytes()
            values, formulas = (
                openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=computed).worksheets
                for computed in (True, False)
            )
            sheets = {
                one.title: _sheet(path, archive, one, twin)
                for one, twin in zip(values, formulas, strict=True)
            }
    except InputError:
        raise
    except Exception as error:
        # A damaged workbook fails in the archive, in the XML or anywhere in the library.
        raise unreadable(path, error) from error
    return {title: sheet for title, sheet in sheets.items() if isinstance(sheet, InputError) or sheet.rows}


def _sheet(path: Path, archive: zipfile.ZipFile, values: Any, formulas: Any) -> Table | InputError:
    from openpyxl.utils import range_boundaries

    source = f"{path}, sheet {values.title!r}"
    # openpyxl tells neither of these while it only reads.
    is_uncomputed = bool(_UNCOMPUTED.search(archive.read("xl/workbook.xml")))
    merges = [range_boundaries(one.decode()) for one in _MERGE.findall(archive.read(values._worksheet_path))]
    try:
        rows = _unmerged(source, _values(source, values, formulas, is_uncomputed), merges)
        return Table(source, [row for row in rows if row.cells and not row.cells[0].startswith("# ")], "")
    except InputError as error:
        return error


def _values(source: str, values: Any, formulas: Any, is_uncomputed: bool) -> Iterator[list[Any]]:
    # The size that a sheet declares is often wrong.
    values.reset_dimensions()
    formulas.reset_dimensions()
    cells = 0
    for computed, written in zip(values.iter_rows(), formulas.iter_rows(), strict=True):
        if (cells := cells + len(computed) + 1) > MOST_CELLS:
            raise _too_large(source)
        for cell, twin in zip(computed, written, strict=True):
            # Some libraries write a 0 as the value, and leave the computing to whoever opens the file.
            has_no_value = (cell.value is None and cell.data_type != "str") or (
                is_uncomputed and cell.value == 0
            )
            if twin.data_type == "f" and has_no_value:
                raise InputError(
                    f"{source}, cell {twin.coordinate}: this formula has never been computed. "
                    "Open the workbook in a spreadsheet, recalculate it, and save it"
                )
        yield [cell.value for cell in computed]


def _unmerged(source: str, rows: Iterable[list[Any]], merges: list[tuple[int, ...]]) -> Iterator[Row]:
    """A merged cell counts for each of its rows. Only a number also spreads sideways, unlike a title."""
    waiting, filled = sorted(merges, key=lambda merge: -merge[1]), 0
    spreading: list[tuple[range, int, Any]] = []
    for line, values in enumerate(rows, 1):
        while waiting and waiting[-1][1] <= line:
            left, _, right, bottom = waiting.pop()
            value = values[left - 1] if left <= len(values) else None
            spreading.append(
                (range(left - 1, right if isinstance(value, int | float) else left), bottom, value)
            )
        spreading = [one for one in spreading if line <= one[1] and one[2] is not None]
        # A row that has nothing of its own only makes the one above it taller.
        if all(value is None for value in values):
            continue
        for columns, _, value in spreading:
            if (filled := filled + columns.stop) > MOST_CELLS:
                raise _too_large(source)
            values += [None] * (columns.stop - len(values))
            values[columns.start : columns.stop] = [value] * len(columns)
        yield row_of(line, values)


def _too_large(source: str) -> InputError:
    return InputError(f"{source}: this exceeds the limit of {MOST_CELLS:,} cells")
