"""How quality, time, speed and memory depend on what a study varies, with fitted exponents."""

import statistics
from collections import defaultdict
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy import stats

from jaxperm._study._measures import Measures, gap
from jaxperm._study._results import StoredStudy, StudyInstance, StudyRun
from jaxperm._study._summary import measured
from jaxperm._study._tables import Table

QUANTITIES = (
    "value",
    "gap_percent",
    "seconds",
    "seconds_per_generation",
    "children_per_second",
    "peak_megabytes",
)
_LENGTH = "length"
# Instances that nobody varied show a trend only if their sizes differ by this factor.
_LEAST_SPAN = 2
Figures = dict[str, float | None]


class Curve(NamedTuple):
    """Runs that differ only in one setting, and in their seeds."""

    setting: str
    series: str
    points: dict[Any, list[Figures]]
    """The figures of the runs at each value of the setting."""

    @property
    def is_numeric(self) -> bool:
        return not any(isinstance(value, str) for value in self.points)

    def medians(self, quantity: str) -> dict[Any, float]:
        """Over the runs that have this quantity."""
        known = {
            value: [figure for run in runs if (figure := run[quantity]) is not None]
            for value, runs in self.points.items()
        }
        return {value: statistics.median(own) for value, own in known.items() if own}

    def exponent(self, quantity: str) -> tuple[float, float | None] | None:
        """The slope of the medians on logarithmic axes, and from three points on its standard error."""
        medians = self.medians(quantity)
        if not self.is_numeric or len(medians) < 2 or min(medians.values()) <= 0:
            return None
        fit = stats.linregress(np.log(list(medians)), np.log(list(medians.values())))
        return float(fit.slope), float(np.nan_to_num(fit.stderr)) if len(medians) > 2 else None


def curves_of(study: StoredStudy) -> list[Curve]:
    points: dict[tuple[str, str], dict[Any, list[Figures]]] = defaultdict(lambda: defaultdict(list))
    for measures, by_configuration in measured(study):
        reference, _ = measures.references().get(measures.decisive, (None, None))
        for run in (run for runs in by_configuration.values() for run in runs):
            figures = _figures(run, measures, reference)
            for setting, value, series in _places(study, run):
                points[setting, series][value].append(figures)
    return [
        Curve(*names, dict(sorted(own.items())))
        for names, own in points.items()
        if _is_a_scale(names[0], list(own))
    ]


def _figures(run: StudyRun, measures: Measures, reference: float | None) -> Figures:
    result = run._brief
    assert result
    value = measures.of(run.front).get(measures.decisive)
    excess = gap(value, reference, measures.directions[measures.decisive])
    figures = dict.fromkeys(QUANTITIES) | {
        "value": value,
        # What is only rounding must not decide an exponent.
        "gap_percent": excess and round(excess, 3),
        "seconds": result.seconds,
        "peak_megabytes": result.peak_bytes / 1e6 or None,
    }
    if result.history:
        # The first population is made in another way than the generations.
        first, last = result.history
        seconds, generations = last.seconds - first.seconds, last.generation - first.generation
        if seconds > 0 and generations > 0:
            figures["seconds_per_generation"] = seconds / generations
            figures["children_per_second"] = (last.evaluations - first.evaluations) / seconds
    return figures


def _places(study: StoredStudy, run: StudyRun) -> Iterator[tuple[str, Any, str]]:
    """For each setting that may vary: the run's value, and the name of its series."""
    instance = run.instance
    for setting, value in instance.varied.items():
        yield setting, value, f"{_name(instance.group, instance.varied, setting)}, {run.configuration}"
    if instance.length and not instance.varied:
        yield _LENGTH, instance.length, f"{instance.problem}, {run.configuration}"
    table, varied = study.varied.get(run.configuration, ("", {}))
    for setting, value in varied.items():
        yield setting, value, f"{_kind(instance)}, {_name(table, varied, setting)}"


def _name(table: str, varied: dict[str, Any], without: str = "") -> str:
    return " ".join([table, *(str(value) for setting, value in varied.items() if setting != without)])


def _kind(instance: StudyInstance) -> str:
    """The instances of a group count together, unless `vary` tells them apart."""
    return _name(instance.group, instance.varied)


def _is_a_scale(setting: str, values: list[Any]) -> bool:
    """Sizes, counts and limits are, and the device. Rates and names are only compared."""
    if len(values) < 2:
        return False
    if setting == _LENGTH:
        return bool(max(values) >= _LEAST_SPAN * min(values))
    kinds = (int, float) if setting == "stop.seconds" else (int,)
    return setting == "device" or all(type(value) in kinds and value > 0 for value in values)


def scaling_table(curves: list[Curve]) -> Table:
    rows = []
    for curve in curves:
        columns = [curve.medians(quantity) for quantity in QUANTITIES]
        for value, runs in curve.points.items():
            rows.append([curve.setting, curve.series, value, len(runs), *(own.get(value) for own in columns)])
    note = (
        "Medians over the runs. The value is that of the objective, or with several the hypervolume, and "
        "counts only feasible runs. Times leave out compiling. The peak is that of the process's main memory."
    )
    return Table("Scaling", ["setting", "series", "at", "runs", *QUANTITIES], rows, note)


def exponents_table(curves: list[Curve]) -> Table:
    rows = [
        [curve.setting, curve.series, quantity, *fit]
        for curve in curves
        for quantity in QUANTITIES
        if (fit := curve.exponent(quantity))
    ]
    note = "The quantity grows about as the setting to this power, by least squares on logarithmic axes."
    return Table("Exponents", ["setting", "series", "quantity", "exponent", "standard_error"], rows, note)
