"""Plans as people use them: a table with their own ids, or features on a map."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np

from jaxperm import InputError
from jaxperm._files.csv_writing import unguarded
from jaxperm._files.documents import document_text
from jaxperm._files.sheets import Sheet, csv_text, workbook_bytes
from jaxperm._files.sources import Source
from jaxperm._files.text import ending_of
from jaxperm._files.writing import write_file
from jaxperm._support._errors import located
from jaxperm._support._types import AnyPath

from ._headings import Fields, Headings, names_of
from ._labels import Labels, plain_id
from ._maps import Map
from ._records import Cell, Record

Rows = Iterable[Sequence[Any]]
Feature = dict[str, Any]
# Of a degree: about a centimetre.
_DECIMALS = 7
_MOST_UNUSED = 100


class PlanFiles(NamedTuple):
    rows: Callable[[Any, Any], Rows]
    """From an instance and a plan: the header, and then the rows."""
    fields: Fields
    plan_from: Callable[[Any, list[Record]], dict[str, Any]]
    """From an instance and those fields of the rows. The other columns only follow from them."""
    features: Callable[[Any, Any], Iterable[Feature]] | None = None
    further_sheets: Callable[[Any, Any], Mapping[str, Sheet]] = lambda instance, plan: {}

    def sheets(self, problem: Any, plan: Mapping[str, Any]) -> dict[str, Sheet]:
        with _for_plans_only(problem, plan):
            instance = problem._instance
            return {"plan": list(self.rows(instance, plan)), **self.further_sheets(instance, plan)}

    def workbook(self, solution: Any, problem: Any) -> bytes:
        return workbook_bytes(self.sheets(problem, solution.plan))

    def table_text(self, solution: Any, problem: Any) -> str:
        return csv_text(list(self.rows(problem._instance, solution.plan)))

    def read_table(self, path: Any, problem: Any) -> dict[str, Any]:
        table = Source(path, "plan").table(names_of(self.fields))
        header, *rows = table.rows
        headings = Headings(header.cells, self.fields, table.place(header))
        for name in headings.missing(self.fields):
            raise table.error(header, f"there is no column `{name}`, which a plan needs")
        columns = headings.columns.items()
        records = [
            Record(table.place(row), {name: Cell(table, row, at) for name, at in columns if row.cells[at]})
            for row in rows
        ]
        return {"plan": self.plan_from(problem._instance, records)}

    def require_map(self, problem: Any) -> None:
        if not (self.features and (places := problem._instance.map) and places.is_globe):
            raise InputError("GeoJSON needs latitudes and longitudes, and this instance has none")

    def map_text(self, solution: Any, problem: Any) -> str:
        self.require_map(problem)
        assert self.features
        features = list(self.features(problem._instance, solution.plan))
        return document_text({"type": "FeatureCollection", "features": features})

    def read_map(self, path: Path, problem: Any) -> dict[str, Any]:
        raise InputError(f"{path}: a plan cannot be read back from GeoJSON. Give its result, or its CSV file")

    def save(self, problem: Any, plan: Mapping[str, Any], path: AnyPath) -> None:
        writers: dict[str, Any] = {".csv": self.table_text, ".xlsx": self.workbook, ".geojson": self.map_text}
        with located(str(path)):
            if (writer := writers.get(ending_of(Path(path)))) is None:
                raise InputError("a plan is saved as .csv, .xlsx or .geojson")
            with _for_plans_only(problem, plan):
                content = writer(SimpleNamespace(plan=plan), problem)
        write_file(Path(path), content)


@contextmanager
def _for_plans_only(problem: Any, plan: Mapping[str, Any]) -> Iterator[None]:
    faults = problem.check(plan).faults
    try:
        yield
    except (LookupError, TypeError) as error:
        raise InputError(f"this is no plan of the instance: {[*faults, error][0]}") from error


def known_id(record: Record, name: str, labels: Labels) -> Any:
    """As the instance has it. One that it lacks is left for the checker to name."""
    text = record.plain(name)
    found = (labels.find(spelling) for spelling in (text, unguarded(text), plain_id(text)))
    return next((labels.ids[at] for at in found if at is not None), text)


def in_order(records: list[Record], owner: Callable[[Record], Any]) -> dict[Any, list[Record]]:
    """The rows of each route by their `stop`, so that sorting the table does no harm."""
    routes = defaultdict(list)
    for record in records:
        routes[owner(record)].append(record)
    for route in routes.values() if any(one.has("stop") for one in records) else ():
        route.sort(key=lambda record: record.number("stop", 0, 1e9))
    return routes


def numbered(records: list[Record], column: str) -> list[list[Record]]:
    """The rows of each route. Routes that are numbered from 1 keep their numbers, even if some are unused."""
    routes = in_order(records, lambda record: plain_id(record.plain(column)))
    names = [str(number) for number in range(1, len(records) + _MOST_UNUSED)]
    if not set(routes) <= set(names):
        return list(routes.values())
    return [routes.get(name, []) for name in names[: max(map(int, routes), default=0)]]


def coordinate_headings(places: Map | None) -> list[str]:
    return [] if places is None else ["lat", "lon"] if places.is_globe else ["x", "y"]


def coordinates(places: Map | None, at: int) -> list[float]:
    return [] if places is None else places.points[at, :: -1 if places.is_globe else 1].tolist()


def rounded(amount: float) -> float:
    """Without the noise of a binary sum."""
    return float(f"{amount:.12g}")


def feature(points: Any, properties: Mapping[str, Any]) -> Feature:
    """A point, or a line through several."""
    kind = "Point" if np.ndim(points) == 1 else "LineString"
    geometry = {"type": kind, "coordinates": np.round(points, _DECIMALS).tolist()}
    return {"type": "Feature", "properties": dict(properties), "geometry": geometry}


def named_rows(rows: Rows) -> list[dict[str, Any]]:
    header, *rest = rows
    return [dict(zip(header, row, strict=True)) for row in rest]
