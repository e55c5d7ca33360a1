"""Tables 5.3 and 5.5 of Pažout, and the comparison of crossovers, with the published figures beside ours."""

from collections import defaultdict
from typing import Any

import numpy as np
from scipy.stats import rankdata

from jaxperm import StudyResult

# GMS-CO's mean and percentage of feasible runs; for ROADEF after 15 minutes.
_GMS_CO = {
    "E-n22-k4": (385.2, 100), "E-n23-k3": (572, 100), "E-n30-k3": (509, 100), "E-n33-k4": (844.06, 100),
    "E-n51-k5": (549.6, 100), "E-n76-k7": (719.8, 100), "E-n101-k8": (913.8, 100),
    "X-n143-k7": (17444.2, 100), "X-n214-k11": (19268.6, 96), "X-n459-k26": (53925.6, 16),
    "X-n573-k30": (73719.1, 92), "X-n1001-k43": (203294.5, 8),
    "A_01": (1920, 100), "A_02": (4704.7, 100), "A_03": (879.4, 100), "A_05": (759.3, 100),
    "A_06": (775.7, 96), "A_07": (2274.8, 100), "A_08": (745.6, 100), "A_09": (1507, 100),
    "A_10": (3022.9, 100), "A_11": (497.7, 100), "A_12": (869, 100), "A_13": (2428.6, 100),
    "A_14": (2452.3, 50), "A_15": (2498.8, 40),
}  # fmt: skip
# One run of the author's solver for 60 s on one core, which prints whole numbers.
_GMS_CO_IN_A_MINUTE = {
    "E-n51-k5": 603, "E-n101-k8": 901, "X-n143-k7": 20117, "A_07": 2275, "A_09": 1507, "A_10": 3027,
}  # fmt: skip
# The percentage of feasible runs over all instances, on EVRP (Figure 5.5) and on ROADEF (Figure 5.2).
_FEASIBLE = {
    "aex": (28.82, 53.87), "apx": (77.53, 86.00), "cx": (73.88, 86.00), "erulx": (49.29, 39.73),
    "erx": (23.29, 40.00), "eulx": (52.94, 48.40), "hgrex": (0.24, 36.27), "hprox": (1.53, 39.07),
    "hrndx": (6.82, 55.87), "mpx": (35.41, 40.00), "nbx": (68.12, 83.73), "obx": (73.06, 83.73),
    "ox": (49.18, 53.47), "pbx": (48.71, 53.73), "rulx": (72.24, 82.40), "spx": (71.29, 56.60),
    "ulx": (72.24, 90.40), "universal-pmx": (69.53, 82.67),
}  # fmt: skip
_PROBLEMS = {"distance": "EVRP", "risk": "ROADEF"}


def tables(study: StudyResult) -> dict[str, Any]:
    found: dict[str, Any] = {}
    for at, (objective, problem) in enumerate(_PROBLEMS.items()):
        rows = [row for row in study.summary if row["measure"] == objective]
        found |= {problem: _by_instance(rows), f"Crossovers on {problem}": _by_crossover(rows, at)}
    return {title: rows for title, rows in found.items() if rows}


def _by_instance(summary: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """Gaps are to the thesis's specialist solver."""
    rows: dict[str, dict[str, Any]] = {}
    for row in summary:
        name, reference = row["configuration"], row["reference"]
        if name in ("paper", "gms-co", "default"):
            mean, feasible = _GMS_CO.get(row["instance"], (None, 0))
            gap = 100 * (mean / reference - 1) if mean else None
            published = {
                "specialist": reference,
                "GMS-CO_gap_percent": gap,
                "GMS-CO_feasible_percent": feasible,
                "GMS-CO_in_a_minute": _GMS_CO_IN_A_MINUTE.get(row["instance"]),
            }
            own = rows.setdefault(row["instance"], {"instance": row["instance"], **published})
            own |= {
                f"{name}_{key}": row[key] for key in ("mean", "deviation", "gap_percent", "feasible_percent")
            }
    return list(rows.values())


def _by_crossover(summary: list[dict[str, Any]], problem: int) -> list[dict[str, Any]]:
    own = defaultdict(list)
    for row in summary:
        if row["configuration"].startswith("only "):
            own[row["configuration"].removeprefix("only ")].append(row)
    feasible = {name: np.mean([row["feasible_percent"] for row in rows]) for name, rows in own.items()}
    gaps = {
        name: [row["gap_percent"] for row in rows if row["mean"] is not None] for name, rows in own.items()
    }
    published = dict(
        zip(_FEASIBLE, rankdata([-pair[problem] for pair in _FEASIBLE.values()], "min"), strict=True)
    )
    return [
        {
            "crossover": name,
            "feasible_percent": feasible[name],
            "gap_percent": np.mean(gaps[name]) if gaps[name] else None,
            "published_feasible_percent": _FEASIBLE[name][problem],
            "published_rank": published[name],
        }
        for name in sorted(own, key=lambda name: (-feasible[name], np.mean(gaps[name] or [0])))
    ]
