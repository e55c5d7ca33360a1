"""Reads the benchmark graphs (.in, .gin, .sin)."""

from pathlib import Path

import numpy as np

from jaxperm._files.text import error_at

from .._shared._labels import MOST_VERTICES, Labels
from ._instance import Instance, distinct

_HEADER = (
    "the seed",
    "the number of vertices",
    "the number of edges",
    "a tag",
    "the number of fires",
    "the fires",
)


def read_benchmark(path: Path, lines: list[tuple[int, str]]) -> Instance:
    def numbers(line: tuple[int, str], what: str, count: int, bound: int) -> list[int]:
        words = line[1].split()
        if len(words) != count or not all(word.isdecimal() and len(word) < 19 for word in words):
            raise error_at(path, line[0], f"expected {what}, found {line[1][:60]!r}")
        found = [int(word) for word in words]
        if max(found, default=0) >= bound:
            raise error_at(path, line[0], f"{max(found)} is too large: {what} must be below {bound:,}")
        return found

    lines = lines[: len(lines) - (lines[-1][1].upper() in ("EOF", "-1") and len(lines) > 1)]
    if len(lines) < len(_HEADER):
        raise error_at(path, lines[-1][0], f"the file ends here, before {_HEADER[len(lines)]}")
    (size,) = numbers(lines[1], _HEADER[1], 1, MOST_VERTICES + 1)
    (declared,) = numbers(lines[2], _HEADER[2], 1, 2**62)
    (fire_count,) = numbers(lines[4], _HEADER[4], 1, size + 1)
    if not fire_count:
        raise error_at(path, lines[4][0], "there must be at least one fire")
    fires = numbers(lines[5], f"the vertex numbers of {fire_count} fires", fire_count, size)
    edges = [numbers(line, "the two vertex numbers of an edge", 2, size) for line in lines[6:]]
    # Published files understate this count, so only a shortfall is suspect.
    if len(edges) < declared:
        cause = f"{declared} edges are announced but {len(edges)} follow"
        raise error_at(path, lines[2][0], f"{cause}. The file is cut short, or this count is wrong")
    return Instance(Labels(range(size)), np.array(edges, np.int64).reshape(-1, 2), distinct(np.array(fires)))
