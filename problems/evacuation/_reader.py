"""Reads an instance from JSON or from tables."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from jaxtyping import Float

from jaxperm import InputError
from jaxperm._files.sources import Source
from jaxperm._support._errors import located

from .._shared._headings import Field
from .._shared._pairs import Link, nested_links, table_links
from .._shared._quantities import MINUTES, UNITS
from .._shared._records import Kind, Record, json_document, labels_of, listed, table_records
from .._shared._units import first_whole_scale
from ._first_plan import one_vehicle_each
from ._instance import NO_ROAD, Instance

_MOST_PEOPLE, _MOST_VEHICLES, _MOST_MINUTES = 10**8, 10**6, 10**6
_MOST_PAIRS = 4 * 10**7
# In a minute. They suit decimals, and whole seconds.
_TICKS = (1, 2, 10, 60, 100, 600, 1000, 6000, 60_000, 600_000, 6_000_000)
_COUNT = Field("", UNITS["count"])
_TOWN = Kind("municipality", {"people": _COUNT, "refuge_time": Field("refuge", MINUTES)})
_FLEET = Kind("fleet", {"vehicles": _COUNT, "capacity": _COUNT})
_FLEET_IN_JSON = Kind("fleet", {**_FLEET.fields, "travel": Field("", MINUTES)})
_ENDS = {"fleet": Field("fleet_id from"), "municipality": Field("municipality_id to")}


def read_instance(path: Any, fleets: Any = None, travel: Any = None) -> Instance:
    with Source(path, "municipalities") as source:
        if document := json_document(
            source, {"municipalities": Field(), "fleets": Field()}, (fleets, travel)
        ):
            towns, depots = (
                listed(document, "municipalities", _TOWN),
                listed(document, "fleets", _FLEET_IN_JSON),
            )
            links = _json_links(depots)
        else:
            towns = table_records(source.main, _TOWN).rows
            depots = table_records(source.companion("fleets", fleets), _FLEET).rows
            links = table_links(source.companion("travel", travel), _ENDS, MINUTES)
        instance = instance_of(towns, depots, links)
    with located(source.name):
        one_vehicle_each(instance)
    return instance


def _json_links(fleets: list[Record]) -> Iterator[Link]:
    for fleet in fleets:
        yield from nested_links(fleet, fleet.label("id"), fleet.plain("travel"))


def instance_of(municipalities: list[Record], fleets: list[Record], links: Iterable[Link]) -> Instance:
    towns, depots = labels_of(municipalities), labels_of(fleets)
    if len(depots) * len(towns) > _MOST_PAIRS:
        raise fleets[0].error(f"there can be at most {_MOST_PAIRS:,} pairs of a fleet and a municipality")
    travel = np.full((len(depots), len(towns)), np.nan)
    for origin, destination, record, field in links:
        # A matrix may have either in its rows.
        if depots.find(origin) is None and None not in (towns.find(origin), depots.find(destination)):
            origin, destination = destination, origin
        pair = record.member(origin, depots, "fleet"), record.member(destination, towns, "municipality")
        if not np.isnan(travel[pair]):
            raise InputError(f"{record.place}: the {field} is given twice")
        if record.has(field):
            travel[pair] = record.number(field, 0, _MOST_MINUTES)
    people = np.array([one.whole("people", 0, _MOST_PEOPLE) for one in municipalities], np.int64)
    refuge_times = np.array([one.number("refuge_time", 0.01, _MOST_MINUTES) for one in municipalities])
    ticks = _ticks(np.append(refuge_times, travel[~np.isnan(travel)]), (2 * people * refuge_times).max())
    return Instance(
        municipalities=towns,
        people=people,
        refuge_times=np.rint(refuge_times * ticks).astype(np.int64).clip(1),
        fleets=depots,
        vehicles=np.array([one.whole("vehicles", 0, _MOST_VEHICLES) for one in fleets], np.int64),
        capacities=np.array([one.whole("capacity", 1, _MOST_PEOPLE) for one in fleets], np.int64),
        travel=np.where(np.isnan(travel), NO_ROAD, np.rint(travel * ticks)).astype(np.int64),
        ticks=None if ticks == 1 else ticks,
    )


def _ticks(minutes: Float[np.ndarray, "k"], longest_shuttle: float) -> int:
    """The fewest that make all times whole, or else the most at which no plan's time can overflow."""
    return first_whole_scale(
        minutes, [one for one in _TICKS if one * (minutes.max() + longest_shuttle) < 2**60]
    )
