"""The columns that say where each stop of a user's own problem is, and how such a table is read back."""

from collections import defaultdict
from collections.abc import Mapping
from typing import Any

from jaxperm._files.csv_writing import unguarded
from jaxperm._files.sources import Source
from jaxperm._files.tables import Row
from jaxperm._files.text import plain_name
from jaxperm._model._problem import BaseProblem
from jaxperm._model._space import Space, defect
from jaxperm._plans._listing import Listing, Names, Rows, as_text, matched, sequence_of

# If `decode` gives the nodes other names, this column has those of the space.
_LABEL = "label in the space"


def _columns(space: Space) -> list[str]:
    needed = {"list": space.lists, "position": True, "node": True, "mode": space.modes}
    return [name for name, is_needed in needed.items() if is_needed]


def place_columns(problem: BaseProblem, rows: Rows) -> dict[str, list[Any]]:
    space = problem.space
    nodes, lists = Names.of_nodes(space).labels, Names.of_lists(space).labels
    stops = [(number, at, gene) for number, row in enumerate(rows) for at, gene in enumerate(row)]
    labels = [nodes[gene % space.nodes] for *_, gene in stops]
    columns: dict[str, list[Any]] = {
        "list": [lists[number] for number, *_ in stops],
        "position": [at for _, at, _ in stops],
        "node": _own_ids(problem, rows) or labels,
        "mode": [gene // space.nodes for *_, gene in stops],
    }
    renamed = {} if columns["node"] == labels else {_LABEL: labels}
    return {name: columns[name] for name in _columns(space)} | renamed


def _own_ids(problem: BaseProblem, rows: Rows) -> list[Any] | None:
    """A `decode` of the user's may name the nodes itself: under the usual key, its only one, or in text."""
    space, sequence = problem.space, sequence_of(problem.space, rows)
    if not problem._overrides("decode") or defect(space, sequence):
        return None
    name = "lists" if space.lists else "sequence"
    plan, usual = problem.decode(sequence), space.decode(sequence)[name]

    def shape(value: Any) -> Any:
        if not isinstance(value, list | tuple):
            return None
        return [len(one) if isinstance(one, list | tuple) and space.lists else 0 for one in value]

    def is_text(value: Any) -> bool:
        return all(map(is_text, value)) if isinstance(value, list | tuple) else isinstance(value, str)

    parts = plan.items() if isinstance(plan, Mapping) else ()
    alike = {key: value for key, value in parts if shape(value) == shape(usual)}
    named = [value for value in alike.values() if len(plan) == 1 or (is_text(value) and not is_text(usual))]
    ids = alike.get(name, named[0] if len(named) == 1 else usual)
    flat = [one for row in ids for one in row] if space.lists else ids
    return [tuple(one) if isinstance(one, list) else one for one in flat]


def read_listing(problem: BaseProblem, given: Any, is_earlier: bool) -> Listing:
    """From a path or a data frame. Only a plan of an earlier instance may have labels that this one lacks."""
    space, columns = problem.space, _columns(problem.space)
    table = Source(given, "plan").table(columns)
    header, *rows = table.rows
    places = {plain_name(cell): at for at, cell in reversed(list(enumerate(header.cells)))}
    for name in (name for name in columns if name not in places):
        raise table.error(header, f"there is no column `{name}`, which a plan needs")
    nodes, lists = Names.of_nodes(space), Names.of_lists(space)
    labels = places.get(plain_name(_LABEL), places["node"])

    def named(row: Row, column: int, names: Names) -> Any:
        if not (text := unguarded(row.cells[column])):
            raise table.error(row, f"the {names.kind} is missing")
        if (at := names.find(text)) is None and not is_earlier:
            raise table.error(row, f"there is no {names.kind} {text[:60]!r}")
        return text if at is None else names.labels[at]

    def whole(row: Row, name: str) -> int:
        value = table.number(row, places[name], f"`{name}`", 0, 2**31) if name in columns else 0.0
        if not value.is_integer():
            raise table.error(row, f"`{name}` must be a whole number, not {value:g}")
        return int(value)

    listing: Listing = defaultdict(list)
    sources: dict[Any, list[Row]] = defaultdict(list)
    # A stop can be put between two others by a position such as 2.5.
    for row in sorted(rows, key=lambda row: table.number(row, places["position"], "`position`", -1, 2**31)):
        owner = named(row, places["list"], lists) if space.lists else 0
        listing[owner].append((named(row, labels, nodes), whole(row, "mode")))
        sources[owner].append(row)
    if (
        labels != places["node"]
        and not is_earlier
        and (ids := _own_ids(problem, matched(space, listing).rows))
    ):
        for row, own in zip((row for name in lists.labels for row in sources[name]), ids, strict=True):
            if as_text(unguarded(row.cells[places["node"]])) != as_text(own):
                raise table.error(row, f"its `{_LABEL}` belongs to the node {own!r}. Move whole rows")
    return dict(listing)
