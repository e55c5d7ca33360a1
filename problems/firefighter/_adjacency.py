"""Reads adjacency lists, and tells them from matrices and lists of edges."""

import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from jaxperm._files.sources import Source
from jaxperm._files.tables import LONGEST_TITLE, Row, Table, is_number, known_headings

from .._shared._labels import labelled_edges, plain_id
from ._edge_list import HEADINGS
from ._instance import Instance
from ._matrix import is_matrix, without_title

_WITH_COLON = re.compile(r"([^:,;\t]+?)\s*(?::|->)(?:\s+(.*)|(\[.*|[0-9]+(?:[ ,].*)?|))")
_NEIGHBOURS = re.compile(r"(?i)neighbou?rs?([ _]?1)?|adjacen\w+")


def adjacency_lists(source: Source) -> Table | None:
    """If every line is like `A: B, C`."""
    if not source.lines or not all(_WITH_COLON.fullmatch(text) for _, text in source.lines):
        return None
    parts = {line: re.split(r"\s*(?::|->)", text, maxsplit=1) for line, text in source.lines}
    # Names may hold spaces if anything else separates them.
    has_marks = any(re.search("[,;]", rest.rstrip(",;")) or " " in vertex for vertex, rest in parts.values())
    rows = []
    for line, (vertex, rest) in parts.items():
        others = re.split("[,;]" if has_marks else r"\s", rest.strip(" [](),;"))
        rows.append(Row(line, [word.strip("'\" ") for word in (vertex, *others)]))
    return Table(source.name, rows, ":")


def layout_of(table: Table) -> str:
    """An edge list may have weights or remarks after the ends, so further cells alone prove nothing."""
    if any(known_headings(row.cells, HEADINGS) > 1 for row in table.rows[: LONGEST_TITLE + 1]):
        return "edges"
    if is_matrix(table):
        return "matrix"
    if _has_header(table) or (_is_metis(table.rows) and any(len(row.cells) != 2 for row in table.rows)):
        return "adjacency"
    lists = [[plain_id(cell) for cell in row.cells if cell] for row in without_title(table.rows)]
    owners, further = [own[0] for own in lists], {cell for own in lists for cell in own[2:]}
    if not further:
        return "edges"
    pairs = {frozenset(row.cells[:2]) for row in table.rows}
    if 2 * sum(len(pair) == 2 for pair in pairs) <= len(lists) <= 2 * max(map(len, lists)) and (
        "0" in further
    ):
        raise table.error(
            table.rows[0],
            "this looks like a matrix, but is not square or holds more than numbers. "
            "If it is none, give --layout",
        )
    ends = {cell for own in lists for cell in own[:2]}
    is_ragged = len(set(map(len, lists))) > 1
    could_be_ids = further & ends or (is_ragged and all(cell.isdecimal() for cell in further))
    if len(set(owners)) < len(owners) or not could_be_ids or not _are_alike(further, ends):
        return "edges"
    links = Counter((own[0], other) for own in lists for other in own[1:])
    is_simple = max(links.values()) == 1 and all(u != v for u, v in links)
    if is_simple and all((v, u) in links for u, v in links):
        return "adjacency"
    if not is_ragged and len(lists) > 1 and len(lists[0]) == 3:
        if is_simple and further <= ends:
            table.warn(
                table.rows[0], "this is read as edges with weights. For neighbours, give --layout adjacency"
            )
        return "edges"
    if is_simple and not further.isdisjoint(owners):
        table.note(table.rows[0], "this is read as an adjacency list: a vertex, and then its neighbours")
        return "adjacency"
    raise table.error(
        next(row for row in table.rows if len(row.cells) > 2),
        "these could be neighbours, or an edge with more about it. Give --layout adjacency or --layout edges",
    )


def _are_alike(cells: set[str], ids: set[str]) -> bool:
    """Whole numbers beside whole numbers, or names beside names."""
    if all(label.isdecimal() for label in ids):
        return all(cell.isdecimal() for cell in cells)
    return not any(is_number(cell) or cell[0] == "{" for cell in cells - ids)


def _has_header(table: Table) -> bool:
    first = without_title(table.rows)[0].cells
    return len(first) > 1 and _NEIGHBOURS.fullmatch(first[1]) is not None


def read_adjacency_list(table: Table, further: Iterable[str]) -> Instance:
    rows = without_title(table.rows)[_has_header(table) :]
    if _has_header(table) and all(len(row.cells) <= 2 for row in rows):
        # All the neighbours share a cell.
        marks = (
            "[,;|]" if any(re.search("[,;|]", row.cells[-1]) or " " in row.cells[0] for row in rows) else " "
        )
        rows = [Row(line, [own, *re.split(marks, "".join(rest).strip("[]"))]) for line, (own, *rest) in rows]
    if _is_metis(rows):
        rows = [Row(row.line, [str(at), *row.cells]) for at, row in enumerate(rows[1:], 1)]
    pairs = [
        Row(line, [own, other.strip("'\" ")])
        for line, (own, *rest) in rows
        for other in rest
        if other.strip()
    ]
    alone = (plain_id(row.cells[0]) for row in rows if row.cells[0])
    return Instance(
        *labelled_edges(replace(table, rows=pairs), pairs, (0, 1), (*alone, *further)), np.empty(0, np.int64)
    )


def _is_metis(rows: list[Row]) -> bool:
    """The numbers of vertices and edges, and then the neighbours of each vertex without its own number."""
    ends = sum(len(row.cells) for row in rows[1:])
    return bool(rows) and rows[0].cells == [str(len(rows) - 1), f"{ends / 2:.15g}"]
