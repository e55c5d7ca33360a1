"""Reads the assets' windows: as hours, as clock times, or as dates with times."""

import datetime
import warnings
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from jaxperm import InputError
from jaxperm._files.tables import is_number
from jaxperm._support._errors import Note

from .._shared._quantities import HOURS, moment_in
from .._shared._records import Measure, Record

LATEST = 1e6
_ENDS = ("open", "close")


class Windows(NamedTuple):
    opens: Float[np.ndarray, "n"]
    closes: Float[np.ndarray, "n"]
    departure: float
    """When the vehicles can leave."""
    midnight: datetime.datetime | None
    """Hour 0, if times have dates. For clock times alone, the least that there is."""


def windows_of(assets: list[Record], start: Any) -> Windows:
    given = start if start is None or isinstance(start, int | float) else str(start).strip()
    given = float(given.replace(",", ".")) if isinstance(given, str) and is_number(given) else given
    leaving = Record("--start", {"start": given}, {"start": Measure(HOURS, HOURS)})
    times = [(asset, name) for asset in assets for name in _ENDS]
    if leaving.has("start"):
        times.append((leaving, "start"))
    moments = [moment_in(str(record.plain(name))) for record, name in times]
    is_clock = any(":" in str(record.plain(name)) for record, name in times)
    if any(moments):
        hours, midnight = _since_first_midnight(times, moments)
    else:
        hours = [record.number(name, -LATEST * (name != "start"), LATEST) for record, name in times]
        midnight = datetime.datetime.min if is_clock else None
    opens, closes = (np.array(hours[side : 2 * len(assets) : 2]) for side in (0, 1))
    for at in np.flatnonzero(closes < opens):
        hint = ". Past midnight, write 25:30 for 1:30, or give dates" if is_clock and not any(moments) else ""
        raise assets[at].error(f"its window closes at {closes[at]:g}, before it opens at {opens[at]:g}{hint}")
    if is_clock and start is None:
        fact = "with clock times, vehicles can leave at 0:00. Give --start if they can only leave later"
        warnings.warn(f"{assets[0].place}: {fact}", Note, stacklevel=2)
    return Windows(opens, closes, 0 if start is None else hours[-1], midnight)


def _since_first_midnight(times: list[tuple[Record, str]], moments: list[Any]) -> tuple[list[float], Any]:
    has_zone = next(filter(None, moments)).tzinfo is not None
    for (record, name), moment in zip(times, moments, strict=True):
        if moment is None or (moment.tzinfo is not None) != has_zone:
            like = "2026-01-31 13:00+01:00" if has_zone else "2026-01-31 13:00"
            raise record.error(
                f"other times have dates, so `{name}` must be like {like}, not {record.plain(name)!r}"
            )
    midnight = min(moments).replace(hour=0, minute=0, second=0, microsecond=0)
    hours = [(moment - midnight) / datetime.timedelta(hours=1) for moment in moments]
    if max(hours) > LATEST:
        raise InputError(
            f"{times[int(np.argmax(hours))][0].place}: this is over a century after the first time"
        )
    return hours, midnight
