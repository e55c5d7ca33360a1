"""Figure 1, and Tables 1 and 2 of Peña, Moukrim and Serairi, with the published figures beside ours."""

from collections import defaultdict
from typing import Any

import moocore
import numpy as np
from jaxperm.problems.assets import normalised_hypervolumes
from matplotlib.figure import Figure

from jaxperm import StudyResult

_GROUPS = ("n30", "n40", "n50", "n60")
_TABLE_1 = {
    "operators asset-penalization single-change": (73.2, 70.2, 67.4, 66.2),
    "operators asset-penalization fixed-multi-change": (78.0, 73.0, 70.1, 65.9),
    "operators assignment-penalization single-change": (74.1, 70.5, 69.1, 68.0),
    "operators assignment-penalization fixed-multi-change": (77.7, 73.4, 71.9, 67.4),
    "epsilon": (82.3, 78.5, 68.7, 54.4),
}
# The means of Table 2, as far as we could read them.
_TABLE_2 = {
    "plain": (77.6, 73.5, 72.2, 67.8),
    "adaptive": (None, None, None, 69.7),
    "local-search": (None, None, None, 78.3),
    "epsilon": (None, None, None, 56.4),
    "paper": (None,) * 4,
    "default": (None,) * 4,
}
_JOINT = "all runs"
Volumes = dict[tuple[str, str], list[list[float]]]
"""For each configuration and group, a row of percentages for each instance, with one for each seed."""


def tables(study: StudyResult) -> dict[str, Any]:
    volumes: Volumes = defaultdict(list)
    for own in study.by_instance.values():
        runs = [run for runs in own.values() for run in runs]
        joint = moocore.filter_dominated(np.concatenate([run.front for run in runs]), maximise=[True, False])
        *shares, best = (
            100 * share for share in normalised_hypervolumes([*(run.front for run in runs), joint])
        )
        volumes[_JOINT, runs[0].instance.group].append([best])
        for name in own:
            mine = [share for run, share in zip(runs, shares, strict=True) if run.configuration == name]
            volumes[name, runs[0].instance.group].append(mine)
    curve = _curve(volumes)
    figure = Figure(figsize=(6, 4), layout="constrained")
    ax = figure.add_subplot(xlabel="mutation rate", ylabel="gap to the front of all runs, %")
    ax.plot([row["mutation_rate"] for row in curve], [row["gap_percent"] for row in curve], "o-")
    compared = {"Table 1": _beside(volumes, _TABLE_1), "Table 2": _beside(volumes, _TABLE_2)}
    return ({"Figure 1": figure, "Mutation rate": curve} if curve else {}) | compared


def _curve(volumes: Volumes) -> list[dict[str, float]]:
    gaps: dict[float, list[Any]] = defaultdict(list)
    for (name, group), rows in volumes.items():
        if name.startswith("rate "):
            pairs = zip(rows, volumes[_JOINT, group], strict=False)
            gaps[float(name.split()[1])] += [100 * (1 - np.mean(own) / best) for own, (best,) in pairs]
    return [{"mutation_rate": rate, "gap_percent": float(np.mean(own))} for rate, own in gaps.items()]


def _beside(volumes: Volumes, published: dict[str, Any]) -> list[dict[str, Any]]:
    return [
        {
            "configuration": name.removeprefix("operators "),
            "assets": int(group[1:]),
            "best_percent": np.mean(list(map(max, rows))),
            "mean_percent": np.mean(list(map(np.mean, rows))),
            "published_mean_percent": theirs,
        }
        for name, figures in published.items()
        for group, theirs in zip(_GROUPS, figures, strict=True)
        if (rows := volumes.get((name, group)))
    ]
