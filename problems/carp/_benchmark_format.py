"""Reads the .dat format of the CARP benchmarks, in its Spanish, English and tabular dialects."""

import re
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from jaxperm import InputError
from jaxperm._files.text import error_at

from .._shared._keywords import NUMBER, Keywords, keyword_line
from .._shared._labels import MOST_VERTICES, Labels
from ._instance import Instance, depot_in

_VERTICES, _CAPACITY, _DEPOT = "VERTICES", "capacity (CAPACIDAD)", "depot (DEPOSITO)"
_REQUIRED, _OTHERS = "number of required edges (ARISTAS_REQ)", "number of other edges (ARISTAS_NOREQ)"
_KEYWORDS = {
    _VERTICES: ("VERTICES", "NODES"),
    _REQUIRED: ("ARISTAS_REQ", "EDGES_REQ", "REQUIRED_EDGES"),
    _OTHERS: ("ARISTAS_NOREQ", "EDGES_NOREQ", "NON_REQUIRED_EDGES"),
    _CAPACITY: ("CAPACIDAD", "CAPACITY"),
    _DEPOT: ("DEPOSITO", "DEPOT"),
}
_SPELLINGS = {key: name for name, keys in _KEYWORDS.items() for key in keys}
_COUNTS = {_REQUIRED: ("required edges", True), _OTHERS: ("other edges", False)}
_VERTEX, _AMOUNT = r"([0-9]{1,15})", rf"\s*+:?\s*+({NUMBER})"
_WORDY = re.compile(rf"\(\s*{_VERTEX}\s*,\s*{_VERTEX}\s*\)\s*coste?{_AMOUNT}(?:\s+demanda?{_AMOUNT})?", re.I)
_TABULAR = re.compile(rf"{_VERTEX}\s+{_VERTEX}\s+({NUMBER})\s+({NUMBER})")


class _Edge(NamedTuple):
    line: int
    ends: tuple[int, int]
    cost: float
    demand: float
    is_required: bool


def is_benchmark(lines: list[tuple[int, str]]) -> bool:
    return any(":" in text and keyword_line(text)[0] in _SPELLINGS for _, text in lines)


def read_benchmark(path: Path, lines: list[tuple[int, str]], capacity: float | None, depot: Any) -> Instance:
    """`capacity` and `depot` replace the file's."""
    header, edges = _parse(path, lines)
    for name, (kind, is_required) in _COUNTS.items():
        found = sum(edge.is_required == is_required for edge in edges)
        if (announced := header.whole(name, 0)) != found:
            hint = ". Is the file cut short?" * (found < announced)
            raise header.error(name, f"{announced} {kind} are announced, but {found} follow{hint}")
    if (vertices := header.whole(_VERTICES, 1)) > MOST_VERTICES:
        raise header.error(_VERTICES, f"there are {vertices:,} vertices, and the limit is {MOST_VERTICES:,}")
    for edge in (edge for edge in edges if max(edge.ends) > vertices):
        raise error_at(path, edge.line, f"there is no vertex {max(edge.ends)} among {vertices}")
    if not edges:
        raise InputError(f"{path}: no edge needs service")
    numbers, ends, costs, demands, required = map(np.array, zip(*edges, strict=True))
    ids, numbered = np.unique(ends, return_inverse=True)
    labels = Labels(ids.tolist())
    return Instance(
        source=str(path),
        labels=labels,
        ends=numbered.reshape(-1, 2),
        costs=costs,
        demands=demands,
        one_way=np.zeros(len(edges), bool),
        required=np.flatnonzero(required),
        depot=depot_in(labels, header.whole(_DEPOT, 0) if depot is None else depot, path),
        capacity=header.number(_CAPACITY, 0) if capacity is None else capacity,
        origins=[f"line {number}" for number in numbers],
    )


def _setting(text: str) -> tuple[str, str]:
    """The heading of the tabular dialect starts with NODES too, but holds no number."""
    key, value = keyword_line(text)
    return (key, value) if ":" in text or re.fullmatch(NUMBER, value) else ("", "")


def _parse(path: Path, lines: list[tuple[int, str]]) -> tuple[Keywords, list[_Edge]]:
    header, edges = Keywords(path, lines[-1][0], _SPELLINGS), []
    for line, text in lines:
        if match := _WORDY.fullmatch(text) or _TABULAR.fullmatch(text):
            u, v, cost, demand = match.groups()
            # Only the wordy dialects can require an edge that has no demand.
            is_required = demand is not None and (match.re is _WORDY or float(demand) != 0)
            edges.append(_Edge(line, (int(u), int(v)), float(cost), float(demand or 0), is_required))
        elif text[0].isalpha() and (header.take(line, *_setting(text)) or ":" in text):
            continue
        elif re.search(r"[0-9(]", text) and text != "-1":
            raise error_at(
                path, line, f"expected an edge like '( 1, 2) coste 3 demanda 4', found {text[:60]!r}"
            )
    return header, edges
