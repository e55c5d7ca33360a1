"""Reads a table of places: the depot, the customers and any chargers."""

import re
import warnings
from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jaxperm import InputError
from jaxperm._files.ignored import report_ignored
from jaxperm._files.sources import Source
from jaxperm._files.text import plain_name
from jaxperm._support._errors import Note

from .._shared._headings import Field, Fields, Headings
from .._shared._labels import Labels, as_given
from .._shared._maps import Map, coordinate_fields, maps_of, require_lengths
from .._shared._quantities import KILOMETRES, Unit
from .._shared._records import Kind, Record, labels_of, table_records
from .._shared._units import LARGEST
from ._limits import require_room
from ._road_matrix import read_roads

_PLACE = {**coordinate_fields(None), "type": Field("kind role", is_required=False)}
_CUSTOMER = {**_PLACE, "demand": Field("quantity qty load", is_required=False)}
_CHARGERS = ("charger", "station", "charging_station", "charging", "charging_point")
_CUSTOMERS = ("", "customer", "client", "stop", "delivery")


class Sites(NamedTuple):
    records: list[Record]
    headings: Headings
    """Of the customers' table."""
    ids: list[Hashable]
    demands: Float[np.ndarray, "N"]
    capacity: float
    depot: int
    chargers: Int[np.ndarray, "F"]
    maps: list[Map]
    """The first gives the distances, unless there are roads. The last is for showing."""
    roads: Float[np.ndarray, "N N"] | None
    unit: Unit | None
    """Of the distances, if it is known."""


def holds_sites(source: Source) -> bool:
    """As against keywords and sections."""
    if source.text is None:
        return True
    if source.ending in (".vrp", ".evrp") or re.search(r"(?i)DEMAND[ _-]SECTION", source.text):
        return False
    start = " ".join(line for _, line in source.lines[:11])
    return source.ending in (".csv", ".tsv") or bool(re.search(r"(?i)\b(lat|latitude|x\W+y|demand)\b", start))


def require_no_table_options(source: Source, **options: Any) -> None:
    for name in (name for name, value in options.items() if value is not None):
        raise InputError(f"{source.name}: --{name} goes with a table of customers, and this file has its own")


def read_sites(
    source: Source,
    capacity: float | None,
    depot: Any,
    distances: Any,
    further: Fields,
    chargers: Source | None = None,
) -> Sites:
    """`further` are more fields of the customers, for the caller to read."""
    records, headings = table_records(source, Kind("customer", {**_CUSTOMER, **further}))
    kinds = [plain_name(one.plain("type")) if one.has("type") else "" for one in records]
    if chargers:
        stations, own = table_records(chargers, Kind("charger", coordinate_fields(None)))
        if own.units.get("x") != headings.units.get("x"):
            raise InputError(f"{own.place}: `x` and `y` must be in the unit that the customers have")
        records, kinds = records + stations, kinds + ["charger"] * len(stations)
    if headings.factor("y", like="x") != 1:
        raise InputError(f"{headings.place}: `x` and `y` must be in the same unit")
    require_room(len(records), source.name, has_points=True)
    labels = Labels(as_given([str(one) for one in labels_of(records).ids]))
    is_charger = np.isin(kinds, _CHARGERS)
    start = _depot(source, records, labels, kinds, depot)
    is_charger[start] = False
    if is_charger.sum() + 1 == len(records):
        raise InputError(f"{source.name}: there is no customer besides the depot")
    demands, capacity = _demands(records, headings, kinds, start, capacity)
    others = (at for at, kind in enumerate(kinds) if at != start and kind not in (*_CUSTOMERS, *_CHARGERS))
    report_ignored(headings.place, "type", (str(records[at].plain("type")) for at in others))
    maps, roads = maps_of(records), None
    if matrix := source.companion_if_any("distances", distances, looks_nearby=False):
        roads, unit = read_roads(matrix, labels)
    elif not maps:
        raise InputError(
            f"{headings.place}: places need the columns `lat` and `lon`, or `x` and `y`, or --distances"
        )
    else:
        unit = KILOMETRES if maps[0].is_globe else headings.units.get("x")
        require_lengths(records[0], maps[0])
    ids, stops = list(labels.ids), np.flatnonzero(is_charger)
    return Sites(records, headings, ids, demands, capacity, start, stops, maps, roads, unit)


def _depot(source: Source, records: list[Record], labels: Labels, kinds: Sequence[str], given: Any) -> int:
    marked = [at for at, kind in enumerate(kinds) if kind == "depot"]
    if len(marked) > 1:
        raise records[marked[1]].error("this is a second depot, and routes can start from only one")
    if given is not None:
        at = Record(source.name, {}).member(given, labels, "depot")
        if marked and marked != [at]:
            raise records[marked[0]].error(f"this is marked as the depot, but --depot names {given!r}")
        return at
    if named := marked or [at for at, label in enumerate(labels.ids) if str(label).lower() == "depot"]:
        return named[0]
    idle = [at for at, one in enumerate(records) if kinds[at] not in _CHARGERS and not _demand(one)]
    if len(idle) != 1:
        raise InputError(f"{source.name}: name the depot with --depot, or give it the `type` depot")
    fact = f"{labels.ids[idle[0]]!r} is taken for the depot, since it alone has no demand"
    warnings.warn(f"{records[idle[0]].place}: {fact}", Note, stacklevel=2)
    return idle[0]


def _demand(record: Record) -> float:
    return record.number("demand", 0, LARGEST) if record.has("demand") else 0


def _demands(
    records: list[Record], headings: Headings, kinds: Sequence[str], depot: int, capacity: float | None
) -> tuple[Float[np.ndarray, "N"], float]:
    if "demand" not in headings.columns:
        if capacity is not None:
            raise InputError(f"{headings.place}: there is no column `demand` for the capacity to limit")
        return np.zeros(len(records)), 0.0
    if capacity is None:
        raise InputError(f"{headings.place}: a table with demands needs --capacity")
    demands = np.array(list(map(_demand, records)), float)
    for at, (record, kind) in enumerate(zip(records, kinds, strict=True)):
        if at == depot or kind in _CHARGERS:
            if demands[at]:
                raise record.error(f"the {'depot' if at == depot else 'charger'} must have no demand")
        elif record.number("demand", 0, LARGEST) > capacity:
            raise record.error(f"the demand of {demands[at]:.15g} is above the capacity of {capacity:.15g}")
        elif not demands[at] and kind not in _CUSTOMERS:
            doubt = f"the type {record.plain('type')!r} is neither depot nor charger, so this is a customer"
            warnings.warn(f"{record.place}: {doubt}", stacklevel=2)
    return demands, capacity
