"""Reads the .dat format of the CARP benchmarks in its dialects, and the MCARP format of mixed networks."""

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
_REQUIRED_ARCS, _OTHER_ARCS = "number of required arcs (REQ_ARCS)", "number of other arcs (NOREQ_ARCS)"
_DUMPING, _KIND_OF_COSTS = "DUMPING_COST", "TIPO_COSTES_ARISTAS"
_KEYWORDS = {
    _VERTICES: "VERTICES NODES NODOS",
    _REQUIRED: "ARISTAS_REQ EDGES_REQ REQUIRED_EDGES REQ_EDGES ARESTAS_REQUERIDAS ARESTAS_REQ",
    _OTHERS: "ARISTAS_NOREQ EDGES_NOREQ NON_REQUIRED_EDGES NOREQ_EDGES ARESTAS_NAO_REQUERIDAS ARESTAS_NOREQ",
    _REQUIRED_ARCS: "REQ_ARCS ARCS_REQ REQUIRED_ARCS ARCOS_REQ ARCOS_REQUERIDOS",
    _OTHER_ARCS: "NOREQ_ARCS ARCS_NOREQ NON_REQUIRED_ARCS ARCOS_NOREQ ARCOS_NAO_REQUERIDOS",
    _CAPACITY: "CAPACIDAD CAPACITY CAPACIDADE",
    _DEPOT: "DEPOSITO DEPOT",
    _DUMPING: "DUMPING_COST COSTE_DESCARGA CUSTO_DESCARGA CUSTO_DE_DESCARGA",
    _KIND_OF_COSTS: "TIPO_COSTES_ARISTAS TIPO_COSTES TIPO_CUSTOS_ARESTAS",
    # By the field's convention, the least number that can carry the demand.
    "VEHICLES": "VEHICLES VEHICULOS VEICULOS",
}
_SPELLINGS = {key: name for name, keys in _KEYWORDS.items() for key in keys.split()}
# What is counted: whether it is required, and whether it is one-way.
_COUNTS = {
    _REQUIRED: ("required edges", True, False),
    _OTHERS: ("other edges", False, False),
    _REQUIRED_ARCS: ("required arcs", True, True),
    _OTHER_ARCS: ("other arcs", False, True),
}
_VERTEX, _AMOUNT = r"([0-9]{1,15})", rf"\s*+:?\s*+({NUMBER})"
_ENDS, _DEMAND = rf"\(\s*{_VERTEX}\s*,\s*{_VERTEX}\s*\)\s*", rf"(?:\s+(?:demanda?|procura){_AMOUNT})"
_WORDY = re.compile(rf"{_ENDS}(?:(?:trav_)?coste?|custo){_AMOUNT}{_DEMAND}?", re.I)
_MIXED = re.compile(rf"{_ENDS}serv_cost{_AMOUNT}\s+trav_cost{_AMOUNT}{_DEMAND}", re.I)
_TABULAR = re.compile(rf"{_VERTEX}\s+{_VERTEX}\s+({NUMBER})\s+({NUMBER})")
_COLUMNS = re.compile(r"(NOD[EO]S|VERTICES|FROM_TO)_(COSTE?|CUSTO)_(DEMANDA?|PROCURA)")
_ENDINGS = ("END", "EOF", "FIN", "FIM")


class _Edge(NamedTuple):
    line: int
    ends: tuple[int, int]
    cost: float
    service_cost: float
    demand: float
    is_required: bool
    is_one_way: bool


def is_benchmark(lines: list[tuple[int, str]]) -> bool:
    return any(":" in text and keyword_line(text)[0] in _SPELLINGS for _, text in lines)


