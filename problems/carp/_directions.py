"""Which way each street of a table may be driven, and which rows are the same street."""

from collections import defaultdict
from typing import Any

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxperm._files.tables import Row, flag_in
from jaxperm._files.text import plain_name

from ._streets import Streets

BACKWARD, BOTH, FORWARD = -1, 0, 1
_WORDS = {
    FORWARD: "forward forwards ft from_to one_way oneway",
    BACKWARD: "_1 _1.0 backward backwards reverse reversed tf to_from",
    BOTH: "both b two_way twoway bidirectional both_ways reversible alternating",
}
_WAYS = {word: way for way, words in _WORDS.items() for word in words.split()}
_EXPECTED = {
    "one_way": "one_way must be yes, no, true, false, 1, 0, -1, reversible or empty",
    "direction": "direction must be forward, backward, both or empty",
}


def ways_of(streets: Streets) -> Int[np.ndarray, "m"]:
    """Gives up the columns that turn out to say nothing about it."""
    columns, rows = streets.headings.columns, streets.rows
    # It may be a bearing, or a side of the street.
    if "direction" in columns and not any(
        _way("direction", row.cells[columns["direction"]]) is not None for row in rows
    ):
        del columns["direction"]
    return np.array([_way_of(streets, row) for row in rows])


def _way(name: str, cell: str) -> int | None:
    # As a direction, "n" could be north or closed.
    flag = flag_in(cell) if name == "one_way" or cell[:1].isdigit() else None
    return _WAYS.get(plain_name(cell)) if flag is None else int(flag)


def _way_of(streets: Streets, row: Row) -> int:
    cells = {name: row.cells[at] for name, at in streets.headings.columns.items()}
    ways = {name: _way(name, cells[name]) for name in _EXPECTED if cells.get(name)}
    for name in (name for name, way in ways.items() if way is None):
        raise streets.table.error(row, f"{_EXPECTED[name]}, not {cells[name][:60]!r}")
    if len(set(ways.values())) > 1 and not (ways["one_way"] == FORWARD and ways["direction"] == BACKWARD):
        raise streets.table.error(row, "its one_way and its direction contradict each other")
    # OpenStreetMap leaves it unsaid that these are one-way.
    is_implied = cells.get("junction") in ("roundabout", "circular") or cells.get("highway") == "motorway"
    usual = FORWARD if is_implied else BOTH
    return ways.get("direction", ways.get("one_way", usual)) or BOTH


def repeated_rows(
    streets: Streets, is_two_way: Bool[np.ndarray, "m"], *amounts: Float[np.ndarray, "m"]
) -> Bool[np.ndarray, "m"]:
    """Those that only give a street to be served again, from its other end. Takes costs, demands and more."""
    costs, demands = amounts[:2]
    waiting: dict[Any, list[int]] = defaultdict(list)
    repeats, doubts = np.zeros(len(costs), bool), []
    for edge in np.flatnonzero(is_two_way & (demands > 0)).tolist():
        u, v = streets.ends[edge].tolist()
        twin = next((one for one in waiting[v, u] if np.isclose(costs[one], costs[edge], rtol=1e-6)), None)
        if twin is None:
            waiting[u, v].append(edge)
            continue
        waiting[v, u].remove(twin)
        is_same = all(np.isclose(own[twin], own[edge], rtol=1e-6) for own in amounts)
        repeats[edge] = is_same and streets.doubles_two_way_streets
        doubts += [] if repeats[edge] else [(twin, edge)]
    table, rows = streets.table, streets.rows
    if repeats.any():
        fact = f"{repeats.sum():,} two-way streets are given in both directions, and each is served once"
        table.note(table.rows[0], fact)
    for twin, edge in doubts[:1]:
        others = f", as are {len(doubts) - 1:,} more such pairs" if len(doubts) > 1 else ""
        table.warn(
            rows[edge],
            f"this is the two-way street of {table.position(rows[twin])} from its other end, and both are "
            f"served{others}. "
            "If it is one street, give only one of them a demand",
        )
    return repeats
