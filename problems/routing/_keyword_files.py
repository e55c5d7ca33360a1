"""Files in TSPLIB's style: lines like `CAPACITY : 100`, and sections of numbers."""

import difflib
from collections.abc import Collection

import numpy as np
from jaxtyping import Float

from jaxperm._files.sources import Source
from jaxperm._files.text import error_at

from .._shared._keywords import Keywords, keyword_line
from .._shared._units import LARGEST

Line = tuple[int, Float[np.ndarray, "k"]]
_USUAL_SETTINGS = ("TYPE", "DIMENSION", "CAPACITY", "EDGE_WEIGHT_TYPE", "EDGE_WEIGHT_FORMAT")
_VEHICLES = ("VEHICLES", "NUM_VEHICLES", "NUMBER_OF_VEHICLES")
_REMARKS = ("NAME", "COMMENT")


class KeywordFile(Keywords):
    def __init__(self, source: Source, settings: Collection[str], sections: Collection[str]) -> None:
        path, lines = source.path, source.lines
        spellings = {name: name for name in (*_USUAL_SETTINGS, *settings)}
        super().__init__(path, lines[-1][0], spellings | dict.fromkeys(_VEHICLES, "VEHICLES"))
        self.sections: dict[str, tuple[int, list[Line]]] = {}
        section, has_ended = None, False
        for line, text in lines:
            key, value = keyword_line(text) if text[0].isalpha() else ("", text)
            if key.endswith("_SECTION") and key not in sections:
                close = difflib.get_close_matches(key, sections, n=1, cutoff=0.9)
                cause = (
                    f"is not known. Did you mean {close[0]}?"
                    if close
                    else "belongs to a problem with further rules"
                )
                raise error_at(path, line, f"{key[:60]} {cause}")
            if key in sections:
                section = self.sections.setdefault(key, (line, []))[1]
                section += [(line, self.numbers(line, value))] if value else []
            elif key == "EOF":
                section, has_ended = None, True
            elif self.take(line, key, value):
                continue
            elif key and (":" in text or key in _REMARKS):
                self.pass_over(line, key, value)
            elif section is not None:
                section.append((line, self.numbers(line, text)))
            elif not has_ended:
                raise error_at(path, line, f"expected a line like 'CAPACITY : 100', found {text[:60]!r}")

    def numbers(self, line: int, text: str) -> Float[np.ndarray, "k"]:
        try:
            values = np.array(text.split(), float)
        except ValueError:
            values = np.array([np.nan])
        # NumPy's own test takes longer on the short lines of which large files consist.
        if not len(values) or not all(map(LARGEST.__ge__, map(abs, values.tolist()))):
            hint = ". Write decimal points, and spaces between numbers" if "," in text or ";" in text else ""
            raise error_at(self.path, line, f"expected numbers up to {LARGEST:g}, found {text[:60]!r}{hint}")
        return values

    def section(self, name: str) -> tuple[int, list[Line]]:
        """The line on which it starts, and its own lines."""
        if name not in self.sections:
            raise self.missing(name)
        return self.sections[name]

    def by_node(self, name: str, width: int, size: int | None = None) -> dict[int, Line]:
        start, lines = self.section(name)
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
        nodes = [
            (node, line) for line, values in self.section(name)[1] for node in values.tolist() if node != -1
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
