"""Reads CVRPLIB files. A reader of our own can name the line of a fault, and notices a file cut short."""

from pathlib import Path

import numpy as np
from jaxtyping import Float

from jaxperm import InputError
from jaxperm._files.text import error_at
from jaxperm._support._types import AnyPath

from ..routing._keyword_files import KeywordFile
from ..routing._limits import require_room
from ._instance import ROUNDINGS, Instance

_SECTIONS = (
    "NODE_COORD_SECTION",
    "EDGE_WEIGHT_SECTION",
    "DEMAND_SECTION",
    "DEPOT_SECTION",
    "DISPLAY_DATA_SECTION",
)
_FURTHER_RULES = ("DISTANCE", "VEHICLES_MAX_DISTANCE", "VEHICLES_MAX_DURATION", "ENERGY_CAPACITY")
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


def read_instance(path: AnyPath) -> Instance:
    file = KeywordFile(Path(path), _FURTHER_RULES, _SECTIONS)
    for name in (name for name in _FURTHER_RULES if name in file.settings and file.number(name, 0)):
        raise file.error(name, f"{name} limits the routes, and only a capacity is supported")
    if "TYPE" in file.settings:
        file.word("TYPE", ["CVRP", "ACVRP"])
    size, capacity = file.whole("DIMENSION", 2), file.number("CAPACITY", 0)
    kind = file.word("EDGE_WEIGHT_TYPE", [*ROUNDINGS, "EXPLICIT"])
    require_room(size, f"{file.path}, line {file.settings['DIMENSION'][0]}", has_points=kind != "EXPLICIT")
    geometry = _matrix(file, size) if kind == "EXPLICIT" else None
    coordinates = {} if kind == "EXPLICIT" else file.by_node("NODE_COORD_SECTION", 2, size)
    demands = file.by_node("DEMAND_SECTION", 1, size)
    ids = sorted(demands)
    depot = ids.index(file.depot(ids))
    file.check_demands(demands, coordinates or demands, ids[depot], capacity)
    if geometry is None:
        geometry = np.array([coordinates[node][1] for node in ids])
    amounts = np.array([0 if node == ids[depot] else demands[node][1][0] for node in ids], float)
    return Instance(str(path), ids, amounts, capacity, depot, geometry, None if kind == "EXPLICIT" else kind)


def _matrix(file: KeywordFile, size: int) -> Float[np.ndarray, "N N"]:
    layout = file.word("EDGE_WEIGHT_FORMAT", ["FULL_MATRIX", *_LAYOUTS])
    start, lines = file.section("EDGE_WEIGHT_SECTION")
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
