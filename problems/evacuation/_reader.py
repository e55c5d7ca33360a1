"""Reads an instance from JSON or from CSV tables."""

from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np

from jaxperm import InputError
from jaxperm._support._errors import located
from jaxperm._support._types import AnyPath

from .._shared import _records
from .._shared._records import Link, Record, labels_of, listed, table_path, table_records
from ._first_plan import one_vehicle_each
from ._instance import NO_ROAD, Instance

_MOST_PEOPLE, _MOST_VEHICLES, _MOST_MINUTES = 10**8, 10**6, 10**6
_MOST_PAIRS = 4 * 10**7


def read_instance(path: AnyPath, fleets: AnyPath | None = None, travel: AnyPath | None = None) -> Instance:
    path = Path(path)
    if document := _records.json_document(path, (fleets, travel)):
        towns, depots = listed(document, "municipalities"), listed(document, "fleets")
        links = _json_links(depots)
    else:
        main = table_path(path, "municipalities") if path.is_dir() else path
        towns = table_records(main, "municipality", "people", "refuge_time")
        depots = table_records(table_path(path, "fleets", fleets), "fleet", "vehicles", "capacity")
        links = _records.table_links(table_path(path, "travel", travel), "fleet", "municipality")
    instance = instance_of(towns, depots, links)
    with located(str(path)):
        one_vehicle_each(instance)
    return instance


def _json_links(fleets: list[Record]) -> Iterator[Link]:
    for fleet in fleets:
        yield from _records.nested_links(fleet, fleet.label("id"), fleet.plain("travel"))


def instance_of(municipalities: list[Record], fleets: list[Record], links: Iterable[Link]) -> Instance:
    towns, depots = labels_of(municipalities), labels_of(fleets)
    if len(depots) * len(towns) > _MOST_PAIRS:
        raise fleets[0].error(f"there can be at most {_MOST_PAIRS:,} pairs of a fleet and a municipality")
    travel = np.full((len(depots), len(towns)), NO_ROAD, np.int64)
    for origin, destination, record, field in links:
        # A matrix may have either in its rows.
        if depots.find(origin) is None and None not in (towns.find(origin), depots.find(destination)):
            origin, destination = destination, origin
        pair = record.member(origin, depots, "fleet"), record.member(destination, towns, "municipality")
        if travel[pair] != NO_ROAD:
            raise InputError(f"{record.place}: the {field} is given twice")
        if record.has(field):
            travel[pair] = record.whole(field, 0, _MOST_MINUTES)
    return Instance(
        municipalities=towns,
        people=np.array([one.whole("people", 0, _MOST_PEOPLE) for one in municipalities], np.int64),
        refuge_times=np.array(
            [one.whole("refuge_time", 1, _MOST_MINUTES) for one in municipalities], np.int64
        ),
        fleets=depots,
        vehicles=np.array([one.whole("vehicles", 0, _MOST_VEHICLES) for one in fleets], np.int64),
        capacities=np.array([one.whole("capacity", 1, _MOST_PEOPLE) for one in fleets], np.int64),
        travel=travel,
    )
