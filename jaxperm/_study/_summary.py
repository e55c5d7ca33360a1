"""The tables of a study: for each run, each point, each instance and each configuration."""

import statistics
from collections import defaultdict
from collections.abc import Iterator
from itertools import chain
from typing import Any

from jaxperm._model._result import settings_in_use
from jaxperm._study._measures import HYPERVOLUME, Measures, gap
from jaxperm._study._results import StoredStudy, StudyRun
from jaxperm._study._settings import leaves
from jaxperm._study._tables import Table

_KEYS = ("instance", "configuration", "seed")
_SETTINGS = ("algorithm", "stop", "repair")
_EFFORT = ("generations", "evaluations", "seconds", "stop_reason", "optimal")


def measured(study: StoredStudy) -> Iterator[tuple[Measures, dict[str, list[StudyRun]]]]:
    for by_configuration in study.by_instance.values():
        yield Measures(chain(*by_configuration.values())), by_configuration


def runs_table(study: StoredStudy) -> Table:
    measures = {own.instance.name: own for own, _ in measured(study)}
    names = list(dict.fromkeys(name for run in study.runs for name in run.instance.objectives))
    rows = []
    for run in study.runs:
        result, values = run._brief, {} if run.error else measures[run.instance.name].of(run.front)
        effort = [getattr(result, name, None) for name in _EFFORT]
        rows.append(
            [run.instance.name, run.configuration, run.seed, result and result.feasible, len(run.front)]
            + [values.get(name) for name in (*names, HYPERVOLUME)]
            + [
                *effort,
                result and result.versions.get("jaxperm"),
                result and f"runs/{run.file.name}",
                run.error,
            ]
        )
    best = (f"best_{name}" for name in names)
    return Table(
        "Runs", [*_KEYS, "feasible", "points", *best, HYPERVOLUME, *_EFFORT, "version", "file", "error"], rows
    )


def fronts_table(study: StoredStudy) -> Table:
    rows = [
        [run.instance.name, run.configuration, run.seed, number, name, value]
        for run in study.runs
        for number, point in enumerate(run.front.tolist(), 1)
        for name, value in zip(run.instance.objectives, point, strict=True)
    ]
    return Table("Fronts", [*_KEYS, "point", "objective", "value"], rows)


def summary_table(study: StoredStudy) -> Table:
    rows: list[list[Any]] = []
    for measures, by_configuration in measured(study):
        references = measures.references()
        found = {name: [measures.of(run.front) for run in runs] for name, runs in by_configuration.items()}
        for name, direction in measures.directions.items():
            reference, source = references.get(name, (None, None))
            for configuration, runs in found.items():
                values = [own[name] for own in runs if own]
                best, mean, deviation = _statistics(values, direction)
                names = measures.instance.name, name, configuration
                counts, excess = (len(runs), 100 * len(values) / len(runs)), gap(mean, reference, direction)
                rows.append([*names, *counts, best, mean, deviation, excess, reference, source])
    columns = ["instance", "measure", "configuration", "runs", "feasible_percent"]
    columns += ["best", "mean", "deviation", "gap_percent", "reference", "source"]
    note = "Values are over the feasible runs. The gap is that of the mean, and positive if it is worse."
    return Table("Summary", columns, rows, note)


def _statistics(values: list[float], direction: str) -> tuple[float | None, ...]:
    if not values:
        return None, None, None
    best = min(values) if direction == "min" else max(values)
    return best, statistics.fmean(values), statistics.stdev(values) if len(values) > 1 else None


def overview_table(summary: Table) -> Table:
    rows_of = defaultdict(list)
    for row in summary.records():
        rows_of[row["measure"], row["configuration"]].append(row)
    rows = []
    for key, own in rows_of.items():
        gaps = [row["gap_percent"] for row in own if row["gap_percent"] is not None]
        runs = sum(row["runs"] for row in own)
        feasible = sum(row["feasible_percent"] * row["runs"] for row in own) / runs
        rows.append([*key, len(own), runs, feasible, statistics.fmean(gaps) if gaps else None])
    columns = ["measure", "configuration", "instances", "runs", "feasible_percent", "gap_percent"]
    return Table("Overview", columns, rows, "The gap is the mean over the instances that have one.")


def corners_table(study: StoredStudy) -> Table:
    rows = [
        [measures.instance.name, name, value]
        for measures, _ in measured(study)
        for name, value in zip(measures.instance.objectives, measures.corner, strict=False)
    ]
    note = "All hypervolumes on an instance share its point."
    return Table("Reference points", ["instance", "objective", "value"], rows, note)


def settings_table(study: StoredStudy) -> Table:
    """Sizes that nobody chose can differ from one instance to the next."""
    values: dict[tuple[str, str], dict[str, None]] = defaultdict(dict)
    for run in study.runs:
        ran = run._brief.configuration | {"algorithm": settings_in_use(run._brief)} if run._brief else {}
        for keys, value in leaves({part: ran[part] for part in _SETTINGS if part in ran}).items():
            shown = "+".join(map(str, value)) or "none" if isinstance(value, list) else str(value)
            values[".".join(keys).removeprefix("algorithm."), run.configuration][shown] = None
    configurations = list(dict.fromkeys(run.configuration for run in study.runs))
    rows = [
        [setting, *(", ".join(values.get((setting, name), ())) or None for name in configurations)]
        for setting in dict.fromkeys(setting for setting, _ in values)
    ]
    note = (
        "What really ran. Several values mean that the runs differ, and none that the setting has no effect."
    )
    return Table("Settings", ["setting", *configurations], rows, note)


def failures_table(study: StoredStudy) -> Table:
    rows = [[run.instance.name, run.configuration, run.seed, run.error] for run in study.runs if run.error]
    return Table("Failed runs", [*_KEYS, "error"], rows, "The other tables leave these out.")
