"""Reads an instance from JSON or from tables."""

import math
import re
import warnings
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from jaxtyping import Float
from scipy.sparse.csgraph import csgraph_from_dense, floyd_warshall

from jaxperm import InputError
from jaxperm._files.sources import Source

from .._shared import _records
from .._shared._headings import OPTIONAL, Field
from .._shared._labels import Labels, plain_id
from .._shared._maps import EARTH_RADIUS, Map, coordinate_fields, great_circle, maps_of, require_lengths
from .._shared._pairs import CLOSED, FROM_AND_TO, Link, nested_links, table_links
from .._shared._quantities import HOURS, KILOMETRES, UNITS
from .._shared._records import Cell, Kind, Record, labels_of, listed, table_records
from ._instance import Instance
from ._windows import LATEST, windows_of

_LARGEST = 1e12
_MOST_VEHICLES, _MOST_PLACES, _MOST_TRAVEL_TIMES = 4096, 4096, 2**27
_PLACE = coordinate_fields(KILOMETRES)
_ASSET = {
    "value": Field(),
    "service": Field("service_time", HOURS),
    "open": Field("opens", HOURS),
    "close": Field("closes", HOURS),
    "requirement": OPTIONAL,
}
_VEHICLE = {"depot": Field(), "speed": Field("", UNITS["km/h"])}
_KINDS = {
    "assets": Kind("asset", {**_PLACE, **_ASSET}, "requirement"),
    "vehicles": Kind(
        "vehicle", _VEHICLE | dict.fromkeys(("capability", "route", "available"), OPTIONAL), "capability"
    ),
    "depots": Kind("depot", _PLACE),
}
_DOCUMENT = dict.fromkeys(_KINDS, Field()) | {"travel": Field("", HOURS, is_required=False)}


def read_instance(
    path: Any, vehicles: Any = None, depots: Any = None, travel: Any = None, start: float | str | None = None
) -> Instance:
    with Source(path, "assets") as source:
        if document := _records.json_document(source, _DOCUMENT, (vehicles, depots, travel)):
            parts = listed_parts(document)
            links = _json_links(document, parts[2] + parts[0])
        else:
            tables = [table_records(source.main, _KINDS["assets"])]
            for name, given in (("vehicles", vehicles), ("depots", depots)):
                tables.append(table_records(source.companion(name, given), _KINDS[name]))
            if tables[0].headings.units.get("requirement") != tables[1].headings.units.get("capability"):
                raise InputError(
                    f"{tables[1].headings.place}: `capability` must be in the unit of `requirement`"
                )
            parts, times = [table.rows for table in tables], source.companion_if_any("travel", travel)
            links = table_links(times, FROM_AND_TO, HOURS) if times else iter(())
        instance, path = instance_of(*parts, links=links, start=start), source.name
    if not instance.is_available.any():
        raise InputError(f"{path}: no vehicle is available")
    for asset, cause in instance.obstacles().items():
        label = instance.assets.ids[asset]
        warnings.warn(f"{path}: no set of vehicles can protect the asset {label!r}: {cause}", stacklevel=3)
    return instance


def listed_parts(document: Record) -> list[list[Record]]:
    return [listed(document, name, kind) for name, kind in _KINDS.items()]


def instance_of(
    *parts: list[Record], links: Iterable[Link] = (), start: float | str | None = None
) -> Instance:
    """From the assets, the vehicles and the depots."""
    assets, vehicles, depots = parts
    asset_ids, depot_ids = labels_of(assets), labels_of(depots)
    if len(vehicles) > _MOST_VEHICLES:
        raise vehicles[_MOST_VEHICLES].error(f"there can be at most {_MOST_VEHICLES:,} vehicles")
    if len(places := assets + depots) > _MOST_PLACES:
        raise places[_MOST_PLACES].error(f"there can be at most {_MOST_PLACES:,} assets and depots")
    opens, closes, departure, midnight = windows_of(assets, start)
    if not (maps := maps_of(places)):
        raise assets[0].error("places need `x` and `y`, or `lat` and `lon`")
    require_lengths(assets[0], maps[0])
    requirements, capabilities = _resources(assets, vehicles)
    speeds, paces = np.unique(_column(vehicles, "speed", 1e-6, _LARGEST), return_inverse=True)
    if len(speeds) * len(places) ** 2 > _MOST_TRAVEL_TIMES:
        most = _MOST_TRAVEL_TIMES // len(places) ** 2
        raise vehicles[0].error(
            f"with {len(places):,} places, vehicles can have at most {most:,} different speeds"
        )
    hours = _hours(places, maps[0], speeds, list(links))
    hours[:, len(assets) :] += departure
    return Instance(
        assets=asset_ids,
        values=_column(assets, "value", 0, _LARGEST),
        requirements=requirements,
        services=_column(assets, "service", 0, LATEST),
        opens=opens,
        closes=closes,
        vehicles=labels_of(vehicles),
        capabilities=capabilities,
        is_available=np.array([vehicle.flag("available", True) for vehicle in vehicles]),
        old_routes=[_route(vehicle, asset_ids) for vehicle in vehicles],
        depots=len(assets)
        + np.array([one.member(one.label("depot"), depot_ids, "depot") for one in vehicles]),
        paces=paces,
        hours=hours,
        departure=departure,
        midnight=midnight,
        map=maps[-1],
    )


