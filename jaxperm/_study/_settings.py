"""Nested tables of settings, which a study lays over one another and varies key by key."""

from collections.abc import Mapping
from typing import Any

Keys = tuple[str, ...]
"""The way to a setting, from the outermost table."""


def merged(table: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """Tables merge key by key. `false` in place of one removes it, but `repair = false` turns repair off."""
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
