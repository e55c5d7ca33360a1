"""Reads DIMACS and Matrix Market files, which count their vertices from 1."""

import re
import warnings
from pathlib import Path

import numpy as np

from jaxperm._files.text import error_at
from jaxperm._support._errors import Note

from .._shared._keywords import NUMBER
from .._shared._labels import MOST_VERTICES, Labels
from ._instance import Instance

Lines = list[tuple[int, str]]
_COUNT = r"([0-9]{1,15})"
_ENTRY = re.compile(rf"{_COUNT}\s+{_COUNT}((?:\s+{NUMBER}){{0,2}})")
_BANNER = re.compile(r"%%? ?MatrixMarket\s+matrix\s+(coordinate|array)\s+(\w+)\s+([\w-]+)", re.I)


def read_dimacs(path: Path, lines: Lines) -> Instance:
    content = [(line, text) for line, text in lines if not re.match(r"(?i)c(\s|$)|EOF$", text)] or lines
    (start, text), *rest = content
    if not (sizes := re.fullmatch(rf"(?i)p\s+[a-z]+\s+{_COUNT}\s+{_COUNT}", text)):
        raise error_at(path, start, f"expected a line like 'p edge 4 3', found {text[:60]!r}")
    if weights := [line for line, text in rest if re.match(r"(?i)[nv]\s", text)]:
        doubt = "the values of vertices are ignored. To save them, give them as a table with --values"
        warnings.warn(str(error_at(path, weights[0], doubt)), stacklevel=2)
    entries = [(line, re.sub(r"(?i)^[ea]\s+", "", text)) for line, text in rest if text[0] not in "nvNV"]
    size = _size(path, start, sizes[1])
    edges = [_entry(path, line, text, size, "an edge like 'e 1 2'") for line, text in entries]
    # Published files count an edge once or twice, whether they list it once or twice.
    if (announced := int(sizes[2])) not in (len(edges), 2 * len(edges), len(edges) / 2):
        doubt = f"{announced} edges are announced but {len(edges)} follow"
        if len(edges) < announced:
            raise error_at(path, start, f"{doubt}. The file is cut short, or this count is wrong")
        warnings.warn(str(error_at(path, start, doubt)), stacklevel=2)
    _note_weights(path, [weight for *_, weight in edges])
    return _instance(size, [(u, v) for u, v, _ in edges])


def read_matrix_market(path: Path, lines: Lines) -> Instance:
    """Every entry that is not zero is an edge."""
    if not (banner := _BANNER.match(lines[0][1])):
        expected = "%%MatrixMarket matrix coordinate pattern symmetric"
        raise error_at(path, lines[0][0], f"expected a line like {expected!r}, found {lines[0][1][:60]!r}")
    (start, text), *rest = [(line, text) for line, text in lines if text[0] != "%"] or lines[-1:]
    is_sparse, symmetry = banner[1].lower() == "coordinate", banner[3].lower()
    example = ["4", "4", "3"] if is_sparse else ["4", "4"]
    if not (sizes := re.fullmatch(r"\s+".join([_COUNT] * len(example)), text)):
        raise error_at(path, start, f"expected the sizes, like {' '.join(example)!r}, found {text[:60]!r}")
    if (size := _size(path, start, sizes[1])) != int(sizes[2]):
        raise error_at(path, start, f"a graph's matrix is square, and this is {size} by {sizes[2]}")
    # An array goes down the columns, from the diagonal on if it is symmetric, or from just below that.
    below = None if symmetry == "general" else int(symmetry == "skew-symmetric")
    dense = size * size if below is None else size * (size + 1 - 2 * below) // 2
    if len(rest) != (announced := int(sizes[3]) if is_sparse else dense):
        hint = ". Is the file cut short?" if len(rest) < announced else ""
        raise error_at(path, start, f"{announced} entries are announced, but {len(rest)} follow{hint}")
    if not is_sparse:
        places = ((u, v) for v in range(size) for u in range(0 if below is None else v + below, size))
        rest = [(line, f"{u + 1} {v + 1} {text}") for (line, text), (u, v) in zip(rest, places, strict=True)]
    entries = [_entry(path, line, text, size, "an entry like '2 1'") for line, text in rest]
    _note_weights(path, [weight for *_, weight in entries if weight])
    return _instance(size, [(u, v) for u, v, weight in entries if weight])


def _size(path: Path, line: int, text: str) -> int:
    if not 0 < int(text) <= MOST_VERTICES:
        raise error_at(path, line, f"there must be from 1 to {MOST_VERTICES:,} vertices, not {int(text):,}")
    return int(text)


def _entry(path: Path, line: int, text: str, size: int, expected: str) -> tuple[int, int, float]:
    if not (parts := _ENTRY.fullmatch(text)):
        raise error_at(path, line, f"expected {expected}, found {text[:60]!r}")
    u, v = int(parts[1]), int(parts[2])
    for vertex in (vertex for vertex in (u, v) if not 0 < vertex <= size):
        raise error_at(path, line, f"vertices run from 1 to {size}, so there is no {vertex}")
    return u - 1, v - 1, max(map(abs, map(float, parts[3].split())), default=1)


def _note_weights(path: Path, weights: list[float]) -> None:
    if len(set(weights)) > 1:
        warnings.warn(
            f"{path}: the weights are ignored, as fire takes one step along any edge", Note, stacklevel=2
        )


def _instance(size: int, edges: list[tuple[int, int]]) -> Instance:
    return Instance(
        Labels(range(1, size + 1)), np.array(edges, np.int64).reshape(-1, 2), np.empty(0, np.int64)
    )
