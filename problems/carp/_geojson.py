"""Reads streets from GeoJSON lines."""

import warnings
from collections import Counter
from collections.abc import Iterator
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np

from jaxperm import InputError
from jaxperm._files.cells import property_table
from jaxperm._files.documents import parse_json
from jaxperm._files.ignored import report_ignored
from jaxperm._files.sources import Source
from jaxperm._files.tables import Table
from jaxperm._files.text import plain_name
from jaxperm._support._errors import Note
from jaxperm._support._text import counted

from .._shared._headings import Headings
from .._shared._labels import Labels, labelled_edges
from .._shared._maps import Map
from .._shared._quantities import METRES
from .._shared._units import LARGEST
from ._coordinate_systems import System, system_of
from ._joining import joined
from ._streets import ENDS, FIELDS, Shape, Streets, headings_of, is_on_globe, junctions_of

# Points that agree in so many decimals of a degree are one. That is about a centimetre.
_DECIMALS = 7
USUAL_TOLERANCE = 1.0
# Costs that are so many times more or less than the lengths measure something else.
_OTHER_UNIT = 30

Properties = dict[int, dict[str, Any]]


class _Line(NamedTuple):
    feature: int
    shape: Shape


def streets_on_map(source: Source, demand: str | None, tolerance: float) -> Streets:
    """Junctions are where lines share a point, unless the properties name the two ends."""
    document = parse_json(source.path, source.text or "")
    properties, lines, depots = _contents(source.name, document)
    system = system_of(source.name, document.get("crs"), np.concatenate([line.shape for line in lines]))
    if convert := system.to_globe:
        lines = [_Line(line.feature, convert(line.shape).round(_DECIMALS)) for line in lines]
        depots = [convert(point[None])[0] for point in depots]
    if system.is_globe:
        _require_degrees(source.name, lines)
    table = property_table(source.name, properties, "feature")
    ends = Headings(table.rows[0].cells, ENDS, source.name).columns
    # `source` and `from` are also tags of OpenStreetMap.
    has_ends = len(ends) == 2 and all(row.cells[at] for row in table.rows[1:] for at in ends.values())
    has_ends &= len(lines) == len(properties)
    if not has_ends:
        lines = _with_gaps_closed(source.name, lines, system, tolerance) if tolerance else lines
        lines = list(_cut_at_junctions(lines))
    lengths = np.array([system.length(line.shape) for line in lines])
    features = np.array([line.feature for line in lines])
    totals = np.bincount(features, lengths)
    table = _with_lengths(table, properties, totals, demand)
    headings = headings_of(table, {**ENDS, **FIELDS} if has_ends else FIELDS, demand)
    headings.columns.pop("geometry", None)
    by_number = {row.line: row for row in table.rows}
    rows, shapes = [by_number[line.feature] for line in lines], [line.shape for line in lines]
    if has_ends:
        labels, pairs = labelled_edges(table, rows, (headings.columns["from"], headings.columns["to"]))
    else:
        labels, pairs = _named_by_place(shapes)
    places = Map(junctions_of(len(labels), pairs, shapes), system.is_globe)
    weights = np.where(totals[features] > 0, lengths, 1)
    shares = weights / np.bincount(features, weights)[features]
    names = set(map(plain_name, headings.written))
    is_doubled = "osmid" in names or (has_ends and "key" in names)
    return Streets(table, rows, headings, labels, pairs, is_doubled, places, shapes, shares, *depots)


def _contents(source: str, document: Any) -> tuple[Properties, list[_Line], list[Shape]]:
    """The properties of the features that are lines, by their numbers from 1; those lines; and any depot."""
    kind = document.get("type") if isinstance(document, dict) else None
    features = [document] if kind == "Feature" else kind == "FeatureCollection" and document.get("features")
    if not isinstance(features, list):
        raise InputError(f"{source}: streets in JSON must be a GeoJSON FeatureCollection of lines")
    properties, lines, depots, others, demanding = {}, [], list[Shape](), [], []
    for number, feature in enumerate(features, 1):
        place = f"{source}, feature {number}"
        parts = (
            [feature.get(name) or {} for name in ("geometry", "properties")]
            if isinstance(feature, dict)
            else []
        )
        if not parts or not all(isinstance(part, dict) for part in parts):
            raise InputError(f"{place}: expected an object with `geometry` and `properties`")
        geometry, own = parts
        kind, points = geometry.get("type"), geometry.get("coordinates")
        if kind in ("LineString", "MultiLineString"):
            properties[number] = ({"id": feature["id"]} if "id" in feature else {}) | own
            several = points if kind != "LineString" and isinstance(points, list) and points else [points]
            lines += [_Line(number, _points(place, line, 2)) for line in several]
        elif kind == "Point" and _marks_the_depot(own):
            if depots:
                raise InputError(f"{place}: this is a second depot, and trips can start from only one")
            depots.append(_points(place, [points], 1)[0])
        else:
            others.append(f"{number} ({kind or 'no geometry'})")
            demanding += others[-1:] * any(plain_name(name) == "demand" and own[name] for name in own)
    if not lines:
        raise InputError(f"{source}: there is no LineString")
    report_ignored(source, "feature", others, demanding)
    return properties, lines, depots


