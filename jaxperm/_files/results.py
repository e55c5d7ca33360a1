"""The result file."""

import dataclasses
from pathlib import Path
from typing import Any

from jaxperm._errors import InputError, located, real_number, require_directions
from jaxperm._files.documents import read_json, require_format, to_json
from jaxperm._files.writing import write_text
from jaxperm._result import Progress, Result, Solution
from jaxperm._types import AnyPath

FORMAT = 1


def result_text(result: Result) -> str:
    """JSON with one line for each solution and each entry of the history."""
    fields = {"format": FORMAT, **vars(result)}
    tables = {name: fields.pop(name) for name in ("solutions", "history")}
    lines = [f" {to_json(name)}: {to_json(value)}" for name, value in fields.items()]
    for name, rows in tables.items():
        lines.append(f' "{name}": [\n' + ",\n".join(f"  {to_json(vars(row))}" for row in rows) + "\n ]")
    return "{\n" + ",\n".join(lines) + "\n}\n"


def write_result(result: Result, path: AnyPath) -> None:
    write_text(Path(path), result_text(result))


def read_result(path: AnyPath) -> Result:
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
    result = dataclasses.replace(result, **tables)
    with located(str(path)):
        _require_objectives(result)
    return result


def _require_objectives(result: Result) -> None:
    if not result.objectives:
        raise InputError("`objectives` is empty")
    require_directions(result.objectives.values())
    for at, solution in enumerate(result.solutions):
        for name in {**result.objectives, **solution.objectives}:
            if (value := solution.objectives.get(name, "missing")) is not None:
                real_number(f"{name} of solutions[{at}]", value)


def built(kind: type, stored: Any, place: str) -> Any:
    """Fills a dataclass from a JSON object, and ignores keys that it does not know."""
    if not isinstance(stored, dict):
        raise InputError(f"{place} must be a JSON object")
    values = {}
    for field in dataclasses.fields(kind):
        if field.name not in stored:
            if field.default is field.default_factory is dataclasses.MISSING:
                raise InputError(f"{place} lacks `{field.name}`")
            continue
        value = stored[field.name]
        value = tuple(value) if isinstance(value, list) else value
        expected: Any = field.type
        if expected in (float, float | None):
            expected = expected | int
        elif hasattr(expected, "__origin__"):
            expected = expected.__origin__
        if not isinstance(value, expected):
            raise InputError(f"{place} has the wrong kind of value for `{field.name}`: {to_json(value)[:60]}")
        values[field.name] = value
    with located(place):
        return kind(**values)
