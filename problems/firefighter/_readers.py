"""Reads a graph in whichever format it has, and the values of its vertices."""

import dataclasses
import re
from collections.abc import Iterable
from itertools import dropwhile
from typing import Any

from jaxperm import InputError
from jaxperm._files.sources import Source
from jaxperm._files.tables import Table, squared
from jaxperm._files.text import error_at
from jaxperm._support._errors import require_choice

from ._adjacency import adjacency_lists, layout_of, read_adjacency_list
from ._benchmark_format import read_benchmark
from ._conversion import fire_vertices
from ._edge_list import HEADINGS, read_edge_list
from ._instance import Instance
from ._matrix import read_matrix, starts_with_its_size
from ._numbered_formats import read_dimacs, read_matrix_market
from ._value_table import ValueTable

_LAYOUTS = ("edges", "adjacency", "matrix")
_OTHER_FORMATS = {
    r"\{([^{}]*:|$)|\[\s*([\[({]|$)": "JSON or a printed array",
    r"<(\?xml|graphml|gexf)": "XML",
    r"(strict\s+)?(di)?graph\b[^,;]*[\[{]": "GML or DOT",
    r"\*(vertices|network)\s": "a Pajek file",
}


def read_instance(
    path: Any, fires: Iterable[Any] | None = None, values: Any = None, layout: str | None = None
) -> Instance:
    if layout is not None:
        require_choice("layout", layout, _LAYOUTS)
    with Source(path, "edges") as source:
        given = source.companion_if_any("values", values, looks_nearby=False)
        table = ValueTable(given) if given else None
        instance = (layout is None and _in_own_format(source)) or _in_rows(source, table, layout)
        if fires is None and not len(instance.fires):
            raise InputError(
                f"{source.name}: this does not say where the fire starts; name those vertices with --fires"
            )
    burning = instance.fires if fires is None else fire_vertices(instance.labels, fires, source.name)
    return dataclasses.replace(
        instance, fires=burning, values=table.columns(instance.labels, source.name) if table else {}
    )


def _in_own_format(source: Source) -> Instance | None:
    if not (lines := source.lines):
        return None
    if source.ending in (".in", ".gin", ".sin"):
        return read_benchmark(source.path, lines)
    if source.ending == ".mtx" or re.match(r"(?i)%%? ?MatrixMarket", lines[0][1]):
        return read_matrix_market(source.path, lines)
    first = next((text for _, text in lines if not re.match(r"(?i)c(\s|$)", text)), "")
    if source.ending in (".col", ".clq", ".dimacs") or re.match(r"(?i)p\s+[a-z]+\s+\d+\s+\d+$", first):
        return read_dimacs(source.path, lines)
    for name in (name for start, name in _OTHER_FORMATS.items() if re.match(start, lines[0][1], re.I)):
        advice = "Save the graph as a list of edges, or pass it to Firefighter in Python"
        raise error_at(source.path, lines[0][0], f"this looks like {name}, which is not read. {advice}")
    starts_with_a_number = source.ending not in (".csv", ".adjlist") and re.fullmatch(r"-?\d+", lines[0][1])
    is_benchmark = starts_with_a_number and not starts_with_its_size([text.split() for _, text in lines])
    return read_benchmark(source.path, lines) if is_benchmark else None


def _in_rows(source: Source, values: ValueTable | None, layout: str | None) -> Instance:
    # A vertex without edges may be named only in the value table.
    further = values.ids if values else ()
    if layout in (None, "adjacency") and (lists := adjacency_lists(source)):
        return read_adjacency_list(lists, further)
    rows = _without_remarks(source.rows(HEADINGS, spaces_separate=True))
    layout = layout or ("adjacency" if source.ending == ".adjlist" else layout_of(rows))
    if layout == "adjacency":
        return read_adjacency_list(rows, further)
    return read_matrix(rows) if layout == "matrix" else read_edge_list(squared(rows, HEADINGS), further)


def _without_remarks(table: Table) -> Table:
    """METIS and several collections of networks start their files with lines like `% undirected`."""
    rows = list(dropwhile(lambda row: re.match(r"%+(\s|$)", row.cells[0]), table.rows))
    return dataclasses.replace(table, rows=rows or table.rows)
