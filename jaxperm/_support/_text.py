"""Numbers and users' text as they appear on a terminal."""

import csv
import re
from collections.abc import Mapping
from decimal import Decimal
from typing import Any


def printable(text: Any) -> str:
    """Escapes control characters, so that a name from a file cannot steer the terminal."""
    return "".join(mark if mark.isprintable() else ascii(mark)[1:-1] for mark in str(text))


def natural_order(name: Any) -> list[str]:
    """A sort key that puts gdb2 before gdb10."""
    return [part.zfill(20) if part.isdecimal() else part for part in re.split(r"(\d+)", str(name))]


def comma_list(text: str) -> list[str]:
    """An item that holds a comma may be quoted."""
    return [item.strip() for row in csv.reader(text.splitlines(), skipinitialspace=True) for item in row]


def number(value: float | None) -> str:
    return "undefined" if value is None else str(value) if isinstance(value, int) else f"{value:.9g}"


def named_numbers(values: Mapping[str, Any]) -> str:
    return ", ".join(f"{printable(name)} {number(value)}" for name, value in values.items())


def counted(count: int, noun: str, plural: str = "") -> str:
    return f"{count:,} {noun if count == 1 else plural or noun + 's'}"


class Printed(float):
    """A number that stands for all that would be printed so."""

    def __init__(self, text: str) -> None:
        self.text, self.margin = text, 10.0 ** int(Decimal(text).as_tuple().exponent) / 2

    def __repr__(self) -> str:
        return self.text
