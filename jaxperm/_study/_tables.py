"""A table, and its text as CSV, Markdown, LaTeX and HTML. In each of them, a user's text stays text."""

import html
import re
from collections.abc import Callable, Sequence
from itertools import takewhile
from numbers import Real
from typing import Any, NamedTuple

from jaxperm._files.csv_writing import csv_of
from jaxperm._support._text import printable

_LATEX = {mark: f"\\{mark}" for mark in "&%$#_{}"} | {mark: f"{{{mark}}}" for mark in "[]*`'"}
_LATEX |= {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
_LATEX |= {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", '"': r"\symbol{34}"}

# Of the report's page, in a window of 1,200 pixels.
_CHARACTERS_IN_A_LINE, _NARROWEST_TEXT, _MOST_LABELS = 112, 12, 3


class Table(NamedTuple):
    title: str
    columns: Sequence[str]
    rows: Sequence[Sequence[Any]]
    note: str = ""

    def records(self) -> list[dict[str, Any]]:
        return [dict(zip(self.columns, row, strict=True)) for row in self.rows]

    def is_numeric(self) -> list[bool]:
        return [any(isinstance(row[at], Real) for row in self.rows) for at in range(len(self.columns))]

    def shown(self, escape: Callable[[str], str]) -> list[list[str]]:
        """The headings and then the rows, rounded for reading."""
        headings = list(map(heading_of, self.columns))
        cells = [[_rounded(*pair) for pair in zip(self.columns, row, strict=True)] for row in self.rows]
        return [[escape(printable(cell)) for cell in row] for row in (headings, *cells)]


def heading_of(column: str) -> str:
    return column.replace("_percent", ", %").replace("_", " ")


def _rounded(column: str, cell: Any) -> str:
    if not isinstance(cell, float):
        return "" if cell is None else str(cell)
    if column.endswith("_percent"):
        return f"{round(cell, 2) + 0:.2f}".removesuffix(".00")
    if column in ("exponent", "standard_error"):
        return f"{round(cell, 2) + 0:.2f}"
    if column == "p" or column.endswith("_p"):
        return f"{cell:.2g}"
    return f"{cell:.0f}" if 1e6 <= abs(cell) < 1e9 else f"{cell:.6g}"


def csv_text(table: Table) -> str:
    return csv_of((table.columns, *table.rows), printable)


def markdown_literal(text: str) -> str:
    return re.sub(r"[\\`*_\[\]|~$]", r"\\\g<0>", html.escape(text, quote=False))


def markdown_text(table: Table) -> str:
    head, *rows = table.shown(markdown_literal)
    rule = ["---:" if is_number else "---" for is_number in table.is_numeric()]
    lines = "".join(f"| {' | '.join(row)} |\n" for row in (head, rule, *rows))
    note = f"{markdown_literal(table.note)}\n\n" if table.note else ""
    return f"## {markdown_literal(printable(table.title))}\n\n{note}{lines}"


def _latex_literal(text: str) -> str:
    return re.sub("-(?=-)", "-{}", "".join(_LATEX.get(mark, mark) for mark in text))


def latex_text(table: Table) -> str:
    head, *rows = (" & ".join(row) + r" \\" for row in table.shown(_latex_literal))
    alignment = "".join("r" if is_number else "l" for is_number in table.is_numeric())
    caption = _latex_literal(printable(f"{table.title}. {table.note}".strip()))
    start = [rf"\begin{{longtable}}{{{alignment}}}", rf"\caption{{{caption}}} \\", r"\toprule", head]
    return "\n".join([*start, r"\midrule", r"\endhead", *rows, r"\bottomrule", r"\end{longtable}", ""])


def html_text(table: Table) -> str:
    kinds = [' class="number"' if is_number else "" for is_number in table.is_numeric()]
    head, *rows = table.shown(html.escape)

    def block(columns: list[int]) -> str:
        def line(tag: str, cells: list[str]) -> str:
            return "<tr>" + "".join(f"<{tag}{kinds[at]}>{cells[at]}</{tag}>" for at in columns) + "</tr>\n"

        return f"<table>\n{line('th', head)}{''.join(line('td', row) for row in rows)}</table>\n"

    title, note = (html.escape(printable(text)) for text in (table.title, table.note))
    return f"<h2>{title}</h2>\n<p>{note}</p>\n{''.join(map(block, _blocks_of_columns(table)))}"


def _blocks_of_columns(table: Table) -> list[list[int]]:
    """A table that is too wide for the page goes on below, with its leading columns of text again."""
    head, *rows = table.shown(str)
    is_numeric = table.is_numeric()

    def width(at: int) -> int:
        """Headings break between words, and text anywhere."""
        cells = [len(row[at]) if is_numeric[at] else min(len(row[at]), _NARROWEST_TEXT) for row in rows]
        return 2 + max([0, *cells, *map(len, head[at].split())])

    labels = list(takewhile(lambda at: not is_numeric[at], range(min(len(head), _MOST_LABELS))))
    blocks, widths = [list(labels)], list(map(width, range(len(head))))
    for at in range(len(labels), len(head)):
        is_full = sum(widths[column] for column in (*blocks[-1], at)) > _CHARACTERS_IN_A_LINE
        if is_full and len(blocks[-1]) > len(labels):
            blocks.append(list(labels))
        blocks[-1].append(at)
    return blocks


def terminal_text(table: Table) -> str:
    rows = table.shown(str)
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    layout = list(zip(widths, table.is_numeric(), strict=True))
    return "\n".join(
        "  ".join(
            cell.rjust(width) if is_number else cell.ljust(width)
            for cell, (width, is_number) in zip(row, layout, strict=True)
        ).rstrip()
        for row in rows
    )
