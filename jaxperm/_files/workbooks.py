"""Excel workbooks, through openpyxl."""

import io
import warnings
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from jaxperm._files.cells import row_of
from jaxperm._files.tables import MOST_CELLS, Row, Table
from jaxperm._files.text import MOST_BYTES, unreadable
from jaxperm._support._errors import InputError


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
        with zipfile.ZipFile(path) as archive:
            if sum(part.file_size for part in archive.infolist()) > MOST_BYTES:
                raise InputError(f"{path}: this is larger than the limit of {MOST_BYTES >> 20} MiB, unpacked")
        with warnings.catch_warnings():
            # They are about styles and extensions, which hold no data.
            warnings.simplefilter("ignore")
            content = path.read_bytes()
            values, formulas = (
                openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=computed).worksheets
                for computed in (True, False)
            )
            sheets = {one.title: _sheet(path, one, twin) for one, twin in zip(values, formulas, strict=True)}
    except InputError:
        raise
    except Exception as error:
        # A damaged workbook fails in the archive, in the XML or anywhere in the library.
        raise unreadable(path, error) from error
    return {title: sheet for title, sheet in sheets.items() if isinstance(sheet, InputError) or sheet.rows}


def _sheet(path: Path, values: Any, formulas: Any) -> Table | InputError:
    source = f"{path}, sheet {values.title!r}"
    try:
        return Table(source, list(_rows(source, values, formulas)), "")
    except InputError as error:
        return error


def _rows(source: str, values: Any, formulas: Any) -> Iterator[Row]:
    # The size that a sheet declares is often wrong.
    values.reset_dimensions()
    formulas.reset_dimensions()
    cells = 0
    for line, (computed, written) in enumerate(zip(values.iter_rows(), formulas.iter_rows(), strict=True), 1):
        if (cells := cells + len(computed) + 1) > MOST_CELLS:
            raise InputError(f"{source}: this exceeds the limit of {MOST_CELLS:,} cells")
        for cell, twin in zip(computed, written, strict=True):
            if cell.value is None and twin.data_type == "f" and cell.data_type != "str":
                raise InputError(
                    f"{source}, cell {twin.coordinate}: this formula has never been computed. "
                    "Open the workbook in a spreadsheet, and save it"
                )
        row = row_of(line, (cell.value for cell in computed))
        if row.cells and not row.cells[0].startswith("# "):
            yield row
