"""Things with named fields, read alike from JSON objects and from the rows of a table."""

import difflib
import warnings
from collections.abc import Collection, Hashable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

from jaxperm import InputError
from jaxperm._files.documents import parse_json
from jaxperm._files.tables import Row, Table, flag_in, is_number, parse_table
from jaxperm._files.text import ending_of, plain_name, read_text
from jaxperm._support._errors import located, real_number
from jaxperm._support._types import AnyPath

from ._labels import Labels, plain_id

CLOSED = ("closed", "inf")
_SUMS, _TIMES = ("total", "totals", "sum"), ("hours", "minutes", "time", "travel", "travel_time")


class Cell(NamedTuple):
    table: Table
    row: Row
    column: int

    @property
    def text(self) -> str:
        return self.row.cells[self.column]


@dataclass(frozen=True)
class Record:
    place: str
    fields: dict[str, Any]
    """JSON values or cells. An empty cell and a null are None."""

    def error(self, cause: str) -> InputError:
        return InputError(f"{self.place}: {cause}")

    def has(self, name: str) -> bool:
        return self.fields.get(name) is not None

    def plain(self, name: str) -> Any:
        if not self.has(name):
            raise self.error(f"`{name}` is missing")
        return self.fields[name].text if isinstance(self.fields[name], Cell) else self.fields[name]

    def label(self, name: str) -> Hashable:
        label = self.plain(name)
        if isinstance(label, bool) or not isinstance(label, int | str) or label == "":
            raise self.error(f"`{name}` must be a name or a whole number, not {label!r:.60}")
        return plain_id(str(label)) if isinstance(self.fields[name], Cell) else label

    def number(self, name: str, least: float, most: float) -> float:
        value, given = self.plain(name), self.fields[name]
        if isinstance(given, Cell):
            return given.table.number(given.row, given.column, f"`{name}`", least, most)
        with located(self.place):
            return real_number(f"`{name}`", value, least, most)

    def whole(self, name: str, least: int, most: int) -> int:
        if not (value := self.number(name, least, most)).is_integer():
            raise self.error(f"`{name}` must be a whole number, not {value:g}")
        return int(value)

    def flag(self, name: str, default: bool) -> bool:
        if (flag := flag_in(str(self.plain(name))) if self.has(name) else default) is None:
            raise self.error(f"`{name}` must be true or false, not {self.plain(name)!r:.60}")
        return flag

    def member(self, label: Any, labels: Labels, kind: str) -> int:
        if (at := labels.find(label)) is None:
            close = difflib.get_close_matches(str(label), list(map(str, labels.ids)), n=1, cutoff=0.8)
            raise self.error(
                f"unknown {kind} {label!r:.60}" + (f". Did you mean {close[0]!r}?" if close else "")
            )
        return at

    def warn_of_misspelt(self, *optional: str) -> None:
        """Other fields are ignored, so a slip in an optional one would otherwise go unnoticed."""
        for name in (name for name in optional if name not in self.fields):
            for close in difflib.get_close_matches(name, self.fields, n=1, cutoff=0.7):
                warnings.warn(f"{self.place}: `{close}` is ignored. Did you mean `{name}`?", stacklevel=2)


class Link(NamedTuple):
    """An entry of a table of travel times. The record has the time under `field`."""

    origin: Any
    destination: Any
    record: Record
    field: str


def labels_of(records: Sequence[Record]) -> Labels:
    first: dict[str, Record] = {}
    for record in records:
        if (earlier := first.setdefault(str(record.label("id")), record)) is not record:
            raise record.error(f"the id {record.label('id')!r} is also that of {earlier.place}")
    return Labels([record.label("id") for record in records])


def json_document(path: Path, tables: Collection[AnyPath | None]) -> Record | None:
    """None if the path is a table or a folder of them."""
    if path.is_dir():
        return None
    text = read_text(path)
    if ending_of(path) != ".json" and not text.lstrip().startswith(("{", "[")):
        return None
    if any(tables):
        raise InputError(f"{path} is JSON and holds the whole instance. Further tables go with a CSV file")
    if not isinstance(document := parse_json(path, text), dict):
        raise InputError(f"{path}: an instance is a JSON object, not {document!s:.40}")
    return _object_record(str(path), document)


def _object_record(place: str, members: dict[str, Any]) -> Record:
    fields = {plain_name(key): value for key, value in members.items()}
    if len(fields) < len(members):
        raise InputError(f"{place}: two keys differ only in their letter case or spacing")
    return Record(place, fields)


