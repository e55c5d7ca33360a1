"""Times or distances between pairs of places: a matrix, a row for each pair, or nested JSON objects."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

from jaxperm._files.ignored import report_ignored
from jaxperm._files.sources import Source
from jaxperm._files.tables import Row, Table, is_number, squared
from jaxperm._files.text import plain_name, plain_words

from ._headings import Field, Headings, names_of
from ._labels import plain_id
from ._quantities import HOURS, UNITS, Unit, clock_hours, name_and_unit, unit_named_in
from ._records import Cell, Measure, Record

CLOSED = ("closed", "inf", "+inf", "infinity", "∞")
_PLACE_WORDS = "id node node_id place location location_id site stop point name"


def _end_of_a_pair(*names: str) -> Field:
    """As in `origin` or `from_node`."""
    longer = (f"{name}_{word}" for word in _PLACE_WORDS.split() for name in names)
    return Field(" ".join([*names, *longer]))


FROM_AND_TO = {
    "from": _end_of_a_pair("from", "origin", "source", "start"),
    "to": _end_of_a_pair("to", "destination", "dest", "target", "end"),
}
_NAMES = {
    "time": ("hours", "minutes", "time", "travel", "travel_time", "duration"),
    "length": ("distance", "length", "dist", "km", "cost"),
}


class Link(NamedTuple):
    """An entry of a table of travel times. The record has the time under `field`."""

    origin: Any
    destination: Any
    record: Record
    field: str


def nested_links(record: Record, origin: Any, times: Any) -> Iterator[Link]:
    """Takes the record whose field `travel` they come from."""
    if not isinstance(times, dict):
        raise record.error(f"the travel times from {origin!r} must be given by id, not as {times!r:.60}")
    for destination, time in times.items():
        field = f"travel from {origin} to {destination}"
        own = Record(record.place, {field: time}, {field: record.measures["travel"]})
        yield Link(origin, destination, own, field)


class PairTable:
    """Has a row for each pair if its header names both ends, and is a matrix otherwise."""

    def __init__(self, rows: Table, ends: dict[str, Field], dimension: str) -> None:
        """`dimension` is what is looked for first among several columns."""
        self.table = table = squared(rows, pair_headings(ends))
        header, *self._rows = table.rows
        found = Headings(header.cells, ends, table.place(header)).columns
        self._ends = [found[name] for name in ends if name in found] or [0]
        others = [at for at in range(len(header.cells)) if at not in self._ends]
        self._columns = [at for at in others if not _holds_remarks(self._rows, at)]
        if self.is_long:
            self._columns = [
                self._likeliest([at for at in self._columns if header.cells[at]], ends, dimension)
            ]
            ignored = (header.cells[at] for at in others if header.cells[at] and at not in self._columns)
            report_ignored(table.place(header), "column", ignored)
        for at in () if self.is_long else sorted({*others} - {*self._columns}):
            table.warn(header, f"the column {header.cells[at]!r} holds no numbers, and is left out")
        self.heading = header.cells[(self._columns if self.is_long else self._ends)[0]]
        self.unit = _unit_of(self.heading)

    @property
    def is_long(self) -> bool:
        return len(self._ends) == 2

    def _likeliest(self, columns: list[int], ends: dict[str, Field], dimension: str) -> int:
        header = self.table.rows[0]
        named = [at for at in columns if plain_name(header.cells[at]) in _NAMES[dimension]]
        measured = [at for at in columns if _dimension_of(header.cells[at]) == dimension]
        if len(columns := named or measured or columns) != 1:
            wanted = "the time" if dimension == "time" else "the distance"
            raise self.table.error(header, f"expected the columns `{'`, `'.join(ends)}` and one for {wanted}")
        return columns[0]

    def entries(self) -> Iterator[tuple[str, str, Row, int]]:
        """The origin, the destination, the row and the column of each cell that is not empty."""
        destinations = [plain_id(self.table.rows[0].cells[at]) for at in self._columns]
        for row in self._rows:
            origin, *other = (plain_id(row.cells[at]) for at in self._ends)
            for destination, column in zip(other or destinations, self._columns, strict=True):
                if row.cells[column]:
                    yield origin, destination, row, column

    def measure(self, wanted: Unit) -> Measure:
        table, header = self.table, self.table.rows[0]
        if _dimension_of(self.heading) not in (None, wanted.dimension):
            cause = f"{self.heading!r} is in no known unit of {wanted.dimension}. Give it in {wanted.name}"
            raise table.error(header, cause)
        texts = [*(" ".join(row.cells) for row in table.titles), Path(table.source).name.replace(".", " ")]
        for text in () if self.unit else texts:
            if (named := unit_named_in(text)) and named != wanted and named.dimension == wanted.dimension:
                where = "the heading of that column" if self.is_long else "the corner of the matrix"
                raise table.error(
                    header,
                    f"numbers without a unit are {wanted.name}, but {text.strip()[:60]!r} speaks of "
                    f"{named.name}. Put the right unit into {where}",
                )
        if self.is_long and _dimension_of(self.heading) is None and plain_name(self.heading) != "travel":
            table.note(header, f"the column {self.heading[:60]!r} is read as {wanted.name}")
        return Measure(self.unit or wanted, wanted)


def pair_headings(ends: dict[str, Field]) -> set[str]:
    return {*names_of(ends), *_NAMES["time"], *_NAMES["length"]}


def table_links(source: Source, ends: dict[str, Field], wanted: Unit) -> Iterator[Link]:
    pairs = PairTable(source.rows(pair_headings(ends), has_row_labels=True), ends, wanted.dimension)
    table, measure = pairs.table, pairs.measure(wanted)
    for origin, destination, row, column in pairs.entries():
        field = f"travel from {origin} to {destination}"
        record = Record(table.place(row), {field: Cell(table, row, column)}, {field: measure})
        yield Link(origin, destination, record, field)


def _unit_of(heading: str) -> Unit | None:
    return UNITS.get(plain_name(heading)) or unit_named_in(heading) or name_and_unit(heading)[1]


def _dimension_of(heading: str) -> str | None:
    if unit := _unit_of(heading):
        return unit.dimension
    words = set(plain_words(heading).split("_")) - {"travel", "cost"}
    return next((dimension for dimension, names in _NAMES.items() if words & set(names)), None)


def _holds_remarks(rows: list[Row], column: int) -> bool:
    def is_amount(cell: str) -> bool:
        return is_number(cell.split()[0]) or cell.lower() in CLOSED or clock_hours(cell, HOURS) is not None

    is_filled = any(row.cells[column] for row in rows)
    return is_filled and not any(is_amount(row.cells[column]) for row in rows if row.cells[column])