def _column(records: list[Record], name: str, least: float, most: float) -> Float[np.ndarray, "k"]:
    return np.array([record.number(name, least, most) for record in records])


def _resources(assets: list[Record], vehicles: list[Record]) -> tuple[Float[np.ndarray, "_ K"], ...]:
    amounts = [_amounts(one, "requirement") for one in assets] + [
        _amounts(one, "capability") for one in vehicles
    ]
    for record, own in zip(assets + vehicles, amounts, strict=True):
        if own.keys() != amounts[0].keys():
            raise record.error(
                f"it has the resources {', '.join(own)}, but {assets[0].place} has {', '.join(amounts[0])}"
            )
    table = np.array([[own[name] for name in amounts[0]] for own in amounts])
    return table[: len(assets)], table[len(assets) :]


def _amounts(record: Record, field: str) -> dict[str, float]:
    """By resource: from a list, or from columns such as `requirement_water`, where empty means none."""
    columns = {name: found[1] for name in record.fields if (found := re.fullmatch(f"{field}_?(.+)", name))}
    if columns and field not in record.fields:
        return {
            own: record.number(name, 0, LATEST) if record.has(name) else 0 for name, own in columns.items()
        }
    items = record.plain(field)
    if isinstance(cell := record.fields[field], Cell):
        # With another separator in the cell, or in a table of semicolons, a comma is a decimal mark.
        separators = r"\s*[;|]\s*|,?\s+" if cell.table.delimiter == ";" else r"\s*[;|]\s*|,?\s+|,"
        words = re.split(separators, items.strip("[]() "))
        items = [Cell(cell.table, cell.row._replace(cells=words), at) for at in range(len(words))]
    if not isinstance(items, list) or not items:
        raise record.error(f"`{field}` must list an amount for each resource, not {items!r:.60}")
    return {
        str(at): Record(record.place, {field: x}).number(field, 0, LATEST) for at, x in enumerate(items, 1)
    }


def _route(vehicle: Record, assets: Labels) -> list[int]:
    stops: Any = vehicle.plain("route") if vehicle.has("route") else []
    if isinstance(vehicle.fields.get("route"), Cell):
        marks = r"\s*(?:-?>|[;,|])\s*" if re.search("[>;,|]", stops) else r"\s+"
        words = [stops] if assets.find(stops) is not None else re.split(marks, stops.strip("[] "))
        stops = [plain_id(word.strip("'\"")) for word in words if word]
    if not isinstance(stops, list):
        raise vehicle.error(f"`route` must be a list of assets, not {stops!r:.60}")
    route = [vehicle.member(stop, assets, "asset") for stop in stops]
    for at, asset in enumerate(route):
        if asset in route[:at]:
            raise vehicle.error(f"its route visits {assets.ids[asset]!r} twice")
    return route


def _json_links(document: Record, places: list[Record]) -> Iterator[Link]:
    rows: Any = document.fields.get("travel") or {}
    if isinstance(rows, list):
        ids = [place.label("id") for place in places]
        if len(rows) != len(ids) or any(not isinstance(row, list) or len(row) != len(ids) for row in rows):
            raise document.error(f"`travel` needs {len(ids)} rows and columns: the depots, then the assets")
        rows = {origin: dict(zip(ids, row, strict=True)) for origin, row in zip(ids, rows, strict=True)}
    if not isinstance(rows, dict):
        raise document.error(f"`travel` must be a matrix, or hours by pairs of ids, not {rows!r:.60}")
    for origin, times in rows.items():
        yield from nested_links(document, origin, times)


def _hours(
    places: list[Record], sites: Map, speeds: Float[np.ndarray, "C"], links: list[Link]
) -> Float[np.ndarray, "C m m"]:
    ends = sites.points[:, None], sites.points[None]
    lengths = great_circle(*ends, EARTH_RADIUS) if sites.is_globe else np.hypot(*np.subtract(*ends).T)
    hours = np.ascontiguousarray(lengths)[None] / speeds[:, None, None]
    if not links:
        return hours
    ids, given = labels_of(places), np.full(hours.shape[1:], np.nan)
    for origin, destination, record, field in links:
        pair = tuple(record.member(end, ids, "asset or depot") for end in (origin, destination))
        if not np.isnan(given[pair]):
            raise record.error(f"the {field} is given twice")
        is_closed = not record.has(field) or str(record.plain(field)).lower() in CLOSED
        given[pair] = math.inf if is_closed else record.number(field, 0, _LARGEST)
    given = np.where(np.isnan(given) | np.isinf(given.T), given.T, given)
    direct = np.where(np.isnan(given)[None], hours, given[None])
    return np.stack([floyd_warshall(csgraph_from_dense(table, null_value=math.inf)) for table in direct])