def listed(document: Record, name: str) -> list[Record]:
    entries = document.plain(name)
    if not isinstance(entries, list) or not entries:
        raise document.error(f"`{name}` must be a list with at least one entry")
    records = []
    for at, entry in enumerate(entries):
        place = f"{document.place}, {name}[{at}]"
        if not isinstance(entry, dict):
            raise InputError(f"{place}: expected a JSON object, not {entry!r:.60}")
        fields = _object_record(place, entry).fields
        records.append(Record(f"{place} ({fields['id']!s:.60})" if "id" in fields else place, fields))
    return records


def nested_links(record: Record, origin: Any, times: Any) -> Iterator[Link]:
    if not isinstance(times, dict):
        raise record.error(f"the travel times from {origin!r} must be given by id, not as {times!r:.60}")
    for destination, time in times.items():
        field = f"travel from {origin} to {destination}"
        yield Link(origin, destination, Record(record.place, {field: time}), field)


def table_path(main: Path, name: str, given: AnyPath | None = None) -> Path:
    """By default `NAME.csv`, in or beside the main path, in any letter case and perhaps gzipped."""
    if given:
        return Path(given)
    usual = (main if main.is_dir() else main.parent) / f"{name}.csv"
    others = (
        one for one in sorted(usual.parent.glob("*")) if one.name.lower().removesuffix(".gz") == usual.name
    )
    return usual if usual.exists() else next(others, usual)


def table_records(path: Path, kind: str, *required: str) -> list[Record]:
    """A record for each row. The column of ids may be named after the kind of thing."""
    table = parse_table(path, read_text(path), ("id", kind, *required))
    header, *rows = table.rows
    names = [plain_name(cell) for cell in header.cells]
    if "id" not in names:
        names = ["id" if name in (kind, f"{kind}_id") else name for name in names]
    for name in ("id", *required):
        if name not in names:
            raise table.error(header, f"there is no column `{name}`. A {kind} has: id, {', '.join(required)}")
    for name in filter(None, names):
        if names.count(name) > 1:
            raise table.error(header, f"there are two columns `{name}`")
    if not rows:
        raise table.error(header, "there is no row below the header")
    if (last := rows[-1].cells[names.index("id")]).lower().rstrip(":") in _SUMS:
        raise table.error(rows[-1], f"{last!r} would count as one more {kind}. Remove the row of sums")
    return [_row_record(table, row, dict(enumerate(names))) for row in rows]


def table_links(path: Path, origin: str, destination: str) -> Iterator[Link]:
    """From a row for each pair, if the header names both ends, or else from a matrix. Skips empty cells."""
    table = parse_table(path, read_text(path), (origin, destination, *_TIMES))
    header, *rows = table.rows
    names = [plain_name(cell) for cell in header.cells]
    is_long = {origin, destination} <= set(names)
    remarks = {at for at in range(len(names)) if _holds_remarks(rows, at)}
    times = [
        at for at, name in enumerate(names) if name not in ("", origin, destination) and at not in remarks
    ]
    times = [at for at in times if names[at] in _TIMES] or times
    side = next((names.index(name) for name in (origin, destination) if name in names), 0)
    if is_long and len(times) != 1:
        raise table.error(header, f"expected the columns `{origin}`, `{destination}` and one for the time")
    for at in remarks - {side} if not is_long else ():
        table.warn(header, f"the column {header.cells[at]!r} holds no times, and is left out")
    for row in rows:
        if is_long:
            record = _row_record(table, row, dict(enumerate(names)))
            entries = [(record.label(origin), record.label(destination), times[0])]
        else:
            ends = [
                (plain_id(to), at) for at, to in enumerate(header.cells) if at != side and at not in remarks
            ]
            entries = [(plain_id(row.cells[side]), to, at) for to, at in ends]
        for start, end, column in entries:
            if row.cells[column]:
                field = f"travel from {start} to {end}"
                yield Link(start, end, _row_record(table, row, {column: field}), field)


def _holds_remarks(rows: list[Row], column: int) -> bool:
    cells = [row.cells[column].lower() for row in rows if row.cells[column]]
    return bool(cells) and not any(is_number(cell.split()[0]) or cell in CLOSED for cell in cells)


def _row_record(table: Table, row: Row, names: dict[int, str]) -> Record:
    fields = {name: Cell(table, row, column) if row.cells[column] else None for column, name in names.items()}
    return Record(f"{table.path}, line {row.line}", fields)
