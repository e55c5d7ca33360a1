"""A plan as a table with a row for each visit, and on a map."""

import datetime
from collections.abc import Iterator, Sequence
from itertools import groupby
from operator import itemgetter
from typing import Any

from .._shared import _plan_files as files
from .._shared._headings import OPTIONAL, Field
from .._shared._quantities import clock_text
from .._shared._records import Record
from ._checker import protected
from ._instance import Instance


def _visits(instance: Instance, plan: Any) -> Iterator[Sequence[Any]]:
    assets, vehicles, midnight = instance.assets, instance.vehicles, instance.midnight
    routes = {
        vehicles.number(name): [assets.number(stop) for stop in stops]
        for name, stops in plan["routes"].items()
    }
    starts = {assets.number(name): start for name, start in plan["starts"].items()}
    safe = protected(instance, routes, starts)
    clock = ["start_time"] if midnight else []
    yield (
        *("vehicle", "stop", "asset", "arrival", "start", "end", *clock, "protected", "new"),
        *files.coordinate_headings(instance.map),
    )
    for vehicle, route in routes.items():
        place, free = instance.depots[vehicle], 0.0
        for stop, asset in enumerate(route, 1):
            arrival = free + instance.hours[instance.paces[vehicle], place, asset]
            place, free = asset, starts[asset] + instance.services[asset]
            times = [files.rounded(arrival), starts[asset], files.rounded(free)]
            times += [_on_the_clock(midnight, starts[asset])] if midnight else []
            flags = (
                "yes" if flag else "no" for flag in (asset in safe, asset not in instance.old_routes[vehicle])
            )
            yield (
                vehicles.ids[vehicle],
                stop,
                assets.ids[asset],
                *times,
                *flags,
                *files.coordinates(instance.map, asset),
            )


def _on_the_clock(midnight: datetime.datetime, hours: float) -> str:
    if midnight == datetime.datetime.min:
        return clock_text(hours)
    return str(midnight + datetime.timedelta(seconds=round(3600 * hours)))


def _plan_from(instance: Instance, records: list[Record]) -> dict[str, Any]:
    starts: dict[Any, float] = {}
    for record in records:
        asset, start = files.known_id(record, "asset", instance.assets), record.number("start", -1e12, 1e12)
        if starts.setdefault(asset, start) != start:
            raise record.error(
                f"{asset!r} starts at {start:g} here, but at {starts[asset]:g} in an earlier row"
            )
    visits = files.in_order(records, lambda record: files.known_id(record, "vehicle", instance.vehicles))
    routes = {
        name: [files.known_id(one, "asset", instance.assets) for one in own] for name, own in visits.items()
    }
    return {"routes": routes, "starts": starts}


def _features(instance: Instance, plan: Any) -> Iterator[files.Feature]:
    """A line for each vehicle from its depot, and a point for each visit."""
    assert instance.map
    visits = files.named_rows(_visits(instance, plan))
    for name, rows in groupby(visits, itemgetter("vehicle")):
        route, depot = list(rows), instance.depots[instance.vehicles.number(name)]
        line = [instance.map.points[depot], *([visit["lon"], visit["lat"]] for visit in route)]
        yield files.feature(line, {"vehicle": name, "stops": [visit["asset"] for visit in route]})
    for visit in visits:
        yield files.feature([visit.pop("lon"), visit.pop("lat")], visit)


_FIELDS = {"vehicle": Field(), "stop": OPTIONAL, "asset": Field(), "start": Field()}
FILES = files.PlanFiles(_visits, _FIELDS, _plan_from, _features)
