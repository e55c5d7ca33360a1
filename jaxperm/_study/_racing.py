"""Races configurations over the same instances and seeds, and drops each once it has clearly lost."""

import statistics
from collections.abc import Sequence

import numpy as np

from jaxperm._model._result import Result
from jaxperm._study._bench import Bench
from jaxperm._study._measures import Points, gap, shared_corner
from jaxperm._study._plan import Entry
from jaxperm._study._rank_tests import signed_rank_p
from jaxperm._study._results import feasible_points
from jaxperm._study._variants import Variant
from jaxperm._support._errors import InputError
from jaxperm.pareto._indicators import hypervolume

Block = tuple[Entry, int]
"""An instance and a seed."""
# With fewer blocks, the test could never reach the level.
_FIRST_TEST, _LEVEL = 4, 0.1
_WIDEST_GAP, NOTHING_FEASIBLE = 100.0, 200.0


class Race:
    """A run's loss is its gap in percent to the first feasible run on its instance."""

    def __init__(self, bench: Bench) -> None:
        self._bench = bench
        self._yardsticks: dict[str, tuple[list[float], float]] = {}

    def losses(
        self, variants: Sequence[Variant], blocks: Sequence[Block], strictly: bool = False
    ) -> list[list[float]]:
        """A run that fails counts as infeasible, or with `strictly` raises an error."""
        jobs = [[entry.job(variant, seed) for entry, seed in blocks] for variant in variants]
        errors = self._bench.complete(job for row in jobs for job in row)
        for job in (job for row in jobs for job in row if strictly and job.key in errors):
            raise InputError(f"{job.label}: {errors[job.key]}")
        return [
            [
                NOTHING_FEASIBLE if job.key in errors else self._loss(entry, self._bench.result(job))
                for job, (entry, _) in zip(row, blocks, strict=True)
            ]
            for row in jobs
        ]

    def against(
        self, leader: list[float], variants: Sequence[Variant], blocks: Sequence[Block]
    ) -> list[list[float]]:
        """The losses of each on as many blocks as it lasted."""
        rows: list[list[float]] = [[] for _ in variants]
        living, done = list(range(len(variants))), 0
        while living and done < len(blocks):
            # Strides grow, so that a long race needs few tests and keeps the workers busy.
            stretch = blocks[done : done + (done // 2 if done else _FIRST_TEST)]
            for at, losses in zip(living, self.losses([variants[at] for at in living], stretch), strict=True):
                rows[at] += losses
            done += len(stretch)
            living = [
                at for at in living if signed_rank_p(np.subtract(rows[at], leader[:done]), "greater") > _LEVEL
            ]
        return rows

    def _loss(self, entry: Entry, result: Result) -> float:
        objectives = entry.objectives
        if not len(points := feasible_points(result.solutions, objectives)):
            return NOTHING_FEASIBLE
        if entry.name not in self._yardsticks:
            corner = shared_corner(points, objectives, entry.reference_point)
            self._yardsticks[entry.name] = corner, _worth(points, corner, objectives)
        corner, reference = self._yardsticks[entry.name]
        direction = "max" if len(objectives) > 1 else next(iter(objectives.values()))
        value = _worth(points, corner, objectives)
        # A reference of zero has no percentages, so the difference itself serves.
        loss = gap(value, reference, direction) if reference else gap(1 + value, 1, direction)
        return float(np.clip(loss or 0, -_WIDEST_GAP, _WIDEST_GAP))


def _worth(points: Points, corner: list[float], objectives: dict[str, str]) -> float:
    return (
        hypervolume(points, corner, list(objectives.values())) if len(objectives) > 1 else float(points[0, 0])
    )


def lead(losses: Sequence[float], leader: Sequence[float]) -> float:
    """By how much these are better on the blocks that they cover."""
    return statistics.fmean(leader[: len(losses)]) - statistics.fmean(losses)