def read_benchmark(path: Path, lines: list[tuple[int, str]], capacity: float | None, depot: Any) -> Instance:
    """`capacity` and `depot` replace the file's."""
    header, edges = _parse(path, lines)
    has_arcs = any(edge.is_one_way for edge in edges)
    for name, (kind, *marks) in _COUNTS.items():
        found = sum([edge.is_required, edge.is_one_way] == marks for edge in edges)
        is_announced = name in header.settings or found or not (has_arcs or marks[1])
        if is_announced and (announced := header.whole(name, 0)) != found:
            hint = ". Is the file cut short?" if found < announced else ""
            raise header.error(name, f"{announced} {kind} are announced, but {found} follow{hint}")
    if (vertices := header.whole(_VERTICES, 1)) > MOST_VERTICES:
        raise header.error(_VERTICES, f"there are {vertices:,} vertices, and the limit is {MOST_VERTICES:,}")
    for edge in (edge for edge in edges if max(edge.ends) > vertices):
        raise error_at(path, edge.line, f"there is no vertex {max(edge.ends)} among {vertices}")
    if not edges:
        raise InputError(f"{path}: no edge needs service")
    numbers, ends, costs, service_costs, demands, required, one_way = map(np.array, zip(*edges, strict=True))
    ids, numbered = np.unique(ends, return_inverse=True)
    labels = Labels(ids.tolist())
    return Instance(
        source=str(path),
        labels=labels,
        ends=numbered.reshape(-1, 2),
        costs=costs,
        demands=demands,
        one_way=one_way,
        required=np.flatnonzero(required),
        depot=depot_in(labels, header.whole(_DEPOT, 0) if depot is None else depot, path),
        capacity=header.number(_CAPACITY, 0) if capacity is None else capacity,
        origins=[f"line {number}" for number in numbers],
        service_costs=service_costs if (service_costs != costs)[required].any() else None,
        dumping_cost=(_DUMPING in header.settings and header.number(_DUMPING, 0)) or None,
    )


def _parse(path: Path, lines: list[tuple[int, str]]) -> tuple[Keywords, list[_Edge]]:
    header, edges, listing = Keywords(path, lines[-1][0], _SPELLINGS), [], set[str]()
    for line, text in lines:
        if edge := _edge(line, text, listing):
            edges.append(edge)
            continue
        key, value = keyword_line(text) if text[0].isalpha() else ("", "")
        whole = keyword_line(f"{text.rstrip(': ')}:")[0]
        is_setting = ":" in text or re.fullmatch(NUMBER, value)
        if (is_setting and header.take(line, key, value)) or _COLUMNS.fullmatch(whole) or whole in _ENDINGS:
            continue
        if re.fullmatch(r"(\w+_)?LISTA?(_\w+)?", whole) and re.search("ARC|EDGE|ARISTA|ARESTA", whole):
            listing = set(whole.split("_"))
        elif re.search(r"(DEMAND|PROCURA).*(COST|CUSTO)", whole) and ":" not in text:
            raise error_at(path, line, "the columns must be the two ends, the cost and then the demand")
        elif key and (":" in text or not re.search(r"[0-9(]", text)):
            header.pass_over(line, key, value)
        elif re.search(r"[0-9(]", text) and text != "-1":
            raise error_at(
                path, line, f"expected an edge like '( 1, 2) coste 3 demanda 4', found {text[:60]!r}"
            )
    return header, edges


def _edge(line: int, text: str, listing: set[str]) -> _Edge | None:
    """`listing` has the words of the heading that it stands under."""
    if match := _MIXED.fullmatch(text):
        u, v, service_cost, cost, demand = match.groups()
    elif match := _WORDY.fullmatch(text) or _TABULAR.fullmatch(text):
        u, v, cost, demand = match.groups()
        service_cost = cost
    else:
        return None
    # Only the wordy dialects can require an edge that has no demand.
    may_be_idle = match.re is _TABULAR or (match.re is _MIXED and "NOREQ" in listing)
    is_required = demand is not None and (not may_be_idle or float(demand) != 0)
    is_arc = not listing.isdisjoint(("ARC", "ARCS", "ARCOS"))
    return _Edge(
        line, (int(u), int(v)), float(cost), float(service_cost), float(demand or 0), is_required, is_arc
    )
