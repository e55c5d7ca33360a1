"""A schedule as a table with a row for each intervention."""

from collections.abc import Iterator, Sequence
from typing import Any

from .._shared import _plan_files as files
from .._shared._headings import Field
from .._shared._labels import Labels
from .._shared._records import Record
from ._instance import Instance


def _starts(instance: Instance, plan: Any) -> Iterator[Sequence[Any]]:
    """With the last period of each."""
    durations = {intervention.name: intervention.durations for intervention in instance.interventions}
    yield "intervention", "start", "end"
    for name, start in plan["starts"].items():
        yield name, start, start + int(durations[name][start - 1]) - 1


def _plan_from(instance: Instance, records: list[Record]) -> dict[str, Any]:
    names, starts = Labels([intervention.name for intervention in instance.interventions]), {}
    for record in records:
        if (name := files.known_id(record, "intervention", names)) in starts:
            raise record.error(f"{name!r} already has a start")
        starts[name] = record.whole("start", 0, 10**9)
    return {"starts": starts}


FILES = files.PlanFiles(_starts, dict.fromkeys(("intervention", "start"), Field()), _plan_from)
