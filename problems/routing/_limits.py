"""The most places that an instance may have, and the limits that its user sets."""

import math
from collections.abc import Iterable
from typing import Any

from jaxperm import InputError
from jaxperm._support._errors import real_number, whole_number

from .._shared._units import LARGEST

# Up to here a table takes at most 64 MB, and is quicker to read.
FEW_PLACES = 4096
_MOST_IN_A_TABLE = 40_000
# Each fits in 4 GB on two cores.
_MOST_IN_A_PLANE, _MOST_WITH_HUBS = 2**20, 2**17


def require_room(places: int, source: object, has_points: bool = False, has_hubs: bool = False) -> None:
    most = _MOST_IN_A_PLANE if has_points else _MOST_WITH_HUBS if has_hubs else _MOST_IN_A_TABLE
    holder = "search" if has_points or has_hubs else "table of distances"
    if places > most:
        raise InputError(f"{source}: there are {places:,} places, and the {holder} holds {most:,}")


def amount_if_any(what: str, value: Any, least: float = 0) -> float | None:
    return None if value is None else real_number(what, value, least, LARGEST)


def fleet_of(vehicles: Any, demands: Iterable[float], capacity: float, place: str) -> int | None:
    """None unless it could limit a plan. Takes the demand of each task."""
    if vehicles is None:
        return None
    fleet, amounts = whole_number("the number of vehicles", vehicles, 1), list(demands)
    if (demand := math.fsum(amounts)) > fleet * capacity * (1 + 1e-12):
        raise InputError(
            f"{place}: a fleet of {fleet:,} with a capacity of {capacity:.15g} each "
            f"cannot carry the whole demand of {demand:.15g}"
        )
    return fleet if fleet < len(amounts) else None
