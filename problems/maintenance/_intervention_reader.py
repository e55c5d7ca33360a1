"""Reads one intervention, and keeps of its tables only the periods in which it would be running."""

from itertools import chain
from typing import Any

import numpy as np
from jaxtyping import Bool, Int

from jaxperm import InputError
from jaxperm._files.json_stream import JsonStream
from jaxperm._support._errors import located

from ._instance import Decimals, Intervention, Risks, Workloads, allowed_starts
from ._json_values import MOST_PERIODS, known_key, members, reals, wholes
from ._risk_reader import Rows, risk_rows

_KEYS = ("tmax", "Delta", "workload", "risk")


def read_intervention(
    stream: JsonStream, name: str, resources: dict[str, int], ignored: list[str]
) -> Intervention:
    """Numbers any new resource in `resources`, since the file may list those later. Adds to `ignored`."""
    what, line = f"the intervention {name!r}", stream.line
    parts: dict[str, Any] = {}
    for spelt in stream.members(what):
        if (key := known_key(spelt, _KEYS)) in parts:
            raise stream.error(f"{what} has `{key}` twice")
        parts[key] = (
            list(risk_rows(stream, what)) if key == "risk" else stream.value(is_checked=key == "workload")
        )
    with located(f"{stream.path}, line {line}"):
        members(what, parts, *_KEYS)
        ignored += [key for key in parts if key not in _KEYS]
        (latest,) = wholes(f"tmax of {what}", [parts["tmax"]], 1, MOST_PERIODS)
        durations = wholes(f"Delta of {what}", parts["Delta"], 0)[:latest]
        if len(durations) < latest:
            raise InputError(
                f"{what} may start up to period {latest}, but its Delta has {len(durations)} entries"
            )
        return Intervention(
            name,
            durations,
            _workloads(what, parts["workload"], durations, resources),
            _risks(parts["risk"], durations),
        )


def _is_running(
    periods: Int[np.ndarray, "k"], starts: Int[np.ndarray, "k"], durations: Int[np.ndarray, "tmax"]
) -> Bool[np.ndarray, "k"]:
    return (
        (starts < len(durations))
        & (starts <= periods)
        & (periods < starts + durations.take(starts, mode="clip"))
    )


def _risks(table: list[Rows], durations: Int[np.ndarray, "tmax"]) -> Risks:
    periods, starts, sizes = (
        np.concatenate([np.zeros(0, np.int32), *(rows[at] for rows in table)]) for at in range(3)
    )
    kept, values = _is_running(periods, starts, durations), Decimals.joined([rows.values for rows in table])
    offsets = np.hstack([0, np.cumsum(sizes[kept])]).astype(np.uint32)
    return Risks(
        periods[kept].astype(np.int16),
        starts[kept].astype(np.int16),
        offsets,
        values if kept.all() else Decimals.of(values.at(kept.repeat(sizes))),
    )


def _workloads(
    owner: str, given: Any, durations: Int[np.ndarray, "tmax"], resources: dict[str, int]
) -> Workloads:
    columns: list[list[Any]] = [[np.zeros(0, np.int32)] * 4]
    for resource, table in members(f"the workload of {owner}", given).items():
        what = f"the workload of {owner} on {resource!r}"
        rows = list(members(what, table).values())
        for period in (period for period, row in table.items() if not isinstance(row, dict)):
            members(f"{what} in period {period:.20}", table[period])
        periods = (wholes(f"{what}, among its periods,", list(table), 1) - 1).repeat(
            np.array(list(map(len, rows)), int)
        )
        starts = wholes(f"{what}, among its starts,", list(chain.from_iterable(rows)), 1) - 1
        amounts = reals(what, [amount for row in rows for amount in row.values()], 0)
        columns.append(
            [np.full(len(starts), resources.setdefault(resource, len(resources))), periods, starts, amounts]
        )
    numbers, periods, starts, amounts = map(np.concatenate, zip(*columns, strict=True))
    kept = _is_running(periods, starts, durations) & (amounts > 0)
    numbers, periods, starts = (column[kept].astype(np.int16) for column in (numbers, periods, starts))
    return Workloads(numbers, periods, starts, Decimals.of(amounts[kept].astype(float)))


def require_complete(intervention: Intervention, scenarios: Int[np.ndarray, "T"]) -> None:
    """Every allowed start needs a risk for each scenario of each period that the work then lasts."""
    what, risks, horizon = f"the intervention {intervention.name!r}", intervention.risks, len(scenarios)
    allowed, periods = allowed_starts(intervention, horizon), np.arange(horizon)
    if not allowed.any():
        raise InputError(f"{what} would last beyond period {horizon}, whenever it started")
    sizes, inside = np.full((len(intervention.durations), horizon), -1), risks.periods < horizon
    sizes[risks.starts[inside], risks.periods[inside]] = np.diff(risks.offsets)[inside]
    starts = np.flatnonzero(allowed)[:, None]
    is_wrong = _is_running(periods[None], starts, intervention.durations) & (
        sizes[allowed.nonzero()] != scenarios[None]
    )
    for row, period in np.argwhere(is_wrong):
        start = starts[row, 0]
        place = f"for period {period + 1} when it starts in period {start + 1}"
        if (size := sizes[start, period]) < 0:
            raise InputError(f"{what} has no risk {place}")
        raise InputError(
            f"{what} has {size} risks {place}, but that period has {scenarios[period]} scenarios"
        )
