"""Reads a benchmark file or a list of streets."""

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from jaxperm import InputError
from jaxperm._files.tables import Row, Table, flag_in, is_number, parse_table
from jaxperm._files.text import content_lines, ending_of, plain_name, read_text
from jaxperm._support._errors import real_number, require_kind
from jaxperm._support._types import AnyPath

from .._shared._labels import Labels, labelled_edges, portable
from .._shared._units import LARGEST
from ._benchmark_format import is_benchmark, read_benchmark
from ._instance import Instance, depot_in

_COLUMNS = {
    "from": ("from", "source", "u", "start"),
    "to": ("to", "target", "v", "end"),
    "cost": ("cost", "length", "distance"),
    "demand": ("demand",),
    "one_way": ("one_way", "oneway", "directed"),
}
_HEADINGS = {word for words in _COLUMNS.values() for word in words}


def read_instance(path: AnyPath, capacity: float | None, depot: Any) -> Instance:
    path = Path(path)
    text = read_text(path)
    lines = content_lines(path, text)
    capacity = None if capacity is None else real_number("the capacity", capacity, 0, LARGEST)
    if ending_of(path) == ".dat" or (ending_of(path) != ".csv" and is_benchmark(lines)):
        return read_benchmark(path, lines, capacity, depot)
    table = parse_table(path, text, _HEADINGS)
    rows, columns = _street_rows(table)
    if capacity is None or depot is None:
        raise InputError(f"{path}: a list of streets needs --capacity and --depot")
    labels, ends = labelled_edges(table, rows, (columns["from"], columns["to"]))
    costs = [table.number(row, columns["cost"], "the cost", 0, LARGEST) for row in rows]
    demands = [table.number(row, columns["demand"], "the demand", 0, LARGEST) for row in rows]
    one_way = ["one_way" in columns and _flag(table, row, columns["one_way"]) for row in rows]
    origins = [f"line {row.line}" for row in rows]
    return _instance(str(path), labels, ends, (costs, demands, one_way), depot, capacity, origins)


def instance_from(streets: Iterable[Sequence[Any]], depot: Any, capacity: float) -> Instance:
    require_kind("streets", streets, Iterable, "a list of (from, to, cost, demand)")
    numbers: dict[Any, int] = {}
    ends, attributes = [], []
    for at, street in enumerate(streets):
        if not hasattr(street, "__len__") or len(street) not in (4, 5):
            raise InputError(
                f"streets[{at}] must be (from, to, cost, demand), or that and one_way, not {street!r}"
            )
        u, v, cost, demand, *one_way = street
        ends.append([numbers.setdefault(portable(end), len(numbers)) for end in (u, v)])
        amounts = (
            real_number(f"the {name} of streets[{at}]", value, 0)
            for name, value in (("cost", cost), ("demand", demand))
        )
        attributes.append((*amounts, any(one_way)))
    if not ends:
        raise InputError("there are no streets")
    origins = [f"item {at}" for at in range(len(ends))]
    capacity = real_number("the capacity", capacity, 0, LARGEST)
    return _instance(
        "streets",
        Labels(list(numbers)),
        np.array(ends),
        zip(*attributes, strict=True),
        depot,
        capacity,
        origins,
    )


def _instance(
    source: str,
    labels: Labels,
    ends: np.ndarray,
    columns: Iterable[Any],
    depot: Any,
    capacity: float,
    origins: list[str],
) -> Instance:
    costs, demands, one_way = map(np.array, columns)
    required, vertex = np.flatnonzero(demands), depot_in(labels, depot, source)
    return Instance(source, labels, ends, costs, demands, one_way, required, vertex, capacity, origins)


def _street_rows(table: Table) -> tuple[list[Row], dict[str, int]]:
    """Without a header, the columns are in the order of `_COLUMNS`."""
    first, *rest = table.rows
    if len(first.cells) >= 4 and is_number(first.cells[2]):
        return table.rows, dict(zip(_COLUMNS, range(len(first.cells)), strict=False))
    names = list(map(plain_name, first.cells))
    columns = {
        meaning: names.index(word)
        for meaning, words in _COLUMNS.items()
        for word in reversed(words)
        if word in names
    }
    if missing := [meaning for meaning in _COLUMNS if meaning not in columns and meaning != "one_way"]:
        raise table.error(
            first, f"there is no column {missing[0]!r}. The header must name from, to, cost and demand"
        )
    for word in (word for word in _HEADINGS if names.count(word) > 1):
        raise table.error(first, f"there are two columns {word!r}")
    if not rest:
        raise table.error(first, "there are no streets below the header")
    for column, name in enumerate(first.cells):
        if (
            name
            and column not in columns.values()
            and all(flag_in(row.cells[column] or "no") is not None for row in rest)
        ):
            table.warn(
                first, f"the column {name!r} is left out. If it marks one-way streets, call it one_way"
            )
    return rest, columns


def _flag(table: Table, row: Row, column: int) -> bool:
    if (flag := flag_in(row.cells[column] or "no")) is None:
        raise table.error(
            row, f"one_way must be yes, no, true, false, 1, 0 or empty, not {row.cells[column][:60]!r}"
        )
    return flag
