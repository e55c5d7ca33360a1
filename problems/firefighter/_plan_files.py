"""A plan as a table with a row for each vertex that is defended."""

from collections.abc import Iterator, Sequence
from typing import Any

from .._shared import _plan_files as files
from .._shared._headings import Field
from .._shared._records import Record
from ._instance import Instance


def _defences(instance: Instance, plan: Any) -> Iterator[Sequence[Any]]:
    labels = instance.labels
    yield "step", "vertex"
    for step, vertices in enumerate(plan["defended"], 1):
        yield from ((step, labels.ids[labels.number(vertex)]) for vertex in vertices)


def _plan_from(instance: Instance, records: list[Record]) -> dict[str, Any]:
    steps = files.in_order(records, lambda record: record.whole("step", 1, instance.size))
    rows = (steps.get(step + 1, []) for step in range(max(steps, default=0)))
    return {"defended": [[files.known_id(one, "vertex", instance.labels) for one in own] for own in rows]}


FILES = files.PlanFiles(_defences, dict.fromkeys(("step", "vertex"), Field()), _plan_from)
