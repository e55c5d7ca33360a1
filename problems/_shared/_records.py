"""Things with named fields, read alike from JSON objects and from the rows of a table."""

import difflib
import re
import warnings
from collections.abc import Collection, Hashable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from jaxperm import InputError
from jaxperm._files.documents import parse_json
from jaxperm._files.ignored import report_ignored
from jaxperm._files.sources import Source
from jaxperm._files.tables import Row, Table, flag_in
from jaxperm._files.text import plain_name, plain_words
from jaxperm._support._errors import located, real_number

from ._headings import Field, Fields, Headings, names_of
from ._labels import Labels, plain_id
from ._quantities import HOURS, Unit, clock_hours

_SUMS = ("total", "totals", "sum")
_OTHER_IDS = r".+_id", r"node|location|site|place|.+_name"


class Measure(NamedTuple):
    given: Unit
    wanted: Unit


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
    measures: dict[str, Measure] = field(default_factory=dict)
    with_units: Collection[str] = ()
    """The fields whose heading names a unit."""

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
        """In the unit that is wanted."""
        value, given, measure = self.plain(name), self.fields[name], self.measures.get(name)
        if measure and measure.wanted.dimension == "time" and isinstance(value, str) and ":" in value:
            if (hours := clock_hours(value, measure.given)) is None:
                shape = "13:00" if measure.given == HOURS else "0:12:30, with the hours"
                raise self.error(f"`{name}` must be a number, or a time like {shape}, not {value[:60]!r}")
            given, value, measure = None, hours, measure._replace(given=HOURS)
        size, wanted = (
            (1.0, 1.0) if not measure or measure[0] == measure[1] else (one.size for one in measure)
        )
        span = least * wanted / size, most * wanted / size
        if isinstance(given, Cell):
            return given.table.number(given.row, given.column, f"`{name}`", *span) * size / wanted
        with located(self.place):
            return real_number(f"`{name}`", value, *span) * size / wanted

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


class Kind(NamedTuple):
    """A kind of thing, such as an asset. Its column of ids may be named after it."""

    name: str
    fields: Fields
    prefix: str | None = None
    """Fields whose names start so are kept too."""

    @property
    def with_id(self) -> Fields:
        return {"id": Field(f"{self.name} {self.name}_id name"), **self.fields}


class _Layout:
    """The fields among one set of headings or keys."""

    def __init__(self, written: Sequence[str], fields: Fields, prefix: str | None, place: str) -> None:
        self.headings = headings = Headings(written, fields, place)
        for at, name in enumerate(map(plain_name, written)):
            is_kept = prefix and re.match(f"{prefix}_?.", name) and prefix not in headings.columns
            if is_kept and headings.columns.setdefault(name, at) != at:
                raise InputError(f"{place}: there are two columns `{name}`")
        self.measures = {
            name: Measure(headings.units.get(name, own.unit), own.unit)
            for name, own in fields.items()
            if own.unit
        }
        absent = [
            name for name, own in fields.items() if not own.is_required and name not in headings.columns
        ]
        self.slips = {
            text: close
            for text in headings.ignored()
            for close in difflib.get_close_matches(plain_name(text), absent, n=1, cutoff=0.75)
        }

    def record(self, place: str, values: Sequence[Any]) -> Record:
        return Record(
            place,
            {name: values[at] for name, at in self.headings.columns.items()},
            self.measures,
            self.headings.units,
        )


def _report(place: str, noun: str, layouts: Collection[_Layout]) -> None:
    slips = {text: close for layout in layouts for text, close in layout.slips.items()}
    for text, close in slips.items():
        warnings.warn(f"{place}: `{text}` is ignored. Did you mean `{close}`?", stacklevel=2)
    report_ignored(
        place, noun, (one for own in layouts for one in own.headings.ignored() if one not in slips)
    )


def labels_of(records: Sequence[Record]) -> Labels:
    first: dict[str, Record] = {}
    for record in records:
        if (earlier := first.setdefault(str(record.label("id")), record)) is not record:
            raise record.error(f"the id {record.label('id')!r} is also that of {earlier.place}")
    return Labels([record.label("id") for record in records])


