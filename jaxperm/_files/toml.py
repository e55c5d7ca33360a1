"""Reads and writes TOML files."""

import tomllib
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

from jaxperm._files.inputs import remember_input
from jaxperm._files.text import read_text
from jaxperm._support._errors import InputError, require_choice, require_kind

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


def toml_text(table: Mapping[str, Any]) -> str:
    import tomli_w

    try:
        return tomli_w.dumps(table)
    except TypeError as error:
        raise InputError(f"a configuration file cannot hold these settings: {error}") from error
