"""Reads the files of Mavrovouniotis et al. Their two sets differ in what DIMENSION counts."""

import warnings

import numpy as np

from jaxperm._files.sources import Source
from jaxperm._files.text import error_at

from .._shared._maps import Map
from .._shared._units import LARGEST
from ..routing._keyword_files import KeywordFile
from ..routing._limits import require_room
from ._instance import MOST_STATIONS, Instance

_TYPES = ("EVRP", "ECVRP", "CEVRP")
_STATIONS = "STATIONS_COORD_SECTION"
_SECTIONS = ("NODE_COORD_SECTION", "DEMAND_SECTION", _STATIONS, "DEPOT_SECTION")


def read_benchmark(source: Source, capacity: float | None, *energy: float | None) -> Instance:
    """The capacity, the battery and the consumption replace the file's, if they are given."""
    file = KeywordFile(source, ("ENERGY_CAPACITY", "ENERGY_CONSUMPTION", "STATIONS"), _SECTIONS)
    if (kind := file.settings.get("TYPE", (0, "EVRP"))[1]).upper().replace("-", "") not in _TYPES:
        doubt = f"the type {kind[:60]!r} is read as EVRP. If it has further rules, plans may break them"
        warnings.warn(str(file.error("TYPE", doubt)), stacklevel=3)
    for name in ("EDGE_WEIGHT_TYPE", "EDGE_WEIGHT_FORMAT"):
        if name in file.settings:
            file.word(name, ["EUC_2D"])
    capacity = file.number("CAPACITY", 0) if capacity is None else capacity
    battery, consumption = (
        given or file.number(name, 1 / LARGEST)
        for name, given in zip(("ENERGY_CAPACITY", "ENERGY_CONSUMPTION"), energy, strict=True)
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
        require_room(size, file.place("DIMENSION"), has_points=True)
        doubt = f"DIMENSION is {size}, but there are {counts[0]} nodes, or {counts[1]} without the stations"
        warnings.warn(str(file.error("DIMENSION", doubt)), stacklevel=3)
    ids = sorted(coordinates)
    points = np.array([coordinates[node][1] for node in ids])
    instance = Instance(
        source=source.name,
        ids=ids,
        points=points,
        demands=np.array(
            [demands[node][1][0] if node in demands and node != depot else 0 for node in ids], float
        ),
        depot=ids.index(depot),
        stations=np.searchsorted(ids, sorted(stations)),
        capacity=capacity,
        battery=battery,
        consumption=consumption,
        vehicles=int(file.number("VEHICLES", 0)) if "VEHICLES" in file.settings else 1,
        map=Map(points),
    )
    if not len(instance.customers):
        raise error_at(file.path, file.sections["DEMAND_SECTION"][0], "there is no customer")
    if fault := instance.stranded():
        raise error_at(file.path, coordinates[ids[fault[0]]][0], fault[1])
    return instance
