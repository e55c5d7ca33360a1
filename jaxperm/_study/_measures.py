"""How good each run on one instance is, in numbers that can be compared between its configurations."""

from collections.abc import Iterable

import numpy as np
from jaxtyping import Float

from jaxperm._study._results import StudyRun
from jaxperm.pareto._indicators import hypervolume

HYPERVOLUME = "hypervolume"
# Beyond the worst points, so that the ends of a front count too.
_MARGIN = 0.1
Points = Float[np.ndarray, "points M"]


def gap(value: float | None, reference: float | None, direction: str) -> float | None:
    """In percent, and positive if the value is worse."""
    if value is None or reference is None or (reference == 0 and value != 0):
        return None
    return 100 * (value - reference) / (abs(reference) or 1) * (1 if direction == "min" else -1) + 0.0


def shared_corner(points: Points, objectives: dict[str, str], given: dict[str, float]) -> list[float]:
    """A reference point for the hypervolume of any front among these points."""
    corner = []
    for (name, direction), column in zip(objectives.items(), points.T, strict=True):
        margin = _MARGIN * (np.ptp(column) or abs(column[0]) or 1)
        corner.append(given.get(name, column.max() + margin if direction == "min" else column.min() - margin))
    return list(map(float, corner))


class Measures:
    def __init__(self, runs: Iterable[StudyRun]) -> None:
        runs = list(runs)
        self.instance, self._points = runs[0].instance, np.concatenate([run.front for run in runs])
        objectives = self.instance.objectives
        self._has_fronts = len(objectives) > 1
        self.corner: list[float] = []
        if self._has_fronts and len(self._points):
            self.corner = shared_corner(self._points, objectives, self.instance.reference_point)
        self.directions = objectives | ({HYPERVOLUME: "max"} if self._has_fronts else {})

    def of(self, front: Points) -> dict[str, float]:
        """The best value of each objective, and with several the hypervolume. Empty if there is no point."""
        objectives = self.instance.objectives
        if not len(front):
            return {}
        values = {
            name: float(column.min() if direction == "min" else column.max())
            for (name, direction), column in zip(objectives.items(), front.T, strict=True)
        }
        if self._has_fronts:
            values[HYPERVOLUME] = hypervolume(front, self.corner, list(objectives.values()))
        return values

    def references(self) -> dict[str, tuple[float, str]]:
        """What gaps are measured against, and where that comes from."""
        found = {name: (value, "all runs") for name, value in self.of(self._points).items()}
        return found | {name: (value, "best known") for name, value in self.instance.best_known.items()}

    @property
    def decisive(self) -> str:
        """The measure by which runs are ranked."""
        return list(self.directions)[-1]

    def loss(self, run: StudyRun) -> float:
        """Smaller is better, and a run with nothing feasible is last."""
        sign = 1 if self.directions[self.decisive] == "min" else -1
        return sign * self.of(run.front)[self.decisive] if len(run.front) else np.inf
