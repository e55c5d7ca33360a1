"""What a search returns."""

import math
import weakref
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from textwrap import shorten
from typing import Any

import numpy as np
from jaxtyping import Float

from jaxperm._files.documents import built, read_json, require_format, to_json
from jaxperm._files.sheets import Sheet, html_report
from jaxperm._files.writing import write_text
from jaxperm._support._errors import InputError, located, real_number, require_directions, whole_number
from jaxperm._support._text import counted
from jaxperm._support._types import AnyPath

FORMAT = 1
_LONGEST_LINE = 200
# Beside the results, so that one which is copied, saved or pickled does not take its problem along.
_explainers: dict[int, Callable[..., Any]] = {}


@dataclass(frozen=True)
class Solution:
    """One point of a result's front."""

    feasible: bool
    """Whether it keeps every constraint."""
    objectives: dict[str, Any]
    """By name. None stands for NaN or infinity."""
    plan: dict[str, Any]
    """What the problem's `decode` made of the sequence."""
    faults: tuple[str, ...] = ()
    """Why it is not feasible."""
    sequence: tuple[int, ...] = field(default=(), repr=False)
    """Without padding."""


@dataclass(frozen=True)
class Progress:
    """The search after one generation, by the scores of `evaluate`. Generation 0 is the first population."""

    generation: int
    """Its number."""
    evaluations: int
    """The count so far."""
    seconds: float
    """The wall time so far."""
    best: dict[str, Any]
    """The best value of each objective on the best front."""
    violation: float | None
    """The total violation on that front: 0 once anything is feasible, None while every score is unusable."""
    front_size: int
    """The number of points on that front."""
    crossovers: dict[str, float]
    """The probability of each operator."""
    mutations: dict[str, float]
    """The probability of each."""
    penalties: dict[str, float] = field(default_factory=dict)
    """ASCHEA's weight for each constraint."""


@dataclass(frozen=True, kw_only=True)
class Result:
    """What a search found, and how."""

    problem: str
    """The name of the problem."""
    solutions: tuple[Solution, ...] = field(repr=False)
    """The non-dominated set, one for each point, best first objective first. Never empty."""
    objectives: dict[str, str]
    """The objectives that were searched, and their directions."""
    stop_reason: str
    """The limit that was reached, or "optimal", "callback", "interrupted" or "asked"."""
    generations: int
    """How many followed the first population."""
    evaluations: int
    """How many sequences were scored as children or first members."""
    seconds: float
    """The wall time of the search, compiling included."""
    seed: int
    """The one that was given."""
    notes: tuple[str, ...] = ()
    """Whatever a user should know about the course of the search."""
    optimal: bool = False
    """Whether the solutions are proven to be the whole optimal front."""
    lower_bound: float | None = None
    """A proven bound on the only objective, for problems that have one."""
    repair: dict[str, Any] = field(default_factory=dict, repr=False)
    """The calls, their seconds and what came of them. Empty without repair."""
    operators: dict[str, Any] = field(default_factory=dict, repr=False)
    """Under "crossovers" and "mutations", the `children`, `improvements` and `work` of each."""
    search: str = field(default="", repr=False)
    """The parts of the search that ran, as `jaxperm.describe` gives them."""
    structure: dict[str, Any] = field(default_factory=dict, repr=False)
    """What was `found` in `evaluate`, what the search `used`, the `seconds` of looking, and the `moves`."""
    work: dict[str, Any] = field(default_factory=dict, repr=False)
    """What the "cores" and the "card" each did and found. Empty unless the card was there to help."""
    compiling_cut_short: bool = field(default=False, repr=False)
    """Whether the time was up before the search had been compiled."""
    peak_bytes: int = field(default=0, repr=False)
    """In a study on Linux: the most main memory that the run's process has held, compiling included."""
    configuration: dict[str, Any] = field(repr=False)
    """The settings that really ran, and the limits."""
    instance: dict[str, Any] = field(repr=False)
    """Hashes of the data and of the user's code."""
    versions: dict[str, str] = field(repr=False)
    """Those of jaxperm and the libraries under it."""
    device: dict[str, Any] = field(repr=False)
    """The kind and number of devices, the batching path, and the bits."""
    history: tuple[Progress, ...] = field(repr=False)
    """The progress, generation by generation."""

    @property
    def best(self) -> Solution:
        """The solution that is best in the first objective; the least violating, if none is feasible."""
        return self.solutions[0]

    @property
    def feasible(self) -> bool:
        return self.best.feasible

    @property
    def front(self) -> Float[np.ndarray, "solutions M"]:
        """The searched objectives of each solution."""
        return np.array([[one.objectives[name] for name in self.objectives] for one in self.solutions], float)

    def explain(self, solution: int = 0) -> Any:
        """The `Explanation` of the `solution` with this number. A loaded result needs `jaxperm.explain`."""
        if (explainer := _explainers.get(id(self))) is None:
            raise InputError("this result does not have its problem. Call jaxperm.explain(problem, result)")
        count = len(self.solutions)
        return explainer(self.solutions[whole_number("solution", solution, -count, count - 1)])

    def frame(self, solution: int = 0) -> Any:
        """A pandas DataFrame with a row for each stop of the `solution` with this number."""
        return self.explain(solution).stops

    def _knowing(self, explainer: Callable[[Solution], Any]) -> "Result":
        _explainers[id(self)] = explainer
        weakref.finalize(self, _explainers.pop, id(self), None)
        return self

    def _repr_html_(self) -> str:
        found = counted(len(self.solutions), "feasible plan") if self.feasible else "nothing feasible"
        heading = f"{self.problem}: {found} in {self.seconds:.1f} s (stop reason: {self.stop_reason})"
        names = list(self.best.objectives)
        rows = [[at, *map(one.objectives.get, names)] for at, one in enumerate(self.solutions)]
        return html_report(
            heading, [*self.best.faults, *self.notes], [["solution", *names], *rows], _outline(self.best.plan)
        )

    def save(self, path: AnyPath) -> None:
        """Writes JSON to `path`. An existing file is replaced only once the new one is complete."""
        write_text(Path(path), result_text(self))

    @staticmethod
    def load(path: AnyPath) -> "Result":
        """Reads the file at `path`, which this or any earlier release saved."""
        path = Path(path)
        stored = read_json(path)
        if not isinstance(stored, dict):
            raise InputError(f"{path}: a result is a JSON object, with `format` and `solutions`")
        require_format(path, stored.get("format"), FORMAT)
        result: Result = built(Result, stored, f"{path}: the result")
        if not result.solutions:
            raise InputError(f"{path}: `solutions` is empty")
        tables: dict[str, Any] = {
            name: tuple(built(kind, row, f"{path}: {name}[{at}]") for at, row in enumerate(stored[name]))
            for name, kind in (("solutions", Solution), ("history", Progress))
        }
        result = replace(result, **tables)
        with located(str(path)):
            _require_objectives(result)
        return result


