"""Published values to compare with, from a folder of benchmark data."""

import csv
from pathlib import Path


def reference_values(folder: Path, problem: str, objective: str) -> list[tuple[Path, int, str]]:
    """The instance, the value and its source, for each row of reference.csv."""
    files = {
        path.stem: path for path in (folder / problem).rglob("*") if path.suffix in (".dat", ".txt", ".vrp")
    }
    with (folder / "reference.csv").open() as file:
        rows = [row for row in csv.reader(file) if (row[0], row[2]) == (problem, objective)]
    return [(files[name], int(value), source) for _, name, _, value, source in rows]
