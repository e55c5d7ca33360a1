"""Finds the streets of an earlier plan among today's, whose numbers may have changed."""

from collections import defaultdict
from collections.abc import Mapping
from typing import Any

from ._checker import trips_in
from ._instance import Instance


def street_labels(instance: Instance) -> list[Any]:
    """The user's ids if each street to serve has its own, and otherwise the numbers of the required edges."""
    ids = [instance.street_ids[edge] for edge in instance.required] if instance.street_ids else []
    return ids if len(set(ids) - {""}) == len(instance.required) else list(range(len(instance.required)))


def listed_trips(instance: Instance, plan: Mapping[str, Any]) -> list[list[tuple[Any, int]]]:
    """The label of each service, and whether it is turned. A street is known by its ends."""
    labels, ends = street_labels(instance), instance.ends[instance.required].tolist()
    waiting = defaultdict(list)
    for task, pair in enumerate(ends):
        waiting[frozenset(pair)].append(task)

    def found(start: Any, end: Any, number: Any) -> tuple[Any, int]:
        way = [instance.labels.find(start), instance.labels.find(end)]
        if not (tasks := waiting[frozenset(way)]):
            return f"{start} to {end}", 0
        tasks.remove(task := number if number in tasks else tasks[0])
        return labels[task], int(way != ends[task] and not instance.one_way[instance.required[task]])

    return [[found(*service) for service in trip] for trip in trips_in(plan)]
