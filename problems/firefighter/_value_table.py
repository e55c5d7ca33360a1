"""Reads a table with a row for each vertex and a column for each value."""

import numpy as np
from jaxtyping import Float

from jaxperm import InputError
from jaxperm._files.sources import Source
from jaxperm._files.tables import Row, is_number

from .._shared._labels import Labels, plain_id
from ._conversion import LARGEST_VALUE

_ID_NAMES = ("vertex", "node", "id")


class ValueTable:
    def __init__(self, source: Source) -> None:
        self._table = table = source.table(_ID_NAMES)
        header, *rows = table.rows
        names = header.cells
        if len(names) < 2 or all(map(is_number, names[1:])):
            raise table.error(
                header, "expected a header with the vertex and each value, like: vertex,homes,forest"
            )
        lowered = [name.lower() for name in names]
        id_column = next((lowered.index(name) for name in _ID_NAMES if name in lowered), 0)
        # A first column without a name, beside one of ids, is a data frame's index.
        self._columns = {
            column: name for column, name in enumerate(names) if column != id_column and (name or column)
        }
        for column, name in self._columns.items():
            if name in ("", "saved") or names.count(name) > 1:
                raise table.error(
                    header, f"column {column + 1} needs a name of its own other than 'saved', not {name!r}"
                )
        for column in list(self._columns):
            if rows and not any(is_number(row.cells[column]) for row in rows):
                table.warn(
                    header, f"the column {self._columns.pop(column)!r} holds no numbers, and is left out"
                )
        if not self._columns:
            raise table.error(header, "no column holds numbers")
        self.ids: dict[str, Row] = {}
        for row in rows:
            label = plain_id(row.cells[id_column])
            if not label:
                raise table.error(row, "the vertex is missing")
            if self.ids.setdefault(label, row) is not row:
                raise table.error(
                    row, f"the vertex {label!r} already has a row, on {table.position(self.ids[label])}"
                )

    def columns(self, labels: Labels, graph: str) -> dict[str, Float[np.ndarray, "n"]]:
        table, values = self._table, np.full((len(labels), len(self._columns)), np.nan)
        for label, row in self.ids.items():
            if (vertex := labels.find(label)) is None:
                raise table.error(row, f"{label!r} is not a vertex of {graph}")
            values[vertex] = [
                table.number(row, column, name, 0, LARGEST_VALUE) for column, name in self._columns.items()
            ]
        if len(missing := np.flatnonzero(np.isnan(values).any(axis=1))):
            others = f", nor for {len(missing) - 1:,} more" if len(missing) > 1 else ""
            raise InputError(
                f"{table.source}: there is no row for the vertex {labels.ids[missing[0]]!r} "
                f"of {graph}{others}"
            )
        last = table.rows[-1]
        if len(values) > 3 and values[-1].any() and np.allclose(2 * values[-1], values.sum(axis=0)):
            table.warn(
                last, "the last vertex has as much as all the others. Remove it if it is a row of totals"
            )
        return dict(zip(self._columns.values(), values.T, strict=True))
