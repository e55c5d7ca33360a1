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
from .._shared._labels import as_given, plain_id, portable
from .._shared._maps import EARTH_RADIUS, great_circle
from .._shared._units import LARGEST
from ._directions import BACKWARD, BOTH, repeated_rows, ways_of
from ._durations import minutes_of
from ._instance import Instance, depot_in
from ._reverse_costs import passages_of
from ._streets import Streets, column_named

# In metres, from the nearest junction.
_FARTHEST_DEPOT = 2000


def instance_of(
    streets: Streets, capacity: float | None, depot: Any, id_column: str | None, is_timed: bool
) -> Instance:
    table, headings = streets.table, streets.headings
    if capacity is None or (depot is None and streets.depot is None):
        raise InputError(f"{table.source}: a list of streets needs --capacity and --depot")
    if "reverse_cost" in headings.columns:
        streets, ways, costs, demands = _with_reverse_costs(streets)
    else:
        ways, costs, demands = ways_of(streets), _amounts(streets, "cost", None), _demands(streets)
    rows, serving = streets.rows, _service_costs(streets, costs)
    demands[repeated_rows(streets, ways == BOTH, costs, demands, serving)] = 0
    minutes = minutes_of(streets, costs, lambda name: _amounts(streets, name, None)) if is_timed else None
    if id_column is not None:
        headings.columns["id"] = column_named(headings, id_column)
    ids, names = (
        [row.cells[at] for row in rows] if (at := headings.columns.get(name)) is not None else None
        for name in ("id", "name")
    )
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
        minutes=minutes,
        street_ids=ids and as_given(list(map(plain_id, ids))),
        names=names or ids,
        map=streets.map,
        shapes=[shape[::-1] if turns and shape is not None else shape for shape, turns in shapes] or None,
    )


def _demands(streets: Streets) -> Float[np.ndarray, "m"]:
    """On a map, a street without the property has no demand. In a table, an empty cell may be a slip."""
    return _amounts(streets, "demand", None if streets.table.noun == "row" else np.zeros(len(streets.rows)))


def _service_costs(streets: Streets, otherwise: Float[np.ndarray, "m"]) -> Float[np.ndarray, "m"]:
    return _amounts(streets, "service_cost", otherwise, streets.headings.factor("service_cost", like="cost"))


def _with_reverse_costs(streets: Streets) -> tuple[Streets, Any, Any, Any]:
    """Also gives the ways, costs and demands. A street that is cheaper one way gets a further arc."""
    columns, factor = streets.headings.columns, streets.headings.factor("reverse_cost", like="cost")
    forward = _amounts(streets, "cost", None, least=-LARGEST)
    backward = _amounts(streets, "reverse_cost", forward, factor, least=-LARGEST)
    ways, costs, cheaper_ways, cheaper_costs = passages_of(ways_of(streets), forward, backward)
    demands = np.nan_to_num(costs) if columns["demand"] == columns["cost"] else _demands(streets)
    is_open, differs = ~np.isnan(costs), ~np.isnan(cheaper_costs)
    for at in np.flatnonzero(~is_open & (demands > 0))[:1]:
        raise streets.table.error(streets.rows[at], "this street has a demand, but is closed both ways")
    for at in np.flatnonzero(differs & (demands > 0) & np.isnan(_service_costs(streets, costs * np.nan)))[:1]:
        cause = "serving a street must cost the same both ways, and its reverse cost differs"
        raise streets.table.error(streets.rows[at], f"{cause}. Give it a `service_cost`")
    sources = np.append(np.flatnonzero(is_open), np.flatnonzero(differs)).tolist()
    arcs = streets._replace(
        rows=[streets.rows[at] for at in sources],
        ends=streets.ends[sources],
        shapes=streets.shapes and [streets.shapes[at] for at in sources],
        shares=np.broadcast_to(streets.shares, len(costs))[sources],
    )
    return (
        arcs,
        np.append(ways[is_open], cheaper_ways[differs]),
        np.append(costs[is_open], cheaper_costs[differs]),
        np.append(demands[is_open], np.zeros(differs.sum())),
    )


def _amounts(
    streets: Streets, name: str, otherwise: Any, factor: float = 1, least: float = 0
) -> Float[np.ndarray, "m"]:
    """`otherwise` stands in for empty cells. Without it they are refused."""
    if (column := streets.headings.columns.get(name)) is None:
        return np.asarray(otherwise)
    what, number = f"the {name.replace('_', ' ')}", streets.table.number
    given = [
        number(row, column, what, least, LARGEST) if row.cells[column] or otherwise is None else np.nan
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
    for name in flags if headings.columns.keys().isdisjoint(("one_way", "direction", "reverse_cost")) else ():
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
    gap = f"{gaps[nearest]:,.0f}" + (" m" if is_globe else "")
    where = f"the depot is {gap} from the nearest junction, {labels.ids[nearest]!r}"
    if not gaps[nearest] <= _FARTHEST_DEPOT:
        raise InputError(f"{source}: {where}. Give its longitude first, and then its latitude")
    if gaps[nearest] >= 1:
        warnings.warn(f"{source}: {where}. Trips start and end there", Note, stacklevel=2)
    return nearest
