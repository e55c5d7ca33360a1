"""Reads the JSON files of the ROADEF 2020 challenge in one pass. Their keys may come in any order."""

import warnings
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any

import numpy as np
from jaxtyping import Bool, Float

from jaxperm import InputError
from jaxperm._files.ignored import report_ignored
from jaxperm._files.json_stream import JsonStream
from jaxperm._support._errors import located
from jaxperm._support._types import AnyPath

from ._instance import TOLERANCE, Exclusion, Instance, Intervention
from ._intervention_reader import read_intervention, require_complete
from ._json_values import MOST_PERIODS, MOST_SCENARIOS, known_key, members, reals, wholes

_TABLES = ("Resources", "Seasons", "Interventions", "Exclusions")
_REQUIRED = ("Resources", "Interventions", "T", "Scenarios_number", "Quantile", "Alpha")
# The minutes that the challenge gave its entrants.
_TIME_LIMIT = "ComputationTime"


class _File:
    def __init__(self, path: Path) -> None:
        self.path, stream = path, JsonStream(path)
        self.parts: dict[str, Any] = {}
        self.used_resources: dict[str, int] = {}
        self.ignored: list[str] = []
        self._lines: dict[tuple[str, ...], int] = {}
        for spelt in stream.members("an instance"):
            if (key := known_key(spelt, (*_TABLES, *_REQUIRED))) in self.parts:
                raise stream.error(f"the file has `{key}` twice")
            self._lines[key,] = stream.line
            self.parts[key] = self._table(stream, key) if key in _TABLES else stream.value()
        stream.finish()
        for key in (key for key in _REQUIRED if key not in self.parts):
            raise stream.error(f"the file ends here, and has not given its `{key}`")
        self.ignored += [key for key in self.parts if key not in (*_TABLES, *_REQUIRED, _TIME_LIMIT)]
        if "Exclusions" not in self.parts:
            warnings.warn(f"{path} has no `Exclusions`, so any interventions may overlap", stacklevel=2)

    def _table(self, stream: JsonStream, key: str) -> dict[str, Any]:
        table = {}
        for name in stream.members(key):
            self._lines[key, name] = stream.line
            table[name] = (
                read_intervention(stream, name, self.used_resources, self.ignored)
                if key == "Interventions"
                else stream.value()
            )
        return table

    def at(self, *keys: str) -> AbstractContextManager[None]:
        return located(f"{self.path}, line {self._lines[keys]}")

    def share(self, key: str, least: float) -> float:
        with self.at(key):
            return float(reals(key, [self.parts[key]], least, 1)[0])


def read_instance(path: AnyPath) -> Instance:
    file = _File(Path(path))
    with file.at("T"):
        horizon = int(wholes("T", [file.parts["T"]], 1, MOST_PERIODS)[0])
    with file.at("Scenarios_number"):
        scenarios = wholes("Scenarios_number", file.parts["Scenarios_number"], 1, MOST_SCENARIOS)
        _require_length("Scenarios_number", scenarios, horizon)
    interventions = _interventions(file)
    for intervention in interventions:
        with file.at("Interventions", intervention.name):
            require_complete(intervention, scenarios)
    resources = list(dict.fromkeys([*file.used_resources, *file.parts["Resources"]]))
    limits = np.array([_limits(file, name, horizon) for name in resources]).reshape(-1, 2, horizon)
    seasons = {name: _season(file, name, horizon) for name in file.parts.get("Seasons", {})}
    report_ignored(str(file.path), "key", file.ignored)
    return Instance(
        interventions=interventions,
        resources=resources,
        least=limits[:, 0].T,
        most=limits[:, 1].T,
        seasons=np.array(list(seasons.values()), bool).reshape(-1, horizon),
        exclusions=_exclusions(file, list(seasons)),
        scenarios=scenarios,
        quantile=file.share("Quantile", 1e-9),
        alpha=file.share("Alpha", 0),
    )


def _require_length(what: str, values: Any, horizon: int) -> None:
    if len(values) != horizon:
        raise InputError(f"{what} has {len(values)} entries, but T is {horizon}")


def _interventions(file: _File) -> list[Intervention]:
    interventions: list[Intervention] = list(file.parts["Interventions"].values())
    with file.at("Interventions"):
        if not interventions:
            raise InputError("there is no intervention")
    for resource, number in file.used_resources.items():
        if resource not in file.parts["Resources"]:
            user = next((one.name for one in interventions if number in one.workloads.resources), None)
            with file.at("Interventions", *([] if user is None else [user])):
                owner = "an intervention" if user is None else f"the intervention {user!r}"
                raise InputError(f"{owner} has a workload on the unknown resource {resource!r}")
    return interventions


def _limits(file: _File, name: str, horizon: int) -> Float[np.ndarray, "2 T"]:
    what = f"the resource {name!r}"
    with file.at("Resources", name):
        given = members(what, file.parts["Resources"][name], "min", "max")
        file.ignored += [key for key in given if key not in ("min", "max")]
        least, most = (reals(f"{key} of {what}", given[key], 0) for key in ("min", "max"))
        for key, values in (("min", least), ("max", most)):
            _require_length(f"{key} of {what}", values, horizon)
        for period in np.flatnonzero(least > most + 2 * TOLERANCE):
            raise InputError(
                f"{what} has a min of {least[period]:g} in period {period + 1}, "
                f"above its max of {most[period]:g}"
            )
    return np.stack([least, most])


def _season(file: _File, name: str, horizon: int) -> Bool[np.ndarray, "T"]:
    with file.at("Seasons", name):
        periods = wholes(f"the season {name!r}", file.parts["Seasons"][name], 1)
    if periods.max(initial=0) > horizon:
        warnings.warn(
            f"{file.path}: the season {name!r} has period {periods.max()}, but T is {horizon}", stacklevel=2
        )
    return np.isin(np.arange(1, horizon + 1), periods)


def _exclusions(file: _File, seasons: list[str]) -> list[Exclusion]:
    numbers, exclusions = {name: number for number, name in enumerate(file.parts["Interventions"])}, []
    for name, given in file.parts.get("Exclusions", {}).items():
        with file.at("Exclusions", name):
            if not isinstance(given, list) or len(given) != 3:
                raise InputError(f"the exclusion {name!r} must be like [intervention, intervention, season]")
            one, other, season = map(str, given)
            for unknown in (label for label in (one, other) if label not in numbers):
                raise InputError(f"the exclusion {name!r} names the unknown intervention {unknown!r}")
            if season not in seasons:
                raise InputError(
                    f"the exclusion {name!r} names the unknown season {season!r}. The file has {seasons}"
                )
            if one == other:
                raise InputError(f"the exclusion {name!r} names the intervention {one!r} twice")
        exclusions.append(Exclusion(name, numbers[one], numbers[other], seasons.index(season)))
    return exclusions
