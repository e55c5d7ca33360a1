"""Reads the files of Mavrovouniotis et al. Their two sets differ in what DIMENSION counts."""

import warnings
from pathlib import Path

import numpy as np

from jaxperm._files.text import error_at
from jaxperm._support._types import AnyPath

from .._shared._units import LARGEST
from ..routing._keyword_files import KeywordFile
from ..routing._limits import require_room
from ._instance import MOST_STATIONS, Instance

_STATIONS = "STATIONS_COORD_SECTION"
_SECTIONS = ("NODE_COORD_SECTION", "DEMAND_SECTION", _STATIONS, "DEPOT_SECTION")


def read_instance(path: AnyPath) -> Instance:
    file = KeywordFile(Path(path), ("ENERGY_CAPACITY", "ENERGY_CONSUMPTION", "VEHICLES"), _SECTIONS)
    for name in ("EDGE_WEIGHT_TYPE", "EDGE_WEIGHT_FORMAT"):
        if name in file.settings:
            file.word(name, ["EUC_2D"])
    capacity = file.number("CAPACITY", 0)
    battery, consumption = (
        file.number(name, 1 / LARGEST) for name in ("ENERGY_CAPACITY", "ENERGY_CONSUMPTION")
    )
    coordinates, demands = file.by_node("NODE_COORD_SECTION", 2), file.by_node("DEMAND_SECTION", 1)
    require_room(len(coordinates), file.path, has_points=True)
    depot = file.depot(coordinates)
    file.check_demands(demands, coordinates, depot, capacity)
    stations = (
        {node: line for node, line in file.listed(_STATIONS).items() if node != depot}
        if _STATIONS in file.sections
        else {}
    )
    for node, line in stations.items():
        if node not in coordinates:
            raise error_at(file.path, line, f"station {node} has no coordinates")
        if node in demands and demands[node][1][0]:
            raise error_at(
                file.path, line, f"node {node} is a station, but line {demands[node][0]} gives it a demand"
            )
    for node in (
        node for node in coordinates if node not in demands and node not in stations and node != depot
    ):
        raise error_at(file.path, coordinates[node][0], f"node {node} has no demand, and is not a station")
    if len(stations) > MOST_STATIONS:
        cause = f"there are {len(stations):,} stations, and the limit is {MOST_STATIONS:,}"
        raise error_at(file.path, file.sections[_STATIONS][0], cause)
    counts = len(coordinates), len(coordinates) - len(stations)
    if "DIMENSION" in file.settings and (size := file.whole("DIMENSION", 0)) not in counts:
        require_room(size, f"{file.path}, line {file.settings['DIMENSION'][0]}", has_points=True)
        doubt = f"DIMENSION is {size}, but there are {counts[0]} nodes, or {counts[1]} without the stations"
        warnings.warn(str(file.error("DIMENSION", doubt)), stacklevel=3)
    ids = sorted(coordinates)
    instance = Instance(
        source=str(path),
        ids=ids,
        points=np.array([coordinates[node][1] for node in ids]),
        demands=np.array(
            [demands[node][1][0] if node in demands and node != depot else 0 for node in ids], float
        ),
        depot=ids.index(depot),
        stations=np.searchsorted(ids, sorted(stations)),
        capacity=capacity,
        battery=battery,
        consumption=consumption,
        vehicles=int(file.number("VEHICLES", 0)) if "VEHICLES" in file.settings else 1,
    )
    if not len(instance.customers):
        raise error_at(file.path, file.sections["DEMAND_SECTION"][0], "there is no customer")
    if fault := instance.stranded():
        raise error_at(file.path, coordinates[ids[fault[0]]][0], fault[1])
    return instance
