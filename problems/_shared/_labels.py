"""The ids that users give to the vertices of a graph."""

import re
import unicodedata
from collections.abc import Collection, Hashable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from jaxtyping import Int

from jaxperm._files.tables import Row, Table

MOST_VERTICES = 10**7
_WHOLE = re.compile(r"0|-?[1-9][0-9]{0,14}")


@dataclass(eq=False)
class Labels:
    """The user's ids of the vertices."""

    ids: Sequence[Hashable]

    def __len__(self) -> int:
        return len(self.ids)

    @cached_property
    def _numbers(self) -> dict[Hashable, int]:
        return {label: at for at, label in enumerate(self.ids)}

    @cached_property
    def _numbers_by_spelling(self) -> dict[str, int]:
        return {_spelling(label): at for at, label in enumerate(self.ids)}

    def find(self, label: Any) -> int | None:
        """Also finds the id 7 as "7", and (1, 2) as [1, 2], as text and JSON give them."""
        label = label if type(label) in (int, str) else portable(label)
        if isinstance(label, bool):
            return None
        if (at := self._numbers.get(label)) is not None:
            return at
        return self._numbers.get(_spelling(label), self._numbers_by_spelling.get(_spelling(label)))

    def number(self, label: Any) -> int:
        if (at := self.find(label)) is None:
            raise KeyError(label)
        return at


def _spelling(label: Hashable) -> str:
    """One file may have an accent as a character of its own, and another as part of its letter."""
    return unicodedata.normalize("NFC", str(label))


def portable(label: Any) -> Hashable:
    """An id in a form that survives JSON."""
    if isinstance(label, tuple | list):
        return tuple(map(portable, label))
    plain = label.item() if isinstance(label, np.generic) else label
    return plain if isinstance(plain, int | float | str) else str(plain)


def plain_id(cell: str) -> str:
    """Data frames write the id 7 as 7.0 once a column has held a gap."""
    return cell[:-2] if cell.endswith(".0") and _WHOLE.fullmatch(cell[:-2]) else cell


def labelled_edges(
    table: Table, rows: Sequence[Row], columns: tuple[int, int], further: Iterable[str] = ()
) -> tuple[Labels, Int[np.ndarray, "m 2"]]:
    """Numbers the ids in two columns, and any further ones."""
    numbers: dict[str, int] = {}
    first_spellings: dict[str, str] = {}

    def number_of(label: str) -> int:
        return numbers.setdefault(first_spellings.setdefault(_spelling(label), label), len(numbers))

    ends = []
    for row in rows:
        for column in columns:
            if not row.cells[column]:
                raise table.error(row, f"column {column + 1} is empty, and an edge needs two vertices")
            ends.append(number_of(plain_id(row.cells[column])))
    if doubt := _odd_id(list(numbers)):
        table.warn(rows[ends.index(numbers[doubt[0]]) // 2], doubt[1])
    for label in further:
        number_of(label)
    return Labels(as_given(numbers)), np.array(ends, np.int64).reshape(-1, 2)


def as_given(cells: Collection[str]) -> list[Hashable]:
    """Ids stay numbers if all are whole numbers."""
    return list(map(int, cells)) if all(map(_WHOLE.fullmatch, cells)) else list(cells)


def _odd_id(ids: list[str]) -> tuple[str, str] | None:
    """Any text is a valid id, so a slip would otherwise become a vertex unnoticed."""
    words = [label for label in ids if not _WHOLE.fullmatch(label)]
    if 0 < 2 * len(words) < len(ids):
        return words[
            0
        ], f"most ids are whole numbers, but {words[0]!r} is not. It counts as a vertex of its own"
    seen: dict[str, str] = {}
    for label in words:
        plain = unicodedata.normalize("NFKC", label).casefold().rstrip(".,;")
        if (twin := seen.setdefault(plain, label)) != label:
            return label, f"{label!r} and {twin!r} count as two vertices"
    return None
