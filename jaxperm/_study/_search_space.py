"""The parameters that tuning may change, and how a trial draws them."""

from dataclasses import dataclass
from typing import Any

from jaxperm._files.toml import table_of
from jaxperm._model._stop import Stop
from jaxperm._study._settings import Keys, nested
from jaxperm._support._errors import InputError, located, real_number
from jaxperm.algorithms._problem import Preset

_SECTIONS = ("algorithm", "repair")
_RATES = ("crossover_rate", "mutation_rate", "target_share", "select_share", "objective_chance")
_FORMS = "{ low = 0.0, high = 1.0 }, { choices = [...] } or { subset = [...] }"


@dataclass(frozen=True)
class Range:
    """Of whole numbers, if both ends are written so."""

    low: float
    high: float
    log: bool = False

    def examples(self) -> list[Any]:
        return [self.low, self.high]

    def drawn(self, trial: Any, name: str) -> Any:
        if isinstance(self.low, int) and isinstance(self.high, int):
            return trial.suggest_int(name, self.low, self.high, log=self.log)
        rounded = float(f"{trial.suggest_float(name, self.low, self.high, log=self.log):.3g}")
        return min(max(rounded, self.low), self.high)


@dataclass(frozen=True)
class Choices:
    values: list[Any]

    def examples(self) -> list[Any]:
        return self.values

    def drawn(self, trial: Any, name: str) -> Any:
        return self.values[trial.suggest_categorical(name, list(range(len(self.values))))]


@dataclass(frozen=True)
class Subset:
    values: list[Any]

    def examples(self) -> list[Any]:
        return [[value] for value in self.values]

    def drawn(self, trial: Any, name: str) -> Any:
        return [one for one in self.values if trial.suggest_categorical(f"{name}.{one}", [False, True])]


Space = dict[Keys, Range | Choices | Subset]


def space_in(tune: dict[str, Any], origin: str, start: Preset) -> Space:
    space: Space = {}
    for section in _SECTIONS:
        with located(f"{origin}, [tune.{section}]"):
            for name, form in table_of("this", tune.get(section, {})).items():
                with located(name):
                    space[section, name] = _parameter(form, _is_share(start, section, name))
    return space


def drawn(space: Space, trial: Any) -> dict[str, Any]:
    return nested({keys: parameter.drawn(trial, ".".join(keys)) for keys, parameter in space.items()})


def _is_share(start: Preset, section: str, name: str) -> bool:
    settings = start.algorithm if section == "algorithm" else start.repair
    return name in _RATES or isinstance(getattr(settings, name, None), float)


def _parameter(form: Any, is_share: bool) -> Range | Choices | Subset:
    if isinstance(form, dict):
        keys = set(table_of("a parameter", form, ("low", "high", "log", "choices", "subset")))
        for key, kind in (("choices", Choices), ("subset", Subset)):
            if keys == {key} and isinstance(form[key], list) and form[key]:
                return kind(form[key])
        if keys - {"log"} == {"low", "high"}:
            low = real_number("low", form["low"], 1e-300 if form.get("log") else 0)
            high = real_number("high", form["high"], low)
            ends = (low, high) if is_share else (form["low"], form["high"])
            return Range(ends[0], ends[1], bool(form.get("log")))
    raise InputError(f"expected {_FORMS}, not {form!r:.60}")


def usual_space(ran: dict[str, Any], stop: Stop, origin: str) -> Space:
    """Around the settings that really ran. More work in a generation always wins unless there is a clock."""
    idle = {f"{kind}_rate" for kind in ("crossover", "mutation") if ran.get(f"{kind}s") == []}
    rates = [name for name in _RATES if name in ran and name not in idle]
    space: dict[str, Range | Choices | Subset] = dict.fromkeys(rates, Range(0.0, 1.0))
    # Each whole number compiles anew, so there are few of them.
    if stop.seconds is not None or stop.evaluations is not None:
        size = ran["population"]
        space["population"] = Choices(
            [size // 2, size, 2 * size] if size >= 4 else [size, 2 * size, 4 * size]
        )
    if stop.seconds is not None and (steps := ran.get("improve_steps")):
        space["improve_steps"] = Choices([max(1, steps // 4), steps, min(4 * steps, 2**30)])
        if "improve_rate" in ran:
            space["improve_rate"] = Range(0.05, 1.0)
    if not space:
        raise InputError(
            f"{origin}: this algorithm has no rate to tune. List parameters under [tune.algorithm]"
        )
    return {("algorithm", name): parameter for name, parameter in space.items()}
