"""Scores a plan in Python's whole numbers. It shares no code with the search."""

import math
from collections import Counter, defaultdict
from collections.abc import Mapping
from typing import Any

from jaxperm import InputError, Verdict

from ._instance import NO_ROAD, Instance

_KEYS = ("fleet", "municipality", "vehicles")


def check_plan(instance: Instance, plan: Any) -> Verdict:
    entries = plan.get("assignments") if isinstance(plan, Mapping) else None
    if not isinstance(entries, list) or not all(
        isinstance(e, Mapping) and e.keys() >= {*_KEYS} for e in entries
    ):
        raise InputError(
            'a plan looks like {"assignments": [{"fleet": "F1", "municipality": "M2", "vehicles": 3}]}'
        )
    faults, used, convoys = [], Counter[int](), defaultdict(list)
    for name, place, number in ([entry[key] for key in _KEYS] for entry in entries):
        fleet, town = instance.fleets.find(name), instance.municipalities.find(place)
        if fleet is None or town is None:
            faults.append(
                f"there is no fleet {name!r}" if fleet is None else f"there is no municipality {place!r}"
            )
        elif isinstance(number, bool) or not isinstance(number, int | float) or number < 0 or number % 1 != 0:
            faults.append(f"{name!r} sends {number!r} vehicles to {place!r}, which is not a count")
        elif number and instance.travel[fleet, town] == NO_ROAD:
            faults.append(f"{name!r} cannot reach {place!r}")
        elif number:
            used[fleet] += int(number)
            convoys[town].append(
                (int(instance.travel[fleet, town]), int(number) * int(instance.capacities[fleet]))
            )
    for fleet, number in used.items():
        if number > instance.vehicles[fleet]:
            faults.append(
                f"{instance.fleets.ids[fleet]!r} sends {number} vehicles, but has {instance.vehicles[fleet]}"
            )
    times: list[float] = [0]
    for town, people in enumerate(instance.people.tolist()):
        if people and not convoys[town]:
            faults.append(f"no vehicle goes to {instance.municipalities.ids[town]!r}")
            times.append(math.inf)
        elif people:
            times.append(last_delivery(people, int(instance.refuge_times[town]), convoys[town]))
    return Verdict({"time": instance.minutes(max(times))}, faults)


def last_delivery(people: int, refuge_time: int, convoys: list[tuple[int, int]]) -> int:
    """Each convoy has a travel time and its seats. It delivers after one way, and then every round trip."""
    early, late = 0, convoys[0][0] + 2 * refuge_time * people
    while early < late:
        time = (early + late) // 2
        firsts = ((travel + refuge_time, seats) for travel, seats in convoys)
        safe = sum(
            seats * (1 + (time - first) // (2 * refuge_time)) for first, seats in firsts if first <= time
        )
        early, late = (early, time) if safe >= people else (time + 1, late)
    return late
