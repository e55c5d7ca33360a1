"""Adds up a plan in Python's own integers. It shares no code with the kernels."""

import math
from collections import Counter
from collections.abc import Iterator, Mapping
from typing import Any

from jaxperm import InputError, Verdict

from .._shared._units import in_user_units
from ..routing._route_checks import fleet_faults
from ._instance import TICKS, Instance


def trips_in(plan: Mapping[str, Any]) -> Any:
    trips: Any = plan.get("trips") if isinstance(plan, Mapping) else None
    if not _is_list(trips) or not all(
        _is_list(trip) and all(_is_list(step) and len(step) == 3 for step in trip) for trip in trips
    ):
        raise InputError('a plan must look like {"trips": [[[from, to, edge], ...], ...]}')
    return trips


def check_plan(instance: Instance, plan: Mapping[str, Any]) -> Verdict:
    """A service that names no required edge, or not its ends, is reported and left out."""
    trips = trips_in(plan)
    ends, one_way, costs, demands = (
        column[instance.required].tolist()
        for column in (instance.ends, instance.one_way, instance.whole_service_costs, instance.demands)
    )
    stop, ids = instance.stop_numbers.tolist(), instance.labels.ids
    faults, lengths, served = [], [], Counter[int]()
    for number, trip in enumerate(trips, 1):
        here, length, load = instance.depot, instance.whole_dumping_cost * bool(trip), []
        services = []
        for start, end, edge in trip:
            if type(edge) is not int or not 0 <= edge < len(ends):
                faults.append(
                    f"trip {number} serves edge {edge!r}, but required edges run from 0 to {len(ends) - 1}"
                )
                continue
            way: list[Any] = [instance.labels.find(start), instance.labels.find(end)]
            if way not in (ends[edge], ends[edge][::-1]):
                faults.append(
                    f"trip {number} serves edge {edge} from {start!r} to {end!r}, which are not its ends"
                )
                continue
            if one_way[edge] and way != ends[edge]:
                faults.append(
                    f"trip {number} serves edge {edge} from {start!r} to {end!r}, against its one way"
                )
            length += instance.distance(here, way[0]) + costs[edge]
            here, served[edge] = way[1], served[edge] + 1
            load.append(demands[edge])
            services.append((edge, stop[way[0]], stop[way[1]]))
        lengths.append(length + instance.distance(here, instance.depot))
        faults += [f"trip {number} {excess}" for excess in _excesses(instance, lengths[-1], services)]
        # Decimal demands that fill a vehicle exactly can add up to a hair more in binary.
        if (carried := math.fsum(load)) > instance.capacity + 2 * math.ulp(instance.capacity):
            faults.append(
                f"trip {number} carries {carried:.15g}, above the capacity of {instance.capacity:.15g}"
            )
    faults += [
        f"edge {edge} ({ids[u]!r}, {ids[v]!r}) is served {served[edge]} times"
        for edge, (u, v) in enumerate(ends)
        if served[edge] != 1
    ]
    faults += fleet_faults(sum(map(bool, trips)), instance.fleet)
    totals = {"cost": sum(lengths), "makespan": max(lengths, default=0)}
    return Verdict({name: in_user_units(whole, instance.scale) for name, whole in totals.items()}, faults)


def _excesses(instance: Instance, cost: int, services: list[tuple[int, int, int]]) -> Iterator[str]:
    """Takes the required edge of each service, and the stops at which it starts and ends."""
    if (longest := instance.whole_longest) is not None and cost > longest:
        yield f"costs {in_user_units(cost, instance.scale):.15g}, above the limit of {instance.longest:.15g}"
    if (most := instance.whole_most_minutes) is not None:
        here, ticks = 0, 0
        for edge, start, end in services:
            ticks += int(instance.times[here, start] + instance.whole_minutes[instance.required[edge]])
            here = end
        if (ticks := ticks + int(instance.times[here, 0])) > most:
            yield f"takes {ticks / TICKS:.15g} minutes, above the limit of {instance.most_minutes:.15g}"


def _is_list(value: Any) -> bool:
    return isinstance(value, list | tuple)
