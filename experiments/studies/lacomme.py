"""Table 3 of Lacomme, Prins and Sevaux, with their figures below ours."""

from typing import Any

import numpy as np
from jaxperm.problems.carp import distance_to_front

from jaxperm import StudyResult

_COLUMNS = (
    "points",
    "left_cost_percent",
    "optimal",
    "left_makespan_percent",
    "right_cost_percent",
    "right_makespan_percent",
    "at_bound",
    "measure",
    "normalised",
)
_COUNTS = ("optimal", "at_bound")
_PUBLISHED = {
    "MO1": (3.87, 3.81, 5, 77.02, 15.44, 29.64, 9, None, None),
    "MO2": (3.52, 0.47, 17, 57.58, 12.70, 30.43, 7, -18.15, -4.62),
    "MO3": (3.78, 3.40, 5, 66.85, 15.14, 24.97, 11, -5.56, -1.74),
    "MO4": (3.26, 0.56, 16, 46.35, 9.72, 22.07, 11, -22.82, -6.48),
    "MO5": (4.35, 10.15, 2, 71.14, 20.42, 31.98, 0, 35.41, 7.36),
    "MO6": (3.61, 0.36, 16, 47.87, 10.53, 19.57, 10, -26.17, -6.47),
}


def tables(study: StudyResult) -> dict[str, Any]:
    rows: list[dict[str, Any]] = []
    for name in study.configurations:
        each = [_measures(own, name) for own in study.by_instance.values() if {name, "MO1"} <= own.keys()]
        if each:
            cells = {
                column: round(sum(values) if column in _COUNTS else np.mean(values), 2)
                for column, values in zip(_COLUMNS, np.transpose(each), strict=True)
            }
            rows.append({"protocol": name, "source": "jaxperm", "files": len(each), **cells})
        if name in _PUBLISHED:
            cells = dict(zip(_COLUMNS, _PUBLISHED[name], strict=True))
            rows.append({"protocol": name, "source": "published", "files": 23, **cells})
    return {"Table 3": rows}


def _measures(runs: dict[str, list[Any]], name: str) -> Any:
    """Means over the seeds. Left is the cheapest plan of a front, and right the quickest."""
    rows = []
    for run, reference in zip(runs[name], runs["MO1"], strict=False):
        bounds = [run.instance.best_known[objective] for objective in ("cost", "makespan")]
        left, right = 100 * (run.front[[0, -1]] / bounds - 1)
        distances = [
            distance_to_front(run.front, reference.front, normalised) for normalised in (False, True)
        ]
        rows.append([len(run.front), left[0], left[0] == 0, left[1], *right, right[1] == 0, *distances])
    return np.mean(rows, axis=0)
