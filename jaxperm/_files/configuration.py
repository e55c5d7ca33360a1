"""A run's settings, from a TOML file and from flags."""

import dataclasses
import tomllib
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from jaxperm._batching import PATHS
from jaxperm._errors import InputError, located, require_choice, whole_number
from jaxperm._files.results import require_format
from jaxperm._files.text import read_text
from jaxperm._problem import Problem
from jaxperm._stop import Stop
from jaxperm._target import Target
from jaxperm.algorithms._breeding import resolve_operators
from jaxperm.algorithms._nsga2 import NSGA2

FORMAT = 1
_KEYS = ("format", "preset", "seed", "batching", "objectives", "algorithm", "stop")


@dataclass(frozen=True)
class Configuration:
    preset: str = "default"
    seed: int = 0
    batching: str = "auto"
    objectives: list[str] | None = None
    algorithm: dict[str, Any] = field(default_factory=dict)
    """Changes to the preset's parameters."""
    stop: dict[str, Any] = field(default_factory=dict)
    """If there are any limits here, the preset's do not apply."""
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

    def applied_to(self, problem: Problem) -> tuple[Problem, NSGA2, Stop]:
        with located(self.origins.get("objectives")):
            problem = problem if self.objectives is None else problem.optimising(*self.objectives)
        presets = problem.presets()
        with located(self.origins.get("preset")):
            require_choice("preset", self.preset, presets)
        with located(self.origins.get("algorithm")):
            algorithm = dataclasses.replace(presets[self.preset].algorithm, **self.algorithm)
            resolve_operators(problem, "crossover", algorithm.crossovers)
            resolve_operators(problem, "mutation", algorithm.mutations)
        with located(self.origins.get("stop")):
            stop = Stop(**self.stop) if self.stop else presets[self.preset].stop
            Target.of(problem, stop.target, float)
        return problem, algorithm, stop


def read_configuration(path: Path) -> Configuration:
    text = read_text(path)
    try:
        stored = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: this is not valid TOML: {error}") from error
    require_format(path, stored.pop("format", FORMAT), FORMAT)
    sections = {
        section: [setting.name for setting in dataclasses.fields(kind)]
        for section, kind in (("algorithm", NSGA2), ("stop", Stop))
    }
    origins = {key: f"{path}, [{key}]" if key in sections else f"{path}, {key}" for key in stored}
    for key, value in stored.items():
        with located(origins[key]):
            _validate(key, value, sections)
    return Configuration(**stored, origins=origins)


def _validate(key: str, value: Any, sections: dict[str, list[str]]) -> None:
    for section, settings in sections.items():
        if key in settings:
            raise InputError(f"this setting belongs under [{section}]")
    require_choice("setting", key, _KEYS)
    if key in sections:
        if not isinstance(value, dict):
            raise InputError(f"expected a table of settings, not {value!r}")
        for setting in value:
            require_choice("setting", setting, sections[key])
    elif key == "seed":
        whole_number("seed", value, 0, 2**64 - 1)
    elif key == "batching":
        require_choice("batching path", value, PATHS)
    elif key == "objectives" and not isinstance(value, list):
        raise InputError(f'expected a list of names, like ["cost"], not {value!r}')
