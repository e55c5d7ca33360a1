"""A run's settings, from a TOML file and from flags."""

import dataclasses
from collections.abc import Collection
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from jaxperm._files.documents import require_format
from jaxperm._files.toml import read_toml, table_of
from jaxperm._hardware._batching import PATHS
from jaxperm._model._repair_policy import Repair
from jaxperm._model._result import Result
from jaxperm._model._stop import Stop
from jaxperm._model._target import Target
from jaxperm._running._solve import solve
from jaxperm._support._errors import InputError, located, require_choice, require_kind, whole_number
from jaxperm.algorithms._parameters import ALGORITHMS, NSGA2, Algorithm
from jaxperm.algorithms._problem import Preset, Problem
from jaxperm.algorithms._toolkit import suited
from jaxperm.repair._dispatcher import method_of

FORMAT = 1
_KEYS = ("format", "preset", "seed", "batching", "objectives", "ranked", "algorithm", "stop", "repair")


@dataclass(frozen=True)
class Configuration:
    preset: str = "default"
    seed: int = 0
    batching: str = "auto"
    objectives: list[str] | None = None
    ranked: bool = False
    algorithm: dict[str, Any] = field(default_factory=dict)
    """Changes to the preset's parameters, or the `name` of another algorithm and changes to its defaults."""
    stop: dict[str, Any] = field(default_factory=dict)
    """If there are any limits here, the preset's do not apply."""
    repair: dict[str, Any] | bool = True
    """Changes to the preset's policy, or whether it applies at all."""
    origins: dict[str, str] = field(default_factory=dict)
    """Where each setting stands in a file, for errors that only show once the instance is known."""

    def overridden(
        self, settings: dict[str, Any], algorithm: dict[str, Any], stop: dict[str, Any]
    ) -> "Configuration":
        # Checked alone, so that a wrong flag is not blamed on the file.
        NSGA2(**algorithm)
        if stop:
            Stop(**stop)
        origins = {key: place for key, place in self.origins.items() if key not in settings}
        merged = {"algorithm": self.algorithm | algorithm, "stop": self.stop | stop, "origins": origins}
        return dataclasses.replace(self, **settings, **merged)  # type: ignore[arg-type]

    def preset_of(self, problem: Problem) -> tuple[Problem, Preset]:
        """Before any changes."""
        with located(self.origins.get("objectives")):
            if self.ranked or self.objectives is not None:
                names = problem.searched if self.objectives is None else self.objectives
                problem = problem.optimising(*names, ranked=self.ranked)
        presets = problem.presets()
        with located(self.origins.get("preset")):
            require_choice("preset", self.preset, presets)
        return problem, presets[self.preset]

    def applied_to(self, problem: Problem) -> tuple[Problem, Preset]:
        problem, preset = self.preset_of(problem)
        problem = preset.encoding() if preset.encoding else problem
        with located(self.origins.get("algorithm")):
            algorithm = suited(problem, changed_algorithm(preset.algorithm, **self.algorithm))
        with located(self.origins.get("stop")):
            stop = Stop(**self.stop) if self.stop else preset.stop._as_default()
            Target.of(problem, stop, float)
        repair = preset.repair if self.repair else None
        if isinstance(self.repair, dict):
            with located(self.origins.get("repair")):
                repair = dataclasses.replace(preset.repair or Repair(), **self.repair)
                method_of(problem, repair)
        return problem, Preset(algorithm, stop, repair=repair)


def _names(*kinds: Any) -> list[str]:
    return list(dict.fromkeys(setting.name for kind in kinds for setting in dataclasses.fields(kind)))


def changed_algorithm(algorithm: Algorithm, name: str | None = None, **changes: Any) -> Algorithm:
    """Another algorithm starts from its own defaults."""
    name = algorithm.name if name is None else name
    require_choice("algorithm", name, ALGORITHMS)
    known = _names(ALGORITHMS[name])
    for setting in changes:
        require_choice(f"setting of {name}", setting, known)
    return (
        dataclasses.replace(algorithm, **changes) if name == algorithm.name else ALGORITHMS[name](**changes)
    )


def solved(problem: Problem, preset: Preset, settings: Configuration, **options: Any) -> Result:
    """Takes what `applied_to` gives."""
    result = solve(
        problem,
        preset.stop,
        algorithm=preset.algorithm,
        seed=settings.seed,
        batching=settings.batching,
        repair=preset.repair or False,
        **options,
    )
    return dataclasses.replace(result, configuration={"preset": settings.preset, **result.configuration})


def stored_settings(path: Path) -> dict[str, Any]:
    stored = read_toml(path)
    require_format(path, stored.pop("format", FORMAT), FORMAT)
    configuration_of(stored, str(path))
    return stored


def read_configuration(path: Path) -> Configuration:
    return configuration_of(stored_settings(path), str(path))


def configuration_of(stored: dict[str, Any], place: str, keys: Collection[str] = _KEYS) -> Configuration:
    sections = {
        "algorithm": ["name", *_names(*ALGORITHMS.values())],
        "stop": _names(Stop),
        "repair": _names(Repair),
    }
    origins = {key: f"{place}, [{key}]" if key in sections else f"{place}, {key}" for key in stored}
    for key, value in stored.items():
        with located(origins[key]):
            for section, settings in sections.items():
                if key in settings:
                    raise InputError(f"this setting belongs under [{section}]")
            require_choice("setting", key, keys)
            _validate(key, value, sections)
    return Configuration(**stored, origins=origins)


def _validate(key: str, value: Any, sections: dict[str, list[str]]) -> None:
    if key in sections and not (key == "repair" and isinstance(value, bool)):
        for setting in table_of("this", value):
            require_choice("setting", setting, sections[key])
    elif key == "seed":
        whole_number("seed", value, 0, 2**64 - 1)
    elif key == "ranked":
        require_kind("this", value, bool, "true or false")
    elif key == "batching":
        require_choice("batching path", value, PATHS)
    elif key == "objectives" and not isinstance(value, list):
        raise InputError(f'expected a list of names, like ["cost"], not {value!r}')
