"""The result file."""

import dataclasses
import json
from collections import Counter
from os import PathLike
from pathlib import Path
from typing import Any

from jaxperm._errors import InputError, NewerFormatError
from jaxperm._files.text import error_at, read_text, write_text
from jaxperm._result import Progress, Result, Solution

FORMAT = 1


def result_text(result: Result) -> str:
    """JSON with one line for each solution and each entry of the history."""
    fields = {"format": FORMAT, **vars(result)}
    tables = {name: fields.pop(name) for name in ("solutions", "history")}
    lines = [f" {to_json(name)}: {to_json(value)}" for name, value in fields.items()]
    for name, rows in tables.items():
        lines.append(f' "{name}": [\n' + ",\n".join(f"  {to_json(vars(row))}" for row in rows) + "\n ]")
    return "{\n" + ",\n".join(lines) + "\n}\n"


def to_json(value: Any) -> str:
    return json.dumps(value, default=lambda other: other.tolist() if hasattr(other, "tolist") else str(other))


def document_text(document: dict[str, Any]) -> str:
    """JSON with a line for each entry of a list."""

    def part(value: Any) -> str:
        return (
            "[\n  " + ",\n  ".join(map(to_json, value)) + "\n ]"
            if isinstance(value, list)
            else to_json(value)
        )

    return (
        "{\n" + ",\n".join(f" {to_json(name)}: {part(value)}" for name, value in document.items()) + "\n}\n"
    )


def write_result(result: Result, path: str | PathLike[str]) -> None:
    write_text(Path(path), result_text(result))


def read_json(path: Path) -> Any:
    return parse_json(path, read_text(path))


def parse_json(path: Path, text: str) -> Any:
    try:
        return json.loads(text, object_pairs_hook=_with_distinct_keys)
    except json.JSONDecodeError as error:
        raise error_at(
            path, error.lineno, f"this is not valid JSON at column {error.colno}: {error.msg}"
        ) from error
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: this JSON cannot be read: {error}") from error


def _with_distinct_keys(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    """Python would silently keep the last."""
    members = dict(pairs)
    if len(members) < len(pairs):
        (key, _), *_ = Counter(key for key, _ in pairs).most_common(1)
        raise ValueError(f"an object has the key {key!r} twice")
    return members


def require_format(path: Path | str, found: Any, known: int) -> None:
    if type(found) is int and found > known:
        raise NewerFormatError(f"{path}: format {found} comes from a newer jaxperm. Upgrade to read it")
    if type(found) is not int or found < 1:
        raise InputError(f"{path}: `format` must be {known}, not {found!r}")


def read_result(path: str | PathLike[str]) -> Result:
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
    return dataclasses.replace(result, **tables)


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
    return kind(**values)
