"""Tables 2 to 6 of Michalak, with the published figures beside ours."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from jaxperm import StudyResult, plot

# Table 2, in millions: the raw score, and then the success rate.
_HYPERVOLUMES = {
    "50-1": (4.6143, 5.2143),
    "50-2": (55.699, 56.312),
    "50-5": (52.817, 54.063),
    "100-1": (463.10, 720.57),
    "100-4": (457.08, 527.46),
    "100-10": (395.48, 510.09),
    "500-1": (20.798, 21.406),
    "500-20": (3345.7, 3577.5),
    "500-50": (11501, 9089),
    "1000-1": (101.67, 100.16),
    "1000-40": (27972, 26013),
    "1000-100": (113030, 109490),
}
_OPERATORS = {
    "crossovers": ("cx", "lox", "mox", "nwox", "obx", "ox", "pbx", "pmx", "ppx", "uniform-pmx"),
    "mutations": ("displacement", "insertion", "inversion", "scramble", "transpose"),
}
_MEANS = {
    ("Table 3", "raw-score", "crossovers"):
        (16428, 9440.5, 10936.4, 11058.3, 14611.1, 1246.9, 15778.7, 5010.4, 13373.9, 2028.4),
    ("Table 4", "raw-score", "mutations"): (98.9, 279.9, 45.4, 65.1, 85.5),
    ("Table 5", "success-rate", "crossovers"):
        (1.357, 1.288, 1.286, 1.291, 1.431, 0.399, 1.436, 1.015, 1.264, 0.587),
    ("Table 6", "success-rate", "mutations"): (0.065, 0.119, 0.047, 0.052, 0.079),
}  # fmt: skip


def tables(study: StudyResult) -> dict[str, Any]:
    scores = {
        f"{title}, {kind} under the {rule}": _scores(study, rule, kind, means)
        for (title, rule, kind), means in _MEANS.items()
    }
    figure = Figure(figsize=(7, 5), layout="constrained")
    last = list(_of_the_paper(study).values())[-1]
    plot.operator_shares(last["success-rate"][0].result(), ax=figure.add_subplot())
    return {"Table 2": _hypervolumes(study), **scores, "Figure 1, on the last instance": figure}


def _of_the_paper(study: StudyResult) -> dict[str, Any]:
    return {name: own for name, own in study.by_instance.items() if name in _HYPERVOLUMES}


def _hypervolumes(study: StudyResult) -> list[dict[str, Any]]:
    """The paper names no distribution of values, so only ratios can be compared."""
    means = {
        (row["instance"], row["configuration"]): row["mean"]
        for row in study.summary
        if row["measure"] == "hypervolume"
    }
    rows = []
    for name, own in _of_the_paper(study).items():
        volumes = {configuration: means[name, configuration] for configuration in own}
        ratios = {
            f"{one} over raw-score": round(volumes[one] / volumes["raw-score"], 3)
            for one in own
            if one != "raw-score"
        }
        raw, rate = _HYPERVOLUMES[name]
        rows.append({"instance": name, **volumes, "published ratio": round(rate / raw, 3), **ratios})
    return rows


def _scores(study: StudyResult, rule: str, kind: str, published: tuple[float, ...]) -> list[dict[str, Any]]:
    names, rows = _OPERATORS[kind], {}
    for instance, own in study.by_instance.items():
        tallies = [run.result().operators[kind] for run in own[rule]]
        rows[instance] = np.mean(
            [[_score(one[name], rule, kind) for name in names] for one in tallies], axis=0
        )
    groups = {
        "mean with one fire": [name for name in _of_the_paper(study) if name.endswith("-1")],
        "mean with several": [name for name in _of_the_paper(study) if not name.endswith("-1")],
        "mean": list(_of_the_paper(study)),
    }
    rows |= {label: np.mean([rows[name] for name in own], axis=0) for label, own in groups.items() if own}
    rows["published mean"] = np.array(published)
    digits = 1 if rule == "raw-score" else 3
    return [
        {
            "instance": label,
            **{name: round(float(value), digits) for name, value in zip(names, row, strict=True)},
        }
        for label, row in rows.items()
    ]


def _score(tally: dict[str, int], rule: str, kind: str) -> float:
    """In the paper, one use of a crossover makes two children."""
    uses = tally["children"] / (2 if kind == "crossovers" else 1)
    return tally["improvements"] if rule == "raw-score" else tally["improvements"] / max(uses, 1)
