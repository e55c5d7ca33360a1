"""A study as its folder holds it."""

import dataclasses
import os
from collections import defaultdict
from collections.abc import Collection, Iterable
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import numpy as np
from jaxtyping import Float

from jaxperm._files.documents import built
from jaxperm._model._result import Result, Solution
from jaxperm._study._folder import Folder
from jaxperm._support._errors import InputError, real_number, require_directions
from jaxperm._support._types import AnyPath


@dataclass(frozen=True)
class StudyInstance:
    name: str
    group: str
    objectives: dict[str, str]
    """All that any configuration searches, with their directions."""
    best_known: dict[str, float]
    reference_point: dict[str, float]
    """As far as the study gives it."""
    problem: str = ""
    length: int = 0
    """That of its longest sequence, or 0 if that is not known."""
    varied: dict[str, Any] = field(default_factory=dict)
    """The values that it has from its group's `vary`."""

    def __post_init__(self) -> None:
        require_directions(self.objectives.values())
        for name, value in (*self.best_known.items(), *self.reference_point.items()):
            real_number(name, value)


@dataclass(frozen=True)
class StudyRun:
    instance: StudyInstance
    configuration: str
    seed: int
    file: Path
    error: str | None
    """Why it has no result, if it has none."""
    _brief: Result | None = field(repr=False, compare=False)
    """Without plans and with only the ends of its history, as those of all runs may not fit in memory."""

    def result(self) -> Result:
        """Reads the run's file."""
        return Result.load(self.file)

    @cached_property
    def front(self) -> Float[np.ndarray, "points M"]:
        """The instance's objectives for each feasible solution. Empty if there is none."""
        return feasible_points(self._brief.solutions if self._brief else (), self.instance.objectives)


def feasible_points(solutions: Iterable[Solution], names: Collection[str]) -> Float[np.ndarray, "points M"]:
    rows = [[one.objectives.get(name) for name in names] for one in solutions if one.feasible]
    points = np.array(rows, float).reshape(len(rows), len(names))
    return points[np.isfinite(points).all(axis=1)]


@dataclass(frozen=True)
class StoredStudy:
    folder: Path
    """Where the runs, the tables and the report are."""
    title: str
    """That of the report."""
    configurations: dict[str, Any] = field(repr=False)
    """The settings of each, as the study gives them."""
    baseline: str | None
    """The configuration with which the others are compared."""
    runs: tuple[StudyRun, ...] = field(repr=False)
    """One for each instance, configuration and seed."""
    varied: dict[str, tuple[str, dict[str, Any]]] = field(default_factory=dict, repr=False)
    """For each configuration that `vary` made: the name of its table, and its values."""

    @cached_property
    def by_instance(self) -> dict[str, dict[str, list[StudyRun]]]:
        """The runs that have a result, by the names of their instance and their configuration."""
        table: dict[str, dict[str, list[StudyRun]]] = defaultdict(dict)
        for run in self.runs:
            if run.error is None:
                table[run.instance.name].setdefault(run.configuration, []).append(run)
        return dict(table)

    @classmethod
    def load(cls, folder: AnyPath) -> Self:
        """Reads a study's `folder`. Needs neither the study file nor the instances."""
        store = Folder(Path(folder))
        index, place = store.index(), store.index_file
        try:
            instances = [built(StudyInstance, entry, f"{place}: an instance") for entry in index["instances"]]
            by_name = {instance.name: instance for instance in instances}
            runs = tuple(_run(store, by_name[entry["instance"]], entry) for entry in index["runs"])
            varied = {name: (table, dict(own)) for name, (table, own) in index.get("varied", {}).items()}
            return cls(store.path, index["title"], index["configurations"], index["baseline"], runs, varied)
        except InputError:
            raise
        except (LookupError, TypeError, AttributeError, ValueError) as error:
            raise InputError(
                f"{place}: this is damaged ({error!r}). Run the study again to renew it"
            ) from error


def _run(store: Folder, instance: StudyInstance, entry: dict[str, Any]) -> StudyRun:
    if not (isinstance(entry["configuration"], str) and isinstance(entry["seed"], int)):
        raise TypeError(
            f"a run has the configuration {entry['configuration']!r:.40}, and the seed {entry['seed']!r:.40}"
        )
    file = store.run_file(Path(entry["key"]).name)
    if error := entry["error"] or (None if os.path.lexists(file) else "not run yet"):
        return StudyRun(instance, entry["configuration"], entry["seed"], file, error, None)
    if not instance.objectives:
        raise KeyError("objectives")
    whole = Result.load(file)
    solutions = tuple(dataclasses.replace(one, plan={}, sequence=()) for one in whole.solutions)
    brief = dataclasses.replace(whole, solutions=solutions, history=whole.history[:1] + whole.history[-1:])
    return StudyRun(instance, entry["configuration"], entry["seed"], file, None, brief)
