"""Reads the .dat format of the CARP benchmarks, in its Spanish, English and tabular dialects."""

import re
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from jaxperm._errors import InputError
from jaxperm._files.text import error_at

from .._labels import Labels
from ._instance import Instance, depot_in

_KEYS = {
    "vertices": ("VERTICES", "NODES"),
    "required edges": ("ARISTAS_REQ", "EDGES_REQ", "REQUIRED_EDGES"),
    "other edges": ("ARISTAS_NOREQ", "EDGES_NOREQ", "NON_REQUIRED_EDGES"),
    "capacity": ("CAPACIDAD", "CAPACITY"),
    "depot": ("DEPOSITO", "DEPOT"),
}
_NUMBER = r"([+-]?[0-9]+\.?[0-9]*(?:e[+-]?[0-9]+)?)"
_VERTEX = r"([0-9]{1,15})"
_WORDY = re.compile(
    rf"\(\s*{_VERTEX}\s*,\s*{_VERTEX}\s*\)\s*coste?\s+{_NUMBER}(?:\s+demanda?\s+{_NUMBER})?", re.I
)
_TABULAR = re.compile(rf"{_VERTEX}\s+{_VERTEX}\s+{_NUMBER}\s+{_NUMBER}", re.I)


class _Edge(NamedTuple):
    line: int
    ends: tuple[int, int]
    cost: float
    demand: float
    is_required: bool


def read_benchmark(path: Path, lines: list[tuple[int, str]], capacity: float | None, depot: Any) -> Instance:
    """`capacity` and `depot` replace the file's."""
    header, edges = _parse(path, lines)

    def setting(name: str) -> float:
        if name not in header:
            raise error_at(
                path, lines[-1][0], f"the file ends here, and has not given its {name} ({_KEYS[name][0]})"
            )
        line, text = header[name]
        if not re.fullmatch(_NUMBER, text, re.I) or (name != "capacity" and not float(text).is_integer()):
            raise error_at(path, line, f"expected a number for the {name}, found {text[:60]!r}")
        return float(text)

    for name, is_required in (("required edges", True), ("other edges", False)):
        found = sum(edge.is_required == is_required for edge in edges)
        if (announced := setting(name)) != found:
            cause = f"{announced:.0f} {name} are announced, but {found} follow"
            raise error_at(
                path, header[name][0], cause + (". Is the file cut short?" if found < announced else "")
            )
    vertices = setting("vertices")
    for edge in (edge for edge in edges if max(edge.ends) > vertices):
        raise error_at(path, edge.line, f"there is no vertex {max(edge.ends)} among {vertices:.0f}")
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
        depot=depot_in(labels, int(setting("depot")) if depot is None else depot, path),
        capacity=setting("capacity") if capacity is None else capacity,
        origins=[f"line {number}" for number in numbers],
    )


def _parse(path: Path, lines: list[tuple[int, str]]) -> tuple[dict[str, tuple[int, str]], list[_Edge]]:
    meanings = {key: name for name, keys in _KEYS.items() for key in keys}
    header, edges = {}, []
    for line, text in lines:
        if match := _WORDY.fullmatch(text) or _TABULAR.fullmatch(text):
            u, v, cost, demand = match.groups()
            # Only the wordy dialects can require an edge that has no demand.
            is_required = demand is not None and (match.re is _WORDY or float(demand) != 0)
            edges.append(_Edge(line, (int(u), int(v)), float(cost), float(demand or 0), is_required))
        elif ":" in text:
            key, _, value = text.partition(":")
            if name := meanings.get(re.sub(r"[\s-]+", "_", key.strip().upper())):
                header[name] = line, value.strip()
        elif re.search(r"[0-9(]", text):
            raise error_at(
                path, line, f"expected an edge like '( 1, 2) coste 3 demanda 4', found {text[:60]!r}"
            )
    return header, edges
