"""JSON that fits in memory, and the format versions of all stored files."""

import dataclasses
import json
import re
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np

from jaxperm._files.text import error_at, read_text
from jaxperm._support._errors import InputError, NewerFormatError, located

DEEPEST = 64
# A front of hundreds of long plans.
_MOST_BYTES = 2**31
_ALL_BUT_BRACKETS = re.compile(r'"[^"\\]*+(?:\\.[^"\\]*+)*+"?|[^"\[\]{}]+', re.DOTALL)


def read_json(path: Path) -> Any:
    return parse_json(path, read_text(path, _MOST_BYTES))


def parse_json(path: Path, text: str) -> Any:
    try:
        require_shallow(text)
        return json.loads(text, object_pairs_hook=with_distinct_keys)
    except json.JSONDecodeError as error:
        cause = f"this is not valid JSON at column {error.colno}: {error.msg}"
        raise error_at(path, error.lineno, cause) from error
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: this JSON cannot be read: {error}") from error


def require_shallow(text: str) -> None:
    """Raises ValueError. Python's own limit depends on its version, and on how deep its stack already is."""
    brackets = np.frombuffer(_ALL_BUT_BRACKETS.sub("", text).encode(), np.uint8)
    steps = np.where((brackets == ord("[")) | (brackets == ord("{")), np.int8(1), np.int8(-1))
    if np.cumsum(steps, dtype=np.int32).max(initial=0) > DEEPEST:
        raise ValueError(f"it is nested deeper than the limit of {DEEPEST}")


def with_distinct_keys(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    """Python would silently keep the last."""
    if len(members := dict(pairs)) < len(pairs):
        (key, _), *_ = Counter(key for key, _ in pairs).most_common(1)
        raise ValueError(f"an object has the key {key!r} twice")
    return members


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


def require_format(path: Path | str, found: Any, known: int) -> None:
    if type(found) is int and found > known:
        raise NewerFormatError(f"{path}: format {found} comes from a newer jaxperm. Upgrade to read it")
    if type(found) is not int or found < 1:
        raise InputError(f"{path}: `format` must be {known}, not {found!r}")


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