def json_document(source: Source, fields: Fields, tables: Collection[Any]) -> Record | None:
    """None if the source is a table or a folder of them."""
    if source.is_folder or (text := source.text) is None:
        return None
    if source.ending != ".json" and not text.lstrip().startswith(("{", "[")):
        return None
    if any(table is not None for table in tables):
        raise InputError(
            f"{source.name} is JSON and holds the whole instance. Further tables go with a table"
        )
    if not isinstance(document := parse_json(source.path, text), dict):
        raise InputError(f"{source.name}: an instance is a JSON object, not {document!s:.40}")
    layout = _object_layout(source.name, document, fields, None)
    for name in (name for name in layout.headings.ignored() if re.search("travel|matrix|road", name.lower())):
        raise InputError(
            f"{source.name}: `{name}` is not known. Travel times and closed roads go under `travel`"
        )
    _report(source.name, "key", [layout])
    return layout.record(source.name, list(document.values()))


def _object_layout(place: str, members: dict[str, Any], fields: Fields, prefix: str | None) -> _Layout:
    if len(set(map(plain_name, members))) < len(members):
        raise InputError(f"{place}: two keys differ only in their letter case or spacing")
    return _Layout(list(members), fields, prefix, place)


def listed(document: Record, name: str, kind: Kind) -> list[Record]:
    entries = document.plain(name)
    if not isinstance(entries, list) or not entries:
        raise document.error(f"`{name}` must be a list with at least one entry")
    records, layouts = [], dict[tuple[str, ...], _Layout]()
    for at, entry in enumerate(entries):
        place = f"{document.place}, {name}[{at}]"
        if not isinstance(entry, dict):
            raise InputError(f"{place}: expected a JSON object, not {entry!r:.60}")
        if (keys := tuple(entry)) not in layouts:
            layouts[keys] = _object_layout(place, entry, kind.with_id, kind.prefix)
        values, columns = list(entry.values()), layouts[keys].headings.columns
        place += f" ({values[columns['id']]!s:.60})" if "id" in columns else ""
        records.append(layouts[keys].record(place, values))
    _report(f"{document.place}, {name}", "key", layouts.values())
    return records


class Records(NamedTuple):
    rows: list[Record]
    headings: Headings


def table_records(source: Source, kind: Kind) -> Records:
    """A record for each row."""
    table = source.table(names_of(kind.with_id))
    header, *rows = table.rows
    layout = _Layout(header.cells, kind.with_id, kind.prefix, table.place(header))
    columns = layout.headings.columns
    # So a data frame writes its index.
    if "id" not in columns and not header.cells[0]:
        columns["id"] = 0
    if "id" not in columns:
        columns |= _other_id(table, header, columns.values())
    needed = [name for name, own in kind.with_id.items() if own.is_required]
    for name in layout.headings.missing(kind.with_id):
        raise table.error(header, f"there is no column `{name}`. Each {kind.name} has: {', '.join(needed)}")
    if not rows:
        raise table.error(header, "there is no row below the header")
    if (last := rows[-1].cells[columns["id"]]).lower().rstrip(":") in _SUMS:
        raise table.error(rows[-1], f"{last!r} would count as one more {kind.name}. Remove the row of sums")
    _report(table.place(header), "column", [layout])
    report_unnamed(table, columns.values())
    cells = ([Cell(table, row, at) if text else None for at, text in enumerate(row.cells)] for row in rows)
    return Records(
        [layout.record(table.place(row), own) for row, own in zip(rows, cells, strict=True)], layout.headings
    )


def _other_id(table: Table, header: Row, used: Collection[int]) -> dict[str, int]:
    """The only column with a name such as `node_id`, or else such as `node` or `site_name`."""
    names = {at: plain_words(text) for at, text in enumerate(header.cells) if at not in used}
    for pattern in _OTHER_IDS:
        found = [at for at, name in names.items() if re.fullmatch(pattern, name)]
        if len(found) > 1:
            choices = " or ".join(repr(header.cells[at]) for at in found)
            raise table.error(header, f"the ids could be those of {choices}. Call the right column `id`")
        if found:
            return {"id": found[0]}
    return {}


def report_unnamed(table: Table, used: Collection[int], has_header: bool = True) -> None:
    """A first column without a heading only numbers the rows."""
    header = table.rows[0]
    unnamed = [
        at for at, text in enumerate(header.cells) if at and at not in used and not (text and has_header)
    ]
    if unnamed:
        numbers = ", ".join(str(at + 1) for at in unnamed[:12])
        table.note(header, f"what stands in column {numbers} has no heading, and is ignored")
