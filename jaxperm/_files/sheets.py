"""Tables on their way out: as a workbook, a data frame or HTML. A user's text stays text in each."""

import html
import io
from collections.abc import Mapping, Sequence
from typing import Any

from jaxperm._files.csv_writing import csv_of
from jaxperm._support._text import number, printable

Sheet = Sequence[Sequence[Any]]
"""The header, and then the rows."""
_SHOWN_ROWS = 20


def sheet_of(columns: Mapping[str, Any]) -> Sheet:
    cells = (column.tolist() if hasattr(column, "tolist") else column for column in columns.values())
    return [list(columns), *zip(*cells, strict=True)]


def _cell(value: Any) -> Any:
    """A label may be a tuple."""
    return str(value) if isinstance(value, tuple) else value


def csv_text(sheet: Sheet) -> str:
    return csv_of(list(map(_cell, row)) for row in sheet)


def workbook_bytes(sheets: Mapping[str, Sheet]) -> bytes:
    # Slow to import, and most runs have no need of it.
    from openpyxl import Workbook
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE, WriteOnlyCell

    def stored(page: Any, value: Any) -> Any:
        # A spreadsheet keeps fifteen digits of a number.
        if not (isinstance(value, str | tuple) or (isinstance(value, int) and abs(value) >= 10**15)):
            return value
        cell = WriteOnlyCell(page, ILLEGAL_CHARACTERS_RE.sub(lambda found: printable(found[0]), str(value)))
        # openpyxl would take text that starts with = for a formula.
        cell.data_type = "s"
        return cell

    book, data = Workbook(write_only=True), io.BytesIO()
    for title, sheet in sheets.items():
        page = book.create_sheet(title)
        page.freeze_panes = "A2"
        for row in sheet:
            page.append([stored(page, value) for value in row])
    book.save(data)
    return data.getvalue()


def frame_of(sheet: Sheet) -> Any:
    import pandas

    return pandas.DataFrame(list(sheet[1:]), columns=sheet[0])


def html_table(sheet: Sheet) -> str:
    """Of its first rows."""

    def line(row: Sequence[Any], tag: str) -> str:
        texts = ("" if one is None else number(one) if isinstance(one, float) else str(one) for one in row)
        return "<tr>" + "".join(f"<{tag}>{html.escape(text)}</{tag}>" for text in texts) + "</tr>"

    rows = "".join(line(row, "td") for row in sheet[1 : 1 + _SHOWN_ROWS])
    more = f"<p>and {len(sheet) - 1 - _SHOWN_ROWS:,} more</p>" if len(sheet) > 1 + _SHOWN_ROWS else ""
    return f"<table><thead>{line(sheet[0], 'th')}</thead><tbody>{rows}</tbody></table>{more}"


def html_report(heading: str, remarks: Sequence[str], *tables: Sheet) -> str:
    """For a notebook, which would otherwise take text between dollar signs for a formula."""
    items = "".join(f"<li>{html.escape(one)}</li>" for one in remarks)
    parts = [
        f"<p><b>{html.escape(heading)}</b></p>",
        f"<ul>{items}</ul>" if items else "",
        *map(html_table, tables),
    ]
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'
