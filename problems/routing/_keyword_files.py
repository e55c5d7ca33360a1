"""Files in TSPLIB's style: lines like `CAPACITY : 100`, and sections of numbers."""

from collections.abc import Collection
from pathlib import Path

import numpy as np
from jaxtyping import Float

from jaxperm._errors import located, require_choice
from jaxperm._files.text import content_lines, error_at, read_text

from .._units import LARGEST

Line = tuple[int, Float[np.ndarray, "k"]]


class KeywordFile:
    def __init__(self, path: Path, known_sections: Collection[str]) -> None:
        self.path = path
        self.settings: dict[str, tuple[int, str]] = {}
        self.sections: dict[str, tuple[int, list[Line]]] = {}
        lines = content_lines(path, read_text(path))
        self._last, section = lines[-1][0], None
        for line, text in lines:
            key, colon, value = (part.strip() for part in text.partition(":"))
            if (key := key.upper()) == "EOF":
                break
            if key.endswith("_SECTION") and key not in known_sections:
                raise error_at(path, line, f"{key[:60]} belongs to a problem with further rules")
            if key in known_sections:
                section = self.sections.setdefault(key, (line, []))[1]
            elif colon:
                self.settings[key] = line, value
            elif section is None:
                raise error_at(path, line, f"expected a line like 'CAPACITY : 100', found {text[:60]!r}")
            else:
                section.append((line, self.numbers(line, text)))

    def numbers(self, line: int, text: str) -> Float[np.ndarray, "k"]:
        try:
            values = np.array(text.split(), float)
        except ValueError:
            values = np.array([np.nan])
        if not len(values) or not (np.abs(values) <= LARGEST).all():
            raise error_at(self.path, line, f"expected numbers up to {LARGEST:g}, found {text[:60]!r}")
        return values

    def require(self, name: str) -> None:
        if name not in self.settings and name not in self.sections:
            raise error_at(self.path, self._last, f"the file ends here, and has not given its {name}")

    def word(self, name: str, known: list[str]) -> str:
        self.require(name)
        line, text = self.settings[name]
        with located(f"{self.path}, line {line}"):
            require_choice(name, text.upper(), known)
        return text.upper()

    def number(self, name: str, least: float) -> float:
        self.require(name)
        line, text = self.settings[name]
        value, *others = self.numbers(line, text)
        if others or value < least:
            raise error_at(
                self.path, line, f"{name} must be one number of at least {least:g}, not {text[:60]!r}"
            )
        return float(value)

    def by_node(self, name: str, width: int, size: int | None = None) -> dict[int, Line]:
        self.require(name)
        start, lines = self.sections[name]
        rows: dict[int, Line] = {}
        for line, values in lines:
            if len(values) != width + 1 or not values[0].is_integer():
                raise error_at(self.path, line, f"expected a node's id and {width} more in {name}")
            if rows.setdefault(int(values[0]), (line, values[1:]))[0] != line:
                raise error_at(
                    self.path, line, f"node {values[0]:.0f} is already on line {rows[int(values[0])][0]}"
                )
        if size is not None and len(rows) != size:
            raise error_at(self.path, start, f"{name} has {len(rows)} nodes, but DIMENSION is {size}")
        return rows

    def listed(self, name: str) -> dict[int, int]:
        """The line of each node that a section names."""
        self.require(name)
        nodes = [
            (node, line) for line, values in self.sections[name][1] for node in values.tolist() if node != -1
        ]
        for node, line in (pair for pair in nodes if not pair[0].is_integer()):
            raise error_at(self.path, line, f"expected a node's id in {name}, not {node:g}")
        return {int(node): line for node, line in nodes}

    def depot(self, ids: Collection[int]) -> int:
        depots = list(self.listed("DEPOT_SECTION"))
        if len(depots) != 1 or depots[0] not in ids:
            start = self.sections["DEPOT_SECTION"][0]
            raise error_at(self.path, start, "DEPOT_SECTION must name one of the nodes, and only one")
        return depots[0]

    def check_demands(
        self, demands: dict[int, Line], placed: Collection[int], depot: int, capacity: float
    ) -> None:
        for node, (line, (demand,)) in demands.items():
            if node not in placed:
                raise error_at(self.path, line, f"node {node} has no coordinates")
            if node != depot and not 0 <= demand <= capacity:
                raise error_at(
                    self.path,
                    line,
                    f"node {node} has a demand of {demand:.15g}, and the capacity is {capacity:.15g}",
                )


def node_sections(points: list[list[int]], demands: list[int]) -> list[str]:
    """The lines that give nodes from 1 on their coordinates and demands."""
    return [
        "NODE_COORD_SECTION",
        *(f"{node} {x} {y}" for node, (x, y) in enumerate(points, 1)),
        "DEMAND_SECTION",
        *(f"{node} {demand}" for node, demand in enumerate(demands, 1)),
    ]
