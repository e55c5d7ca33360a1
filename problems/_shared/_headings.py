"""Finds a reader's fields among the headings of a table, or the keys of a JSON object."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from jaxperm import InputError
from jaxperm._files.text import plain_name, plain_words

from ._quantities import Unit, name_and_unit


class Field(NamedTuple):
    others: str = ""
    """Further names for it, the likeliest first, with spaces between."""
    unit: Unit | None = None
    """What its numbers are converted to. Without one, they are in whatever unit the user likes."""
    is_required: bool = True


Fields = Mapping[str, Field]
OPTIONAL = Field(is_required=False)


def names_of(fields: Fields) -> set[str]:
    return {word for name, field in fields.items() for word in (name, *field.others.split())}


class Headings:
    def __init__(self, written: Sequence[str], fields: Fields, place: str) -> None:
        self.written, self.place = written, place
        self.columns: dict[str, int] = {}
        self.units: dict[str, Unit] = {}
        """Those that headings name."""
        bare = [(plain_name(text), None) for text in written]
        for readings in (bare, list(map(name_and_unit, written))):
            for name, field in fields.items():
                if name not in self.columns:
                    self._find(name, field, readings)

    def _find(self, name: str, field: Field, readings: Sequence[tuple[str, Unit | None]]) -> None:
        for word in (name, *field.others.split()):
            found = [at for at, (own, _) in enumerate(readings) if own == word]
            found = [at for at in found if at not in self.columns.values() and not self._is_bound(name, at)]
            if len(found) > 1:
                raise InputError(f"{self.place}: there are two columns `{word}`")
            if found:
                self.columns[name], unit = found[0], readings[found[0]][1]
                if unit and field.unit and unit.dimension != field.unit.dimension:
                    raise InputError(
                        f"{self.place}: {self.written[found[0]]!r} is in no known unit of "
                        f"{field.unit.dimension}. Give it in {field.unit.name}"
                    )
                self.units |= {name: unit} if unit else {}
                return

    def _is_bound(self, name: str, at: int) -> bool:
        """`demand_min` is a least demand, and not one in minutes."""
        is_time = any(word in name for word in ("service", "time", "cost", "open", "close"))
        return not is_time and plain_words(self.written[at]).strip(")]").endswith(("_min", "(min", "max"))

    def missing(self, fields: Fields) -> list[str]:
        return [name for name, field in fields.items() if field.is_required and name not in self.columns]

    def ignored(self) -> list[str]:
        return [text for at, text in enumerate(self.written) if text and at not in self.columns.values()]

    def factor(self, name: str, like: str) -> float:
        """Brings one field into the unit of another, where both are the user's to choose."""
        own, other = self.units.get(name), self.units.get(like)
        if name not in self.columns or like not in self.columns or own == other:
            return 1.0
        if not (own and other and own.dimension == other.dimension):
            one, two = (self.written[self.columns[which]] for which in (name, like))
            raise InputError(f"{self.place}: {one!r} and {two!r} must be in the same unit, and say so alike")
        return own.size / other.size
