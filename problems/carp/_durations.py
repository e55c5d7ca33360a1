"""How long each street takes: as a column says, or from its length and its speed."""

from collections.abc import Callable

import numpy as np
from jaxtyping import Float

from jaxperm import InputError

from .._shared._headings import Field, Headings
from .._shared._quantities import METRES, MINUTES, UNITS, Unit
from ._streets import Streets

_FIELDS = {
    "duration": Field("time travel_time minutes", MINUTES, is_required=False),
    "speed": Field(unit=UNITS["km/h"], is_required=False),
}
_SLOWEST, _FASTEST = 1e-3, 1e4
Amounts = Float[np.ndarray, "m"]


def minutes_of(streets: Streets, costs: Amounts, amounts_in: Callable[[str], Amounts]) -> Amounts | None:
    """It adds the column that it reads to the streets' headings."""
    headings = streets.headings
    own, cost_unit = Headings(headings.written, _FIELDS, headings.place), _unit_of_cost(streets)
    for name in (name for name in _FIELDS if name in own.columns):
        heading = headings.written[own.columns[name]]
        if (unit := own.units.get(name) or UNITS.get(heading.lower())) is None:
            raise InputError(
                f"{own.place}: {heading!r} needs a unit, as in `duration (min)` or `speed (km/h)`"
            )
        headings.columns[name] = own.columns[name]
        if name == "duration":
            return amounts_in(name) * unit.size / MINUTES.size
        if cost_unit and cost_unit.dimension == "length":
            number, column = streets.table.number, own.columns[name]
            speeds = np.array([number(row, column, "the speed", _SLOWEST, _FASTEST) for row in streets.rows])
            return costs * cost_unit.size / 1000 / (speeds * unit.size) * 60
        if not cost_unit:
            raise InputError(
                f"{own.place}: a speed needs costs that are lengths with a unit, as in `length (m)`"
            )
    return costs * cost_unit.size / MINUTES.size if cost_unit and cost_unit.dimension == "time" else None


def _unit_of_cost(streets: Streets) -> Unit | None:
    """On the globe, a `length` is in metres."""
    headings = streets.headings
    is_length = headings.written[headings.columns["cost"]].lower() == "length"
    return headings.units.get("cost", METRES if is_length and streets.map and streets.map.is_globe else None)
