"""Reads CVRPLIB files. A reader of our own can name the line of a fault, and notices a file cut short."""

import math
import warnings
from dataclasses import replace
from typing import Any

import numpy as np
from jaxtyping import Float

from jaxperm import InputError
from jaxperm._files.sources import Source
from jaxperm._files.text import error_at
from jaxperm._support._errors import Note

from .._shared._maps import Map
from ..routing._keyword_files import KeywordFile, Line
from ..routing._limits import require_room
from ._distortion import doubt_about_rounding
from ._instance import ROUNDINGS, Instance
from ._rules import with_fleet, with_longest

_SERVICES = "SERVICE_TIME_SECTION"
_SECTIONS = (
    "NODE_COORD_SECTION",
    "EDGE_WEIGHT_SECTION",
    "DEMAND_SECTION",
    "DEPOT_SECTION",
    "DISPLAY_DATA_SECTION",
    _SERVICES,
)
_DURATIONS, _BARE_DISTANCE = ("DISTANCE", "VEHICLES_MAX_DURATION"), "VEHICLES_MAX_DISTANCE"
# As TSPLIB defines them for GEO.
_RADIUS, _PI = 6378.388, 3.141592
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


def read_cvrplib(
    source: Source, capacity: float | None, rounding: str | None, vehicles: Any, max_length: Any
) -> Instance:
    """What is given replaces the file's."""
    file = KeywordFile(source, (*_DURATIONS, _BARE_DISTANCE, "SERVICE_TIME"), _SECTIONS)
    if "TYPE" in file.settings:
        file.word("TYPE", ["CVRP", "ACVRP", "DCVRP", "ADCVRP"])
    size = file.whole("DIMENSION", 2)
    capacity = file.number("CAPACITY", 0) if capacity is None else capacity
    kind = file.word("EDGE_WEIGHT_TYPE", [*ROUNDINGS, "EXPLICIT"])
    require_room(size, file.place("DIMENSION"), has_points=kind not in ("EXPLICIT", "GEO"))
    matrix = _matrix(file, size) if kind == "EXPLICIT" else None
    coordinates = {} if kind == "EXPLICIT" else file.by_node("NODE_COORD_SECTION", 2, size)
    demands = file.by_node("DEMAND_SECTION", 1, size)
    ids = sorted(demands)
    depot = ids.index(file.depot(ids))
    file.check_demands(demands, coordinates or demands, ids[depot], capacity)
    amounts = np.array([0 if node == ids[depot] else demands[node][1][0] for node in ids], float)
    if matrix is not None:
        instance = Instance(
            source.name, ids, amounts, capacity, depot, ROUNDINGS[rounding or "EXACT_2D"](matrix), None
        )
    else:
        points = np.array([coordinates[node][1] for node in ids])
        instance = Instance(
            source.name, ids, amounts, capacity, depot, points, rounding or kind, map=Map(points)
        )
        instance = _on_the_globe(file, instance, coordinates) if kind == "GEO" else instance
        if "EDGE_WEIGHT_SECTION" in file.sections:
            cause = f"distances could come from {kind} or from EDGE_WEIGHT_SECTION"
            raise file.error("EDGE_WEIGHT_TYPE", f"{cause}. Write EXPLICIT here, or delete that section")
        if rounding is None and (distortion := doubt_about_rounding(instance)):
            warnings.warn(f"{file.place('EDGE_WEIGHT_TYPE')}: {distortion}", stacklevel=3)
    if vehicles is None and "VEHICLES" in file.settings:
        instance = with_fleet(instance, file.whole("VEHICLES", 0) or None, file.place("VEHICLES"))
    else:
        instance = with_fleet(instance, vehicles, source.name)
    limit, services = _length_limit(file, ids, max_length)
    return with_longest(instance, limit, services, lambda node: f"{file.path}, line {demands[ids[node]][0]}")


def _on_the_globe(file: KeywordFile, instance: Instance, lines: dict[int, Line]) -> Instance:
    """TSPLIB gives the latitude first, and writes 50.30 for 50 degrees and 30 minutes."""
    fractions, whole = np.modf(instance.geometry[:, ::-1])
    degrees, place = whole + fractions * 5 / 3, file.place("EDGE_WEIGHT_TYPE")
    for node in np.flatnonzero((abs(instance.geometry) > [90, 360]).any(axis=1)):
        raise error_at(file.path, lines[instance.ids[node]][0], "GEO needs a latitude and then a longitude")
    fact = (
        "GEO reads 50.30 as 50 degrees and 30 minutes. For decimal degrees, give a table with `lat` and `lon`"
    )
    if abs(fractions).max() >= 0.6:
        warnings.warn(f"{place}: some coordinates have 60 minutes or more. {fact}", stacklevel=4)
    else:
        warnings.warn(f"{place}: {fact}", Note, stacklevel=4)
    return replace(instance, geometry=degrees * _PI / math.pi, radius=_RADIUS, map=Map(degrees, True))


def _length_limit(file: KeywordFile, ids: list[int], given: Any) -> tuple[Any, Float[np.ndarray, "N"] | None]:
    """With the service times that count towards it. A limit of 0 is none."""
    limits = {name: file.number(name, 0) for name in (*_DURATIONS, _BARE_DISTANCE) if name in file.settings}
    limits = {name: limit for name, limit in limits.items() if limit}
    services = np.full(len(ids), file.number("SERVICE_TIME", 0) if "SERVICE_TIME" in file.settings else 0.0)
    numbers = {node: at for at, node in enumerate(ids)}
    for node, (line, (time,)) in file.by_node(_SERVICES, 1).items() if _SERVICES in file.sections else ():
        if node not in numbers or time < 0:
            raise error_at(file.path, line, "expected one of the nodes, and a service time of at least 0")
        services[numbers[node]] = time
    if given is not None:
        return given, services
    if services.any() and _BARE_DISTANCE in limits and len(limits) > 1:
        raise file.error(_BARE_DISTANCE, "a route can have a limit on its distance or its duration, not both")
    if services.any() and limits.keys().isdisjoint(_DURATIONS):
        fact = "service times count only towards DISTANCE or --max-length, so these have no effect"
        warnings.warn(f"{file.path}: {fact}", Note, stacklevel=4)
    return min(limits.values(), default=None), None if _BARE_DISTANCE in limits else services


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
