"""Reads CVRPLIB files. A reader of our own can name the line of a fault, and notices a file cut short."""

import re
from os import PathLike
from pathlib import Path

import numpy as np
from jaxtyping import Float

from jaxperm._errors import InputError, located, require_choice
from jaxperm._files.text import content_lines, error_at, read_text

from ..routing._network import require_room
from ..routing._units import LARGEST
from ._instance import ROUNDINGS, Instance

_SECTIONS = (
    "NODE_COORD_SECTION",
    "EDGE_WEIGHT_SECTION",
    "DEMAND_SECTION",
    "DEPOT_SECTION",
    "DISPLAY_DATA_SECTION",
)
_FURTHER_RULES = ("DISTANCE", "VEHICLES_MAX_DISTANCE", "VEHICLES_MAX_DURATION")
# For each layout: the triangle that it fills row by row, and how far that is from the diagonal.
_LAYOUTS = {
    "LOWER_ROW": (np.tril_indices, -1),
    "UPPER_COL": (np.tril_indices, -1),
    "LOWER_DIAG_ROW": (np.tril_indices, 0),
    "UPPER_DIAG_COL": (np.tril_indices, 0),
    "UPPER_ROW": (np.triu_indices, 1),
    "LOWER_COL": (np.triu_indices, 1),
    "UPPER_DIAG_ROW": (np.triu_indices, 0),
    "LOWER_DIAG_COL": (np.triu_indices, 0),
}
_Line = tuple[int, Float[np.ndarray, "k"]]


class _File:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.settings: dict[str, tuple[int, str]] = {}
        self.sections: dict[str, tuple[int, list[_Line]]] = {}
        lines = content_lines(path, read_text(path))
        self._last, section = lines[-1][0], None
        for line, text in lines:
            key, colon, value = (part.strip() for part in text.partition(":"))
            if (key := key.upper()) == "EOF":
                break
            if key.endswith("_SECTION") and key not in _SECTIONS:
                raise error_at(
                    path, line, f"{key[:60]} belongs to a problem with further rules than a capacity"
                )
            if key in _SECTIONS:
                section = self.sections.setdefault(key, (line, []))[1]
            elif colon:
                self.settings[key] = line, value
            elif section is None:
                raise error_at(path, line, f"expected a line like 'CAPACITY : 100', found {text[:60]!r}")
            else:
                section.append((line, self.numbers(line, text)))

    def numbers(self, line: int, text: str) -> Float[np.ndarray, "k"]:
        try:
            values = np.array(text.split(), float)
        except ValueError:
            values = np.array([np.nan])
        if not len(values) or not (np.abs(values) <= LARGEST).all():
            raise error_at(self.path, line, f"expected numbers up to {LARGEST:g}, found {text[:60]!r}")
        return values

    def require(self, name: str) -> None:
        if name not in self.settings and name not in self.sections:
            raise error_at(self.path, self._last, f"the file ends here, and has not given its {name}")

    def word(self, name: str, known: list[str]) -> str:
        self.require(name)
        line, text = self.settings[name]
        with located(f"{self.path}, line {line}"):
            require_choice(name, text.upper(), known)
        return text.upper()

    def number(self, name: str, least: int) -> float:
        self.require(name)
        line, text = self.settings[name]
        value, *others = self.numbers(line, text)
        if others or value < least:
            raise error_at(
                self.path, line, f"{name} must be one number of at least {least}, not {text[:60]!r}"
            )
        return float(value)

    def by_node(self, name: str, size: int, width: int) -> dict[int, _Line]:
        self.require(name)
        start, lines = self.sections[name]
        rows: dict[int, _Line] = {}
        for line, values in lines:
            if len(values) != width + 1 or not values[0].is_integer():
                raise error_at(self.path, line, f"expected a node's id and {width} more in {name}")
            if rows.setdefault(int(values[0]), (line, values[1:]))[0] != line:
                raise error_at(
                    self.path, line, f"node {values[0]:.0f} is already on line {rows[int(values[0])][0]}"
                )
        if len(rows) != size:
            raise error_at(self.path, start, f"{name} has {len(rows)} nodes, but DIMENSION is {size}")
        return rows


def read_instance(path: str | PathLike[str]) -> Instance:
    file = _File(Path(path))
    for name in (name for name in _FURTHER_RULES if name in file.settings and file.number(name, 0)):
        raise error_at(
            file.path, file.settings[name][0], f"{name} limits the routes, and only a capacity is supported"
        )
    if "TYPE" in file.settings and not re.fullmatch("A?CVRP", file.settings["TYPE"][1], re.I):
        file.word("TYPE", ["CVRP", "ACVRP"])
    size, capacity = int(file.number("DIMENSION", 2)), file.number("CAPACITY", 0)
    require_room(size, file.path)
    kind = file.word("EDGE_WEIGHT_TYPE", [*ROUNDINGS, "EXPLICIT"])
    geometry = _matrix(file, size) if kind == "EXPLICIT" else None
    coordinates = {} if kind == "EXPLICIT" else file.by_node("NODE_COORD_SECTION", size, 2)
    demands = file.by_node("DEMAND_SECTION", size, 1)
    ids = sorted(demands)
    depot = _depot(file, ids)
    for node, (line, (demand,)) in demands.items():
        if coordinates and node not in coordinates:
            raise error_at(file.path, line, f"node {node} has no coordinates")
        if node != ids[depot] and not 0 <= demand <= capacity:
            raise error_at(
                file.path,
                line,
                f"node {node} has a demand of {demand:.15g}, and the capacity is {capacity:.15g}",
            )
    if geometry is None:
        geometry = np.array([coordinates[node][1] for node in ids])
    amounts = np.array([0 if node == ids[depot] else demands[node][1][0] for node in ids], float)
    return Instance(str(path), ids, amounts, capacity, depot, geometry, None if kind == "EXPLICIT" else kind)


def _depot(file: _File, ids: list[int]) -> int:
    file.require("DEPOT_SECTION")
    start, lines = file.sections["DEPOT_SECTION"]
    depots = [node for _, values in lines for node in values.tolist() if node != -1]
    if len(depots) != 1 or depots[0] not in ids:
        raise error_at(file.path, start, "DEPOT_SECTION must name one of the nodes, and only one")
    return ids.index(depots[0])


def _matrix(file: _File, size: int) -> Float[np.ndarray, "N N"]:
    layout = file.word("EDGE_WEIGHT_FORMAT", ["FULL_MATRIX", *_LAYOUTS])
    file.require("EDGE_WEIGHT_SECTION")
    start, lines = file.sections["EDGE_WEIGHT_SECTION"]
    for line in (line for line, values in lines if values.min() < 0):
        raise error_at(file.path, line, "a distance is negative")
    weights = np.concatenate([[], *(values for _, values in lines)])
    expected = (
        size * size if layout == "FULL_MATRIX" else size * (size + (1 if "DIAG" in layout else -1)) // 2
    )
    if len(weights) != expected:
        raise InputError(
            f"{file.path}, line {start}: {layout} needs {expected:,} distances, but {len(weights):,} follow"
        )
    if layout == "FULL_MATRIX":
        return weights.reshape(size, size)
    triangle, offset = _LAYOUTS[layout]
    matrix = np.zeros((size, size))
    matrix[triangle(size, offset)] = weights
    return np.maximum(matrix, matrix.T)
