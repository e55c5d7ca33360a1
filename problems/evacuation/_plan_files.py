"""A plan as a table with a row for each assignment."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any

from .._shared import _plan_files as files
from .._shared._headings import Field
from .._shared._records import Record
from ._checker import last_delivery
from ._instance import Instance


def _assignments(instance: Instance, plan: Any) -> Iterator[Sequence[Any]]:
    """With the minutes at which the vehicles arrive, and at which the municipality is clear."""
    fleets, towns = instance.fleets, instance.municipalities
    entries = [
        (fleets.number(one["fleet"]), towns.number(one["municipality"]), one["vehicles"])
        for one in plan["assignments"]
    ]
    convoys = defaultdict(list)
    for fleet, town, count in entries:
        convoys[town].append((int(instance.travel[fleet, town]), count * int(instance.capacities[fleet])))
    yield "fleet", "municipality", "vehicles", "arrival", "cleared"
    for fleet, town, count in entries:
        cleared = last_delivery(int(instance.people[town]), int(instance.refuge_times[town]), convoys[town])
        times = map(instance.minutes, (int(instance.travel[fleet, town]), cleared))
        yield fleets.ids[fleet], towns.ids[town], count, *times


def _plan_from(instance: Instance, records: list[Record]) -> dict[str, Any]:
    return {
        "assignments": [
            {
                "fleet": files.known_id(record, "fleet", instance.fleets),
                "municipality": files.known_id(record, "municipality", instance.municipalities),
                "vehicles": record.whole("vehicles", 0, 10**9),
            }
            for record in records
        ]
    }


FILES = files.PlanFiles(
    _assignments, dict.fromkeys(("fleet", "municipality", "vehicles"), Field()), _plan_from
)
