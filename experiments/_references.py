"""Published values to compare with, from a folder of benchmark data."""

import csv
import math
from pathlib import Path


def reference_values(folder: Path, problem: str, objective: str) -> list[tuple[Path, float, str]]:
    """The instance, the value and its source, for each row of reference.csv."""
    paths = (path for path in (folder / problem).rglob("*") if path.parent.name != "solutions")
    files = {path.stem: path for path in paths if path.suffix in (".dat", ".txt", ".vrp", ".evrp", ".json")}
    with (folder / "reference.csv").open() as file:
        rows = [row for row in csv.reader(file) if (row[0], row[2]) == (problem, objective)]
    return [(files[name], _number(value), source) for _, name, _, value, source in rows]


def _number(text: str) -> float:
    return math.inf if text == "infeasible" else int(text) if text.isdigit() else float(text)
