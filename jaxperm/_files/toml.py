"""TOML files, and the nested tables that they hold."""

import json
import re
import tomllib
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

from jaxperm._files.inputs import remember_input
from jaxperm._files.text import read_text
from jaxperm._support._errors import InputError, require_choice, require_kind

Keys = tuple[str, ...]
_DEEPEST = 16


def read_toml(path: Path) -> dict[str, Any]:
    remember_input(path)
    text = read_text(path)
    try:
        stored = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: this is not valid TOML: {error}") from error
    level: list[Any] = [stored]
    for _ in range(_DEEPEST):
        parts = (one.values() if isinstance(one, dict) else one for one in level)
        level = [item for part in parts for item in part if isinstance(item, dict | list)]
    if level:
        raise InputError(f"{path}: tables and lists may be nested {_DEEPEST} deep, and these are deeper")
    return stored


def table_of(what: str, value: Any, keys: Collection[str] | None = None) -> dict[str, Any]:
    """A copy of a table, which may have only these keys."""
    require_kind(what, value, Mapping, "a table of settings")
    for key in value if keys is not None else ():
        require_choice(f"key of {what}", key, keys or ())
    return dict(value)


def merged(table: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """Tables merge key by key. `false` in place of one removes it, unless that is a setting of its own."""
    result = dict(table)
    for key, value in changes.items():
        was_table = isinstance(result.get(key), Mapping)
        if was_table and value is False and key != "repair":
            del result[key]
        else:
            result[key] = merged(result[key], value) if was_table and isinstance(value, Mapping) else value
    return result


def leaves(table: Mapping[str, Any]) -> dict[Keys, Any]:
    found: dict[Keys, Any] = {}
    for key, value in table.items():
        inner = leaves(value) if isinstance(value, Mapping) else {(): value}
        found |= {(key, *rest): leaf for rest, leaf in inner.items()}
    return found


def nested(values: Mapping[Keys, Any]) -> dict[str, Any]:
    table: dict[str, Any] = {}
    for (*parents, last), value in values.items():
        inner = table
        for key in parents:
            inner = inner.setdefault(key, {})
        inner[last] = value
    return table


def toml_text(table: Mapping[str, Any]) -> str:
    """Each table at the top becomes a section."""
    sections = {name: value for name, value in table.items() if isinstance(value, Mapping)}
    lines = [_pair(key, value) for key, value in table.items() if key not in sections]
    for name, section in sections.items():
        lines += ["", f"[{name}]", *(_pair(key, value) for key, value in section.items())]
    return "\n".join(lines) + "\n"


def _pair(key: str, value: Any) -> str:
    return f"{key if re.fullmatch(r'[A-Za-z0-9_-]+', key) else _value(key)} = {_value(value)}"


def _value(value: Any) -> str:
    if isinstance(value, Mapping):
        return f"{{ {', '.join(_pair(*item) for item in value.items())} }}"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_value, value))}]"
    if not isinstance(value, str | int | float):
        raise InputError(f"a configuration file cannot hold {value!r:.60}")
    return json.dumps(value, ensure_ascii=False)