def _outline(plan: Any) -> Sheet:
    """A line for each list of the best plan, or for each of its parts."""
    parts = dict(plan) if isinstance(plan, Mapping) else {"plan": plan}
    first = next(iter(parts.values()), None)
    if isinstance(first, list) and first and all(isinstance(row, list) for row in first):
        names = parts.get("list_labels", range(len(first)))
        parts = {name: row for name, row in zip(names, first, strict=False) if row}
    lines = (", ".join(map(str, one)) if isinstance(one, list) else str(one) for one in parts.values())
    return [["best plan", ""], *zip(parts, (shorten(line, _LONGEST_LINE) for line in lines), strict=True)]


def settings_in_use(result: Result) -> dict[str, Any]:
    """Those of its algorithm that the search read."""
    settings, unused = result.configuration.get("algorithm", {}), result.configuration.get("unused", ())
    return {name: value for name, value in settings.items() if name not in unused}


def result_text(result: Result) -> str:
    """JSON with one line for each solution and each entry of the history."""
    fields = {"format": FORMAT, **vars(result)}
    for name in ("search", "structure", "work", "compiling_cut_short", "peak_bytes"):
        if not fields[name]:
            del fields[name]
    tables = {name: fields.pop(name) for name in ("solutions", "history")}
    lines = [f" {to_json(name)}: {to_json(value)}" for name, value in fields.items()]
    for name, rows in tables.items():
        lines.append(f' "{name}": [\n' + ",\n".join(f"  {to_json(vars(row))}" for row in rows) + "\n ]")
    return "{\n" + ",\n".join(lines) + "\n}\n"


def _require_objectives(result: Result) -> None:
    if not result.objectives:
        raise InputError("`objectives` is empty")
    require_directions(result.objectives.values())
    for at, solution in enumerate(result.solutions):
        for name in {**result.objectives, **solution.objectives}:
            if (value := solution.objectives.get(name, "missing")) is not None:
                real_number(f"{name} of solutions[{at}]", value)


def plain_number(value: Any) -> int | float | None:
    """A number as JSON can hold it."""
    number = value.item() if hasattr(value, "item") else value
    return None if number is None or not math.isfinite(number) else number + 0
