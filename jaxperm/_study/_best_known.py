"""The best known values that a study measures gaps against."""

import sys
from pathlib import Path
from typing import Any

from jaxperm._files.ignored import report_ignored
from jaxperm._files.sources import Source
from jaxperm._files.tables import is_number
from jaxperm._files.toml import table_of
from jaxperm._support._errors import InputError, real_number

_HEADINGS = ("instance", "objective", "value")
BestKnown = dict[str, list[tuple[str | None, float]]]
"""For each instance, objectives and values. None stands for its first objective."""


def best_known_in(given: Any, folder: Path) -> BestKnown:
    if isinstance(given, str | Path):
        return _read(folder / given)
    return {
        str(instance): [
            (name, real_number(f"the best known value of {instance!r}", value))
            for name, value in (values.items() if isinstance(values, dict) else [(None, values)])
        ]
        for instance, values in table_of("`best_known`", given).items()
    }


def _read(path: Path) -> BestKnown:
    """Has the columns `instance`, `objective` and `value`, or `instance` and one for each objective."""
    with Source(path, "best_known") as source:
        table = source.table(_HEADINGS)
    header, *rows = table.rows
    columns = {cell.lower(): at for at, cell in enumerate(header.cells)}
    if "instance" not in columns:
        raise table.error(header, "there is no column `instance`")
    known: BestKnown = {}
    for row in rows:
        if "value" in columns:
            cells = [(row.cells[columns["objective"]] if "objective" in columns else None, columns["value"])]
        else:
            cells = [(name, at) for at, name in enumerate(header.cells) if at != columns["instance"]]
        for name, at in cells:
            # Words, such as a source or "infeasible", are no values. A number with a slip in it is refused.
            if is_number(row.cells[at]) or ("value" in columns and any(map(str.isdigit, row.cells[at]))):
                value = table.number(row, at, "the value", -sys.float_info.max, sys.float_info.max)
                known.setdefault(row.cells[columns["instance"]], []).append((name, value))
    names = {name for values in known.values() for name, _ in values if "value" not in columns}
    report_ignored(
        table.place(header),
        "column",
        (cell for cell in header.cells if cell and cell.lower() not in _HEADINGS and cell not in names),
    )
    if not known:
        raise InputError(f"{path}: there is no best known value")
    return known
