"""The settings of a benchmark file, such as `CAPACITY : 100`, wherever in it they stand."""

import re
from collections.abc import Mapping
from pathlib import Path

from jaxperm import InputError
from jaxperm._files.text import error_at, plain_name
from jaxperm._support._errors import located, require_choice

from ._units import LARGEST

NUMBER = r"[+-]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][+-]?[0-9]+)?"
_LONGEST_SETTING = 200
_WITHOUT_COLON = re.compile(r"([A-Za-z_ \t-]{1,40}?)[ \t]*[ \t=][ \t]*(\S+)")


def keyword_line(text: str) -> tuple[str, str]:
    """The keyword in capitals, and its value. A line without a colon may be all keyword."""
    key, colon, value = text.partition(":")
    if (
        not colon
        and len(text) < _LONGEST_SETTING
        and (parts := _WITHOUT_COLON.fullmatch(text))
        and not parts[2].upper().endswith("SECTION")
    ):
        key, value = parts.groups()
    return plain_name(key).upper(), value.strip()


class Keywords:
    def __init__(self, path: Path, last_line: int, spellings: Mapping[str, str]) -> None:
        """`spellings` gives the name of the setting for each keyword that means anything."""
        self.path, self._last_line, self._spellings = path, last_line, spellings
        self.settings: dict[str, tuple[int, str]] = {}

    def take(self, line: int, key: str, value: str) -> bool:
        """False if the keyword is none of ours."""
        if (name := self._spellings.get(key)) is None:
            return False
        first, earlier = self.settings.setdefault(name, (line, value))
        if earlier.lower() != value.lower():
            raise error_at(
                self.path, line, f"{key} is {value[:60]!r} here, but {earlier[:60]!r} on line {first}"
            )
        return True

    def missing(self, name: str) -> InputError:
        return error_at(self.path, self._last_line, f"the file ends here, and has not given its {name}")

    def error(self, name: str, cause: str) -> InputError:
        return error_at(self.path, self.settings[name][0], cause)

    def _text(self, name: str) -> str:
        if name not in self.settings:
            raise self.missing(name)
        return self.settings[name][1]

    def word(self, name: str, known: list[str]) -> str:
        word = plain_name(self._text(name)).upper()
        with located(f"{self.path}, line {self.settings[name][0]}"):
            require_choice(name, word, known)
        return word

    def number(self, name: str, least: float) -> float:
        if not re.fullmatch(NUMBER, text := self._text(name)) or not least <= float(text) <= LARGEST:
            hint = ". Write a decimal point, and no thousands separator" * ("," in text)
            raise self.error(
                name, f"{name} must be one number from {least:g} to {LARGEST:g}, not {text[:60]!r}{hint}"
            )
        return float(text)

    def whole(self, name: str, least: int) -> int:
        if not (value := self.number(name, least)).is_integer():
            raise self.error(name, f"{name} must be a whole number, not {value:g}")
        return int(value)
