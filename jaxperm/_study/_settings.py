"""Nested tables of settings, which a study lays over one another and varies key by key."""

import itertools
import math
from collections.abc import Mapping
from typing import Any

from jaxperm._files.toml import table_of
from jaxperm._support._errors import InputError
from jaxperm.algorithms._parameters import operator_name

_MOST_COMBINATIONS = 10**4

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


def combinations(vary: Any) -> list[dict[Keys, Any]]:
    """Every choice of one value from each list of a table `vary`."""
    varied = leaves(table_of("`vary`", vary))
    for key, values in varied.items():
        if not isinstance(values, list | tuple) or not values:
            raise InputError(f"`vary.{'.'.join(key)}` must list values, not {values!r:.60}")
    if math.prod(map(len, varied.values())) > _MOST_COMBINATIONS:
        raise InputError(f"`vary` makes more than {_MOST_COMBINATIONS:,} combinations")
    return [dict(zip(varied, values, strict=True)) for values in itertools.product(*varied.values())]


def word(value: Any) -> str:
    """A value, as a part of a name."""
    if isinstance(value, list | tuple):
        return "+".join(map(word, value)) or "none"
    return operator_name(value) if callable(value) else str(value)


def described_values(combination: Mapping[Keys, Any]) -> dict[str, Any]:
    """As a study's index keeps them: numbers as they are, and all else in words."""
    return {
        ".".join(keys): value if type(value) in (int, float) else word(value)
        for keys, value in combination.items()
    }
