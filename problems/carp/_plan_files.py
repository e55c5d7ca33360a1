"""Trips as a table of the streets that they serve, as a driver's sheet, and on a map."""

from collections.abc import Iterator, Sequence
from itertools import groupby
from typing import Any

import numpy as np

from .._shared import _plan_files as files
from .._shared._headings import OPTIONAL, Field
from .._shared._records import Record
from .._shared._units import in_user_units
from ._instance import TICKS, Instance
from ._streets import Shape
from ._ways import Passage, Ways


def _street(instance: Instance, edge: int) -> dict[str, Any]:
    """The user's own name and id, if it has those."""
    columns = {"street": instance.names, "street_id": instance.street_ids}
    return {name: column[edge] for name, column in columns.items() if column}


def _steps(instance: Instance, plan: Any) -> Iterator[tuple[int, list[tuple[Passage, dict[str, Any]]]]]:
    """For each trip: every street on its way, with the sums at the end of that street."""
    ways = Ways(instance)
    for number, trip in enumerate(plan["trips"], 1):
        passages, steps, load, cost, ticks = list(ways.of_trip(trip)), [], 0.0, 0, 0
        for at, passage in enumerate(passages, 1):
            edge, is_served = passage.edge, passage.task is not None
            demand = instance.demands[edge] * is_served
            load += demand
            cost += int((instance.whole_service_costs if is_served else instance.whole_costs)[edge])
            cost += instance.whole_dumping_cost * (at == len(passages))
            sums = {
                "demand": files.rounded(demand),
                "load": files.rounded(load),
                "cost": in_user_units(cost, instance.scale),
            }
            if instance.minutes is not None:
                ticks += int(instance.whole_minutes[edge])
                sums["minutes"] = ticks / TICKS
            steps.append((passage, sums))
        if steps:
            yield number, steps


def _service_rows(
    instance: Instance, number: int, steps: list[tuple[Passage, dict[str, Any]]]
) -> list[dict[str, Any]]:
    """The sums run to the end of each service, and in the last row to the end of the trip."""
    ids, rows, via = instance.labels.ids, list[dict[str, Any]](), list[str]()
    for passage, sums in steps:
        if passage.task is None:
            via.append(instance.name_of(passage.edge))
            continue
        place = {"trip": number, "stop": len(rows) + 1, "from": ids[passage.start], "to": ids[passage.end]}
        street = {"edge": passage.task, **_street(instance, passage.edge)}
        rows.append(place | street | sums | {"via": _in_a_line(via), "home_via": ""})
        via = []
    rows[-1] |= steps[-1][1] | {"demand": rows[-1]["demand"], "home_via": _in_a_line(via)}
    return rows


def _in_a_line(names: list[str]) -> str:
    return " > ".join(name for name, _ in groupby(names))


def _table(rows: list[dict[str, Any]], header: Sequence[str]) -> list[Sequence[Any]]:
    return [list(rows[0]) if rows else header, *(list(row.values()) for row in rows)]


def _services(instance: Instance, plan: Any) -> list[Sequence[Any]]:
    return _table(
        [row for trip in _steps(instance, plan) for row in _service_rows(instance, *trip)], list(_FIELDS)
    )


def drivers_sheet(instance: Instance, plan: Any) -> list[Sequence[Any]]:
    ids, rows = instance.labels.ids, []
    for number, steps in _steps(instance, plan):
        for step, ((edge, start, end, task), sums) in enumerate(steps, 1):
            action = {"trip": number, "step": step, "action": "drive" if task is None else "serve"}
            rows.append(action | _street(instance, edge) | {"from": ids[start], "to": ids[end]} | sums)
    return _table(rows, ["trip", "step", "action"])


def _further_sheets(instance: Instance, plan: Any) -> dict[str, list[Sequence[Any]]]:
    ids, lost = instance.labels.ids, []
    for edge in instance.unreachable:
        ends = dict(zip(("from", "to"), (ids[end] for end in instance.ends[edge]), strict=True))
        lost.append(
            _street(instance, edge)
            | ends
            | {"demand": instance.demands[edge].item(), "source": instance.origins[edge]}
        )
    return {"driver": drivers_sheet(instance, plan)} | ({"unreachable": _table(lost, ())} if lost else {})


def _plan_from(instance: Instance, records: list[Record]) -> dict[str, Any]:
    def service(record: Record) -> list[Any]:
        ends = (files.known_id(record, name, instance.labels) for name in ("from", "to"))
        return [*ends, record.whole("edge", 0, 10**9)]

    return {"trips": [list(map(service, trip)) for trip in files.numbered(records, "trip")]}


def _course(instance: Instance, passage: Passage) -> Shape:
    assert instance.map
    ends, shapes = instance.ends[passage.edge], instance.shapes
    shape = instance.map.points[ends] if not shapes or (own := shapes[passage.edge]) is None else own
    return shape if ends[0] == passage.start else shape[::-1]


def _features(instance: Instance, plan: Any) -> Iterator[files.Feature]:
    """The whole way of each trip, then each service, and the depot."""
    assert instance.map
    depot, served = instance.depot, []
    for number, steps in _steps(instance, plan):
        services = (passage for passage, _ in steps if passage.task is not None)
        for passage, row in zip(services, _service_rows(instance, number, steps), strict=True):
            served.append(files.feature(_course(instance, passage), {"type": "service", **row}))
        first, *rest = (_course(instance, passage) for passage, _ in steps)
        sums = {name: value for name, value in steps[-1][1].items() if name != "demand"}
        yield files.feature(
            np.concatenate([first, *(piece[1:] for piece in rest)]), {"type": "trip", "trip": number, **sums}
        )
    yield from served
    yield files.feature(instance.map.points[depot], {"type": "depot", "id": instance.labels.ids[depot]})


_FIELDS = {"trip": Field(), "stop": OPTIONAL, "from": Field(), "to": Field(), "edge": Field()}
FILES = files.PlanFiles(_services, _FIELDS, _plan_from, _features, _further_sheets)
