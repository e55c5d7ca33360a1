"""CSV in which a user's text stays text."""

import csv
import io
import re
from collections.abc import Callable, Iterable, Sequence
from typing import Any

# A spreadsheet would compute a cell that starts so.
_FORMULA = re.compile(r"\s*[=+\-@\uff1d\uff0b\uff0d\uff20]|[\t\r]")


def unguarded(cell: str) -> str:
    """Without the apostrophe that kept it from being a formula."""
    return cell[1:] if cell.startswith("'") and _FORMULA.match(cell[1:]) else cell


def csv_of(rows: Iterable[Sequence[Any]], escape: Callable[[str], str] = str) -> str:
    def stored(cell: Any) -> Any:
        if isinstance(cell, float) and cell.is_integer() and abs(cell) < 2**53:
            return int(cell)
        if not isinstance(cell, str):
            return cell
        return "'" + escape(cell) if _FORMULA.match(cell) else escape(cell)

    text = io.StringIO()
    # Text is quoted, or a spreadsheet that splits at semicolons would find a formula inside it.
    writer = csv.writer(text, lineterminator="\n", quoting=csv.QUOTE_MINIMAL)
    quoting = csv.writer(text, lineterminator="\n", quoting=csv.QUOTE_NONNUMERIC)
    for row in rows:
        could_split = any(isinstance(cell, str) and re.search(r"[;\t\r]", cell) for cell in row)
        (quoting if could_split else writer).writerow(map(stored, row))
    return text.getvalue()
