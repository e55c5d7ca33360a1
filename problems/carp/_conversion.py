"""Makes an instance of a table of streets."""

import re
import warnings
from typing import Any

import numpy as np
from jaxtyping import Float

from jaxperm import InputError
from jaxperm._files.ignored import report_ignored
from jaxperm._files.tables import flag_in
from jaxperm._support._errors import Note

from .._shared._keywords import NUMBER
from .._shared._labels import portable
from .._shared._maps import EARTH_RADIUS, great_circle
from .._shared._units import LARGEST
from ._directions import BACKWARD, BOTH, repeated_rows, ways_of
from ._instance import Instance, depot_in
from ._streets import Streets

# In metres, from the nearest junction.
_FARTHEST_DEPOT = 2000


def instance_of(streets: Streets, capacity: float | None, depot: Any) -> Instance:
    table, rows, headings = streets[:3]
    if capacity is None or (depot is None and streets.depot is None):
        raise InputError(f"{table.source}: a list of streets needs --capacity and --depot")
    ways, costs = ways_of(streets), _amounts(streets, "cost", None)
    # On a map, a street without the property has no demand. In a table, an empty cell may be a slip.
    demands = _amounts(streets, "demand", None if table.noun == "row" else np.zeros(len(rows)))
    serving = _amounts(streets, "service_cost", costs, headings.factor("service_cost", like="cost"))
    demands[repeated_rows(streets, ways == BOTH, costs, demands, serving)] = 0
    _report_ignored(streets)
    is_reversed, required = ways == BACKWARD, np.flatnonzero(demands)
    shapes = zip(streets.shapes or (), is_reversed, strict=False)
    return Instance(
        source=table.source,
        labels=streets.labels,
        ends=np.where(is_reversed[:, None], streets.ends[:, ::-1], streets.ends),
        costs=costs,
        demands=demands,
        one_way=ways != BOTH,
        required=required,
        depot=_depot(streets, depot),
        capacity=capacity,
        origins=list(map(table.position, rows)),
        service_costs=serving if (serving != costs)[required].any() else None,
        names=[row.cells[headings.columns["name"]] for row in rows] if "name" in headings.columns else None,
        map=streets.map,
        shapes=[shape[::-1] if turns and shape is not None else shape for shape, turns in shapes] or None,
    )


def _amounts(streets: Streets, name: str, otherwise: Any, factor: float = 1) -> Float[np.ndarray, "m"]:
    """`otherwise` stands in for empty cells. Without it they are refused."""
    if (column := streets.headings.columns.get(name)) is None:
        return np.asarray(otherwise)
    what, number = f"the {name.replace('_', ' ')}", streets.table.number
    given = [
        number(row, column, what, 0, LARGEST) if row.cells[column] or otherwise is None else np.nan
        for row in streets.rows
    ]
    amounts = np.array(given) * streets.shares * factor
    return amounts if otherwise is None else np.where(np.isnan(amounts), otherwise, amounts)


def _report_ignored(streets: Streets) -> None:
    headings, ignored = streets.headings, streets.headings.ignored()
    # A column of flags may mark the one-way streets under another name. These two are OSMnx's own.
    flags = [
        name
        for at, name in enumerate(headings.written)
        if name in ignored
        and name not in ("key", "reversed")
        and all(flag_in(row.cells[at] or "no") is not None for row in streets.rows)
    ]
    for name in flags if headings.columns.keys().isdisjoint(("one_way", "direction")) else ():
        ignored.remove(name)
        doubt = f"the column {name!r} is left out. If it marks one-way streets, call it one_way"
        streets.table.warn(streets.table.rows[0], doubt)
    report_ignored(headings.place, "column" if streets.table.noun == "row" else "attribute", ignored, flags)


def _depot(streets: Streets, given: Any) -> int:
    """By its id, or on a map as the junction nearest to a longitude and a latitude."""
    source, labels, point = streets.table.source, streets.labels, streets.depot
    if given is not None:
        parts = re.fullmatch(rf"[(\[ ]*({NUMBER})[, ] *({NUMBER})[)\] ]*", str(portable(given)))
        if labels.find(given) is not None or not parts or not streets.map:
            return depot_in(labels, given, source)
        point = np.array(parts.groups(), float)
    assert streets.map and point is not None
    junctions, is_globe = streets.map
    gaps = (
        great_circle(junctions, point, 1000 * EARTH_RADIUS) if is_globe else np.hypot(*(junctions - point).T)
    )
    nearest = int(gaps.argmin())
    gap = f"{gaps[nearest]:,.0f}{' m' * is_globe}"
    where = f"the depot is {gap} from the nearest junction, {labels.ids[nearest]!r}"
    if not gaps[nearest] <= _FARTHEST_DEPOT:
        raise InputError(f"{source}: {where}. Give its longitude first, and then its latitude")
    if gaps[nearest] >= 1:
        warnings.warn(f"{source}: {where}. Trips start and end there", Note, stacklevel=2)
    return nearest
