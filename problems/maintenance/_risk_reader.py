"""Reads an intervention's risks, which are nearly all of a large file.

simdjson puts plain numbers straight into arrays. Whatever it doubts is read again by the standard decoder,
which is several times slower, but takes numbers in quotes and knows the line of a fault.
"""

import json
from collections.abc import Iterator
from contextlib import suppress
from itertools import chain
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jaxperm import InputError
from jaxperm._files.json_stream import JsonStream, occurrences
from jaxperm._support._errors import located

from ._instance import Decimals
from ._json_values import members, reals, wholes

try:
    import simdjson
except ImportError:
    # It has no build for the newest Python.
    simdjson = None  # type: ignore[assignment]

# Converting period by period is slow, and more than this would not fit in a core's cache.
_CHARACTERS_AT_ONCE = 2**16


class Rows(NamedTuple):
    """The risk in some periods."""

    periods: Int[np.ndarray, "k"]
    starts: Int[np.ndarray, "k"]
    sizes: Int[np.ndarray, "k"]
    values: Decimals


class _Period(NamedTuple):
    name: str
    line: int
    risks: Any


def risk_rows(stream: JsonStream, owner: str) -> Iterator[Rows]:
    what, seen, doubted = f"the risk of {owner}", set[str](), list[_Period]()
    parser, doubted_until = simdjson and simdjson.Parser(), 0
    for name in stream.members(what, seen):
        if stream.offset >= doubted_until:
            if doubted:
                yield _decoded(stream, doubted, what)
                doubted = []
            text = stream.flat_objects(_CHARACTERS_AT_ONCE)
            if parser and (rows := _parsed(parser, name, text, seen)):
                stream.skip(len(text))
                yield rows
                continue
            doubted_until = stream.offset + _CHARACTERS_AT_ONCE
        doubted.append(_Period(name, stream.line, stream.value(is_checked=True)))
    if doubted:
        yield _decoded(stream, doubted, what)


def _parsed(parser: Any, first: str, text: str, seen: set[str]) -> Rows | None:
    """None unless each period is new, and has a flat list of numbers for each of its starts."""
    with suppress(AttributeError, LookupError, RuntimeError, TypeError, ValueError):
        periods = parser.parse(f"{{{json.dumps(first)}:{text}}}".encode())
        names, starts, lists = list(periods.keys()), [], []
        for name in names:
            table = periods[name]
            starts.append(list(table.keys()))
            lists += [memoryview(table[start].as_buffer(of_type="d")) for start in starts[-1]]
        are_distinct = all(len(set(keys)) == len(keys) for keys in (names, *starts))
        if are_distinct and seen.isdisjoint(names[1:]) and occurrences("[", text) == len(lists):
            sizes = [one.nbytes // 8 for one in lists]
            rows = _rows("", names, starts, sizes, np.frombuffer(b"".join(lists)))
            seen.update(names)
            return rows
    return None


def _decoded(stream: JsonStream, batch: list[_Period], what: str) -> Rows:
    try:
        return _rows_of(batch, what)
    except InputError:
        # Once more, one by one, to find the place.
        for period in batch:
            with located(f"{stream.path}, line {period.line}"):
                _rows_of([period], f"{what} in period {period.name:.20}")
        raise


def _rows_of(batch: list[_Period], what: str) -> Rows:
    tables = [members(what, period.risks) for period in batch]
    lists = [row for table in tables for row in table.values()]
    for start, row in zip(chain.from_iterable(tables), lists, strict=True):
        if not isinstance(row, list):
            raise InputError(f"{what} must have a list for each start, but has none for {start:.20}")
    names, values = [period.name for period in batch], list(chain.from_iterable(lists))
    return _rows(what, names, tables, list(map(len, lists)), values)


def _rows(
    what: str,
    periods: list[str],
    starts: list[Any],
    sizes: list[int],
    values: list[Any] | Float[np.ndarray, "n"],
) -> Rows:
    return Rows(
        (wholes(f"{what}, among its periods,", periods, 1) - 1).repeat(np.array(list(map(len, starts)), int)),
        wholes(f"{what}, among its starts,", list(chain.from_iterable(starts)), 1) - 1,
        np.array(sizes, np.int32),
        Decimals.of(reals(what, values)),
    )
