"""Reads a benchmark file, or a table of customers and chargers."""

import warnings
from typing import Any

import numpy as np
from jaxtyping import Float

from jaxperm import InputError
from jaxperm._files.sources import Source

from .._shared._maps import EARTH_RADIUS
from .._shared._units import LARGEST
from ..routing._closed_roads import with_barriers_lowered
from ..routing._families import naming_other_families
from ..routing._limits import amount_if_any, require_room
from ..routing._site_table import Sites, holds_sites, read_sites, require_no_table_options
from ._benchmark_format import read_benchmark
from ._instance import MOST_STATIONS, Instance, with_fleet


def read_instance(
    path: Any,
    capacity: float | None = None,
    depot: Any = None,
    distances: Any = None,
    chargers: Any = None,
    battery: float | None = None,
    consumption: float | None = None,
    vehicles: int | None = None,
) -> Instance:
    capacity = amount_if_any("the capacity", capacity)
    battery = amount_if_any("the battery", battery, 1 / LARGEST)
    consumption = amount_if_any("the consumption", consumption, 1 / LARGEST)
    with Source(path, "customers") as source, naming_other_families(source):
        if not holds_sites(source):
            require_no_table_options(source, depot=depot, distances=distances, chargers=chargers)
            return with_fleet(read_benchmark(source, capacity, battery, consumption), vehicles)
        stations = source.companion_if_any("chargers", chargers, looks_nearby=False)
        sites = read_sites(source, capacity, depot, distances, {}, stations)
        if battery is None:
            raise InputError(f"{source.name}: a table of customers needs --battery")
    return with_fleet(_instance_of(source.name, sites, battery, consumption or 1.0), vehicles)


def _instance_of(source: str, sites: Sites, battery: float, consumption: float) -> Instance:
    if not len(sites.chargers):
        doubt = "no place has the `type` charger, and there is no --chargers, so only the depot charges"
        warnings.warn(f"{source}: {doubt}", stacklevel=3)
    for at in sites.chargers[MOST_STATIONS:]:
        raise sites.records[at].error(f"there can be at most {MOST_STATIONS:,} chargers")
    points, is_globe = sites.maps[0] if sites.roads is None else (np.zeros((len(sites.ids), 2)), False)
    require_room(len(points), source, has_points=not is_globe)
    instance = Instance(
        *(source, sites.ids, points, sites.demands, sites.depot, sites.chargers),
        *(sites.capacity, battery, consumption),
        radius=EARTH_RADIUS if is_globe else None,
        roads=None if sites.roads is None else _within_bounds(sites.roads, battery / consumption),
        map=sites.maps[-1] if sites.maps else None,
    )
    if fault := instance.stranded():
        raise sites.records[fault[0]].error(fault[1])
    return instance


def _within_bounds(roads: Float[np.ndarray, "N N"], reach: float) -> Float[np.ndarray, "N N"]:
    """A closed or endless road becomes one that is merely too long for any battery."""
    lowered = with_barriers_lowered(roads).distances
    is_barred = (lowered != roads) & (roads > reach)
    return np.where(is_barred, 2 * max(reach, roads[~is_barred].max()), roads)
