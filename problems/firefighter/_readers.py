"""Reads graphs: the benchmark format (.in, .gin, .sin) and edge lists."""

import dataclasses
import itertools
import re
import warnings
from collections.abc import Iterable
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from jaxperm._errors import InputError
from jaxperm._files.tables import Row, Table, parse_table
from jaxperm._files.text import content_lines, error_at, read_text

from ._conversion import fire_vertices
from ._instance import Instance, Labels, distinct
from ._value_table import ValueTable, plain_id

_END_NAMES = (
    ("source", "target"),
    ("from", "to"),
    ("u", "v"),
    ("src", "dst"),
    ("tail", "head"),
    ("start", "end"),
)
_NUMBERED_END = re.compile(r"(node|vertex|id)[ _]?([12ab])")
_HEADER = (
    "the seed",
    "the number of vertices",
    "the number of edges",
    "a tag",
    "the number of fires",
    "the fires",
)
_MOST_VERTICES = 10**7


def read_instance(
    path: str | PathLike[str], fires: Iterable[Any] | None, values: str | PathLike[str] | None
) -> Instance:
    path = Path(path)
    text = read_text(path)
    table = None if values is None else ValueTable(Path(values))
    endings = {suffix.lower() for suffix in path.suffixes[-2:]}
    lines = content_lines(path, text)
    if endings & {".in", ".gin", ".sin"} or (".csv" not in endings and re.fullmatch(r"-?\d+", lines[0][1])):
        instance = _read_benchmark(path, lines)
    else:
        instance = _read_edge_list(parse_table(path, text, spaces_separate=True), table)
        if fires is None:
            raise InputError(
                f"{path}: an edge list does not say where the fire starts; name those vertices with --fires"
            )
    burning = instance.fires if fires is None else fire_vertices(instance.labels, fires, str(path))
    return dataclasses.replace(
        instance, fires=burning, values=table.columns(instance.labels, path) if table else {}
    )


def _read_benchmark(path: Path, lines: list[tuple[int, str]]) -> Instance:
    def numbers(line: tuple[int, str], what: str, count: int, bound: int) -> list[int]:
        words = line[1].split()
        if len(words) != count or not all(word.isdecimal() and len(word) < 19 for word in words):
            raise error_at(path, line[0], f"expected {what}, found {line[1][:60]!r}")
        found = [int(word) for word in words]
        if max(found, default=0) >= bound:
            raise error_at(path, line[0], f"{max(found)} is too large: {what} must be below {bound:,}")
        return found

    if len(lines) < len(_HEADER):
        raise error_at(path, lines[-1][0], f"the file ends here, before {_HEADER[len(lines)]}")
    (size,) = numbers(lines[1], _HEADER[1], 1, _MOST_VERTICES + 1)
    (declared,) = numbers(lines[2], _HEADER[2], 1, 2**62)
    (fire_count,) = numbers(lines[4], _HEADER[4], 1, size + 1)
    if not fire_count:
        raise error_at(path, lines[4][0], "there must be at least one fire")
    fires = numbers(lines[5], f"the vertex numbers of {fire_count} fires", fire_count, size)
    edges = [numbers(line, "the two vertex numbers of an edge", 2, size) for line in lines[6:]]
    # Published files understate this count, so only a shortfall is suspect.
    if len(edges) < declared:
        doubt = f"{declared} edges are announced but {len(edges)} follow. Is the file cut short?"
        warnings.warn(f"{path}, line {lines[2][0]}: {doubt}", stacklevel=4)
    return Instance(Labels(range(size)), np.array(edges, np.int64).reshape(-1, 2), distinct(np.array(fires)))


def _read_edge_list(table: Table, values: ValueTable | None) -> Instance:
    rows, columns = _edge_rows(table)
    numbers: dict[str, int] = {}
    ends = []
    for row in rows:
        for column in columns:
            if not row.cells[column]:
                raise table.error(row, f"column {column + 1} is empty, and an edge needs two vertices")
            ends.append(numbers.setdefault(plain_id(row.cells[column]), len(numbers)))
    # A vertex without edges can only be named in the value table.
    for label in values.ids if values else ():
        numbers.setdefault(label, len(numbers))
    all_whole = all(re.fullmatch(r"0|-?[1-9][0-9]{0,14}", label) for label in numbers)
    labels = Labels([int(label) if all_whole else label for label in numbers])
    return Instance(labels, np.array(ends, np.int64).reshape(-1, 2), np.empty(0, np.int64))


def _edge_rows(table: Table) -> tuple[list[Row], tuple[int, int]]:
    """The rows below the header, if there is one, and the columns that hold the ends."""
    first, *rest = table.rows
    if len(first.cells) < 2:
        raise table.error(first, f"expected the two ends of an edge, found {first.cells[0][:60]!r}")
    names = [cell.lower() for cell in first.cells]
    numbered = [name for name in names if _NUMBERED_END.fullmatch(name)]
    ends = {cell for row in rest for cell in row.cells[:2]}
    recurs = bool(ends & set(first.cells[:2]))
    columns = next(
        (
            (names.index(one), names.index(other))
            for one, other in [*_END_NAMES, *itertools.pairwise(numbered[:2])]
            if one in names and other in names and not (recurs and names.index(one) + names.index(other) == 1)
        ),
        None,
    )
    if columns is None:
        if recurs or not rest or any(map(table.is_number, first.cells)):
            return table.rows, (0, 1)
        if len(names) > 2 or not all(map(table.is_number, ends)):
            raise table.error(
                first,
                "this could be a header or an edge. Start the file with the header source,target",
            )
    if not rest:
        raise table.error(first, "there are no edges below the header")
    return rest, columns or (0, 1)