def _marks_the_depot(properties: dict[str, Any]) -> bool:
    marks = (name if value in (True, "yes") else value for name, value in properties.items())
    return any(isinstance(mark, str) and mark.lower() == "depot" for mark in marks)


def _points(place: str, given: Any, fewest: int) -> Shape:
    try:
        points = np.array([point[:2] for point in given])
    except (TypeError, ValueError, KeyError):
        points = np.zeros(0)
    is_numeric = points.dtype.kind in "if" and (np.abs(points) <= LARGEST).all()
    if not is_numeric or points.shape[1:] != (2,) or len(points) < fewest:
        raise InputError(f"{place}: `coordinates` must hold {fewest} or more points like [14.42, 50.08]")
    return points.astype(float).round(_DECIMALS)


def _require_degrees(source: str, lines: list[_Line]) -> None:
    for line in (line for line in lines if not is_on_globe(line.shape)):
        raise InputError(
            f"{source}, feature {line.feature}: its points are not a longitude and then a latitude. "
            "Save the file in WGS 84"
        )


def _with_gaps_closed(source: str, lines: list[_Line], system: System, tolerance: float) -> list[_Line]:
    shapes = [line.shape for line in lines]
    shapes, moved, near_misses = joined(shapes, system.in_metres(np.concatenate(shapes)), tolerance)
    if moved:
        fact = f"{counted(moved, 'end')} of lines missed another line by at most {tolerance:g} m: joined"
        warnings.warn(f"{source}: {fact}", Note, stacklevel=2)
    for at, gap in near_misses[:1]:
        others = f", as do {len(near_misses) - 1:,} more" if len(near_misses) > 1 else ""
        doubt = f"this line ends {gap:.1f} m from another{others}. If they should meet, raise --tolerance"
        warnings.warn(f"{source}, feature {lines[at].feature}: {doubt}", Note, stacklevel=2)
    return [_Line(line.feature, shape) for line, shape in zip(lines, shapes, strict=True)]


def _with_lengths(table: Table, properties: Properties, metres: Any, demand: str | None) -> Table:
    """A line without a cost costs its length, in the unit that the others have."""
    header, *rows = table.rows
    headings = Headings(header.cells, FIELDS, table.source)
    filled = {at: dict(own) for at, own in properties.items()}
    if (column := headings.columns.get("cost")) is not None and not all(row.cells[column] for row in rows):
        name, unit = header.cells[column], headings.units.get("cost", METRES)
        lacking = [row for row in rows if not row.cells[column]]
        given = [row for row in rows if row.cells[column] and metres[row.line]]
        ratios = [
            table.number(row, column, "the cost", -LARGEST, LARGEST) / metres[row.line] for row in given
        ]
        ratio = unit.size * np.median(ratios) if ratios else 1
        if unit.dimension != "length" or not 1 / _OTHER_UNIT < ratio < _OTHER_UNIT:
            raise table.error(
                lacking[0], f"this has no {name!r}, and that of the others is no length in metres"
            )
        for row in lacking:
            filled[row.line][name] = round(metres[row.line], 1) / unit.size
    if column is None or demand == "length":
        for at, own in filled.items():
            if own.get("length") in (None, ""):
                own["length"] = round(metres[at], 1)
    return property_table(table.source, filled, "feature")


def _cut_at_junctions(lines: list[_Line]) -> Iterator[_Line]:
    def without_repeats(shape: Shape) -> Shape:
        kept = shape[np.append(True, np.diff(shape, axis=0).any(axis=1))]
        return kept if len(kept) > 1 else shape[:2]

    shapes = [without_repeats(line.shape) for line in lines]
    # A street that has a line for each direction does not meet itself at every bend.
    courses = {min(shape.tobytes(), shape[::-1].tobytes()): shape for shape in shapes}
    uses = Counter(point for shape in courses.values() for point in map(tuple, shape.tolist()))
    for line, shape in zip(lines, shapes, strict=True):
        shared = [at for at, point in enumerate(shape[1:-1].tolist(), 1) if uses[tuple(point)] > 1]
        yield from (_Line(line.feature, shape[a : b + 1]) for a, b in pairwise([0, *shared, len(shape) - 1]))


def _named_by_place(shapes: list[Shape]) -> tuple[Labels, Any]:
    numbers: dict[str, int] = {}
    names = (f"{x + 0.0},{y + 0.0}" for shape in shapes for x, y in shape[[0, -1]].tolist())
    ends = np.array([numbers.setdefault(name, len(numbers)) for name in names]).reshape(-1, 2)
    return Labels(list(numbers)), ends
