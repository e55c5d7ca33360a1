"""Reads an intervention's risks, which are nearly all of a large file."""

from collections.abc import Iterator
from itertools import chain
from typing import NamedTuple

import numpy as np
from jaxtyping import Int

from jaxperm import InputError
from jaxperm._files.json_stream import JsonStream
from jaxperm._support._errors import located

from ._instance import Decimals
from ._json_values import reals, wholes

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
    risks: dict[str, list[float]]


def risk_rows(stream: JsonStream, owner: str) -> Iterator[Rows]:
    what, batch, batch_start = f"the risk of {owner}", list[_Period](), stream.offset
    for name in stream.members(what):
        line = stream.line
        batch.append(_Period(name, line, stream.lists(f"{what} in period {name:.20}")))
        if stream.offset - batch_start >= _CHARACTERS_AT_ONCE:
            yield _located_rows(stream, batch, what)
            batch, batch_start = [], stream.offset
    if batch:
        yield _located_rows(stream, batch, what)


def _located_rows(stream: JsonStream, batch: list[_Period], what: str) -> Rows:
    try:
        return _rows(batch, what)
    except InputError:
        # Once more, one by one, to find the place.
        for period in batch:
            with located(f"{stream.path}, line {period.line}"):
                _rows([period], f"{what} in period {period.name:.20}")
        raise


def _rows(batch: list[_Period], what: str) -> Rows:
    periods = wholes(f"{what}, among its periods,", [period.name for period in batch], 1)
    starts = wholes(f"{what}, among its starts,", [start for period in batch for start in period.risks], 1)
    lists = [risks for period in batch for risks in period.risks.values()]
    sizes = [len(risks) for risks in lists]
    return Rows(
        (periods - 1).repeat([len(period.risks) for period in batch]),
        starts - 1,
        np.array(sizes, np.int32),
        Decimals.of(reals(what, np.fromiter(chain.from_iterable(lists), float, sum(sizes)))),
    )
