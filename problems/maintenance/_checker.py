"""Scores a schedule from the numbers as they were read. It shares no code with the kernels."""

import math
from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np

from jaxperm import InputError, Verdict

from ._instance import TOLERANCE, Instance


def check_plan(instance: Instance, plan: Mapping[str, Any]) -> Verdict:
    starts, faults = _starts(instance, plan)
    risk = [np.zeros(scenarios) for scenarios in instance.scenarios]
    usage = np.zeros_like(instance.most)
    running = np.zeros((len(instance.interventions), instance.periods), bool)
    for number, start in starts.items():
        _, durations, workloads, risks = instance.interventions[number]
        running[number, start : start + durations[start]] = True
        rows = np.flatnonzero(workloads.starts == start)
        usage[workloads.periods[rows], workloads.resources[rows]] += workloads.amounts.at(rows)
        for row in np.flatnonzero(risks.starts == start):
            risk[risks.periods[row]] += risks.values.at(slice(*risks.offsets[row : row + 2]))
    for side, limits, is_beyond in (
        ("above its max", instance.most, usage > instance.most + TOLERANCE),
        ("below its min", instance.least, usage < instance.least - TOLERANCE),
    ):
        faults += [
            f"in period {period + 1}, {usage[period, resource]:.9g} of {instance.resources[resource]!r} "
            f"is used, {side} of {limits[period, resource]:.9g}"
            for period, resource in np.argwhere(is_beyond)
        ]
    for name, one, other, season in instance.exclusions:
        names = " and ".join(repr(instance.interventions[number].name) for number in (one, other))
        overlap = np.flatnonzero(running[one] & running[other] & instance.seasons[season])
        faults += [
            f"{names} both run in period {period + 1}, against the exclusion {name!r}"
            for period in overlap[:1]
        ]
    means = np.array([values.mean() for values in risk])
    quantiles = np.array([np.sort(values)[math.ceil(len(values) * instance.quantile) - 1] for values in risk])
    excess = np.maximum(quantiles - means, 0).mean()
    return Verdict({"risk": float(instance.alpha * means.mean() + (1 - instance.alpha) * excess)}, faults)


def _starts(instance: Instance, plan: Mapping[str, Any]) -> tuple[dict[int, int], list[str]]:
    """Those that can be scored, and why the others cannot."""
    given = plan.get("starts") if isinstance(plan, Mapping) else None
    if not isinstance(given, Mapping):
        raise InputError('a plan must look like {"starts": {"Intervention_1": 3, ...}}')
    known = {intervention.name for intervention in instance.interventions}
    starts, faults = {}, [f"there is no intervention {name!r}" for name in given if name not in known]
    for number, (name, durations, _, _) in enumerate(instance.interventions):
        start: Any = given.get(name)
        if start is None:
            faults.append(f"{name!r} has no start")
        elif (
            isinstance(start, bool)
            or not isinstance(start, Real)
            or start not in range(1, len(durations) + 1)
        ):
            faults.append(
                f"{name!r} starts at {start!r}, but must start in a period from 1 to {len(durations)}"
            )
        elif (end := (first := int(float(start)) - 1) + durations[first]) > instance.periods:
            faults.append(f"{name!r} lasts until period {end}, but there are only {instance.periods}")
        else:
            starts[number] = first
    return starts, faults
