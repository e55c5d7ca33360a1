"""Table 1 of Toman: the time that branch and bound reaches with plain rounding, and with the GA."""

from typing import Any

import numpy as np

from jaxperm import StudyResult

# Rounding, and then the GA, on the twelve of its twenty instances on which they differ.
_PUBLISHED = np.array(
    [
        [278, 69, 129, 61, 95, 150, 92, 128, 124, 457, 220, 61],
        [284, 70, 131, 65, 97, 160, 94, 127, 125, 455, 223, 62],
    ]
)
_PUBLISHED_INSTANCES = 20


def tables(study: StudyResult) -> dict[str, Any]:
    rows = []
    for instance, own in study.by_instance.items():
        bounds = [run.result().lower_bound or 0 for runs in own.values() for run in runs]
        times = {name: float(np.mean([run.front[0, 0] for run in runs])) for name, runs in own.items()}
        rows.append({"instance": instance, **times, "lower_bound": max(bounds)})
    counts = [_against_rounding("the published GA", _PUBLISHED, _PUBLISHED_INSTANCES)]
    for name in ("paper", "default"):
        pairs = np.array([[row["rounding"], row[name]] for row in rows if {"rounding", name} <= row.keys()])
        counts.append(_against_rounding(name, pairs.reshape(-1, 2).T, len(pairs)))
    return {"Against rounding": counts, "Table 1": rows}


def _against_rounding(name: str, times: Any, instances: int) -> dict[str, Any]:
    rounding, other = times
    better, worse = (other < rounding).sum(), (other > rounding).sum()
    counts = {"better": better, "equal": instances - better - worse, "worse": worse}
    return {"method": name, **counts, "gap_percent": 100 * (other / rounding - 1).sum() / max(instances, 1)}
