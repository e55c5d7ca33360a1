"""The settings of a benchmark file, such as `CAPACITY : 100`, wherever in it they stand."""

import difflib
import re
import unicodedata
import warnings
from collections.abc import Mapping
from pathlib import Path

from jaxperm import InputError
from jaxperm._files.text import error_at, plain_name
from jaxperm._support._errors import located, require_choice

from ._units import LARGEST

NUMBER = r"[+-]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][+-]?[0-9]+)?"
_LONGEST_SETTING = 200
_WITHOUT_COLON = re.compile(r"((?:[^\W\d]|[ \t-]){1,40}?)[ \t]*[ \t=][ \t]*(\S+)")
# They describe the file, or the value of its best plan, or repeat what the data shows.
_REMARKS = re.compile(
    r"NAME|NOMBRE|NOME|COMMENTS?|COMENTARIOS?|AUTHORS?|SOURCE|DATE|DISPLAY_DATA_TYPE|NODE_COORD_TYPE"
    r"|OPTIMAL_VALUE|OPTIMUM|BEST_KNOWN(_VALUE)?|BKS|(UPPER|LOWER)_BOUND"
    r"|(COSTE_TOTAL|CUSTO_TOTAL|TOTAL_COST)\w*"
)
_OTHER_RULES = {
    r"(VEHICLES?_)?FIXED_COSTS?|VEHICLES?_COSTS?": "a fixed cost for each vehicle",
    r"VEHICLES?_UNIT_\w+_COST": "costs for each vehicle of its own",
    r"DISTANCE|(VEHICLES?_)?MAX_(DISTANCE|DURATION|LENGTH|TRIP|ROUTE_\w+)": "a limit on a route's length",
    r"SERVICE_TIMES?": "service times",
    r"ENERGY_CAPACITY": "batteries",
    r"(VEHICLES?_)?MAX_RELOADS": "a limit on reloading",
    r"DUMPING_SITES?|INTERMEDIATE_FACILITIES": "places to unload other than the depot",
    r"(NUM_)?(PERIODS|DAYS)|HORIZON": "several periods",
    r"SALESMEN": "a fixed number of routes",
    r"SCALE": "a factor on all distances",
    r"RISK_THRESHOLD": "a limit on risk",
}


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
    # Accents go, since files have both NÃO and NAO.
    letters = (mark for mark in unicodedata.normalize("NFD", key) if not unicodedata.combining(mark))
    return plain_name("".join(letters)).upper(), value.strip()


class Keywords:
    def __init__(self, path: Path, last_line: int, spellings: Mapping[str, str]) -> None:
        """`spellings` gives the name of the setting for each keyword that means anything."""
        self.path, self._last_line, self._spellings = path, last_line, spellings
        self._unknown: set[str] = set()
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

    def pass_over(self, line: int, key: str, value: str) -> None:
        """For a keyword that is none of ours. Only a remark, or a rule that is switched off, goes unsaid."""
        if _REMARKS.fullmatch(key) or key in self._unknown:
            return
        for pattern, rule in (pair for pair in _OTHER_RULES.items() if re.fullmatch(pair[0], key)):
            if re.fullmatch(NUMBER, value) and float(value) == 0:
                return
            own = " or ".join(name for name in self._spellings if re.fullmatch(pattern, name))
            cause = f"must be written as {own}" if own else "this problem does not have"
            raise error_at(self.path, line, f"{key[:60]} gives {rule}, which {cause}")
        self._unknown.add(key)
        close = difflib.get_close_matches(key, self._spellings, n=1, cutoff=0.8)
        advice = f"Did you mean {close[0]}?" if close else "If it holds a rule, plans may break that"
        doubt = f"the keyword {key[:60]} is not known, and is ignored. {advice}"
        warnings.warn(str(error_at(self.path, line, doubt)), stacklevel=2)

    def missing(self, name: str) -> InputError:
        return error_at(self.path, self._last_line, f"the file ends here, and has not given its {name}")

    def place(self, name: str) -> str:
        return f"{self.path}, line {self.settings[name][0]}"

    def error(self, name: str, cause: str) -> InputError:
        return error_at(self.path, self.settings[name][0], cause)

    def _text(self, name: str) -> str:
        if name not in self.settings:
            raise self.missing(name)
        return self.settings[name][1]

    def word(self, name: str, known: list[str]) -> str:
        word = plain_name(self._text(name)).upper()
        with located(self.place(name)):
            require_choice(name, word, known)
        return word

    def number(self, name: str, least: float) -> float:
        if not re.fullmatch(NUMBER, text := self._text(name)) or not least <= float(text) <= LARGEST:
            hint = ". Write a decimal point, and no thousands separator" if "," in text else ""
            raise self.error(
                name, f"{name} must be one number from {least:g} to {LARGEST:g}, not {text[:60]!r}{hint}"
            )
        return float(text)

    def whole(self, name: str, least: int) -> int:
        if not (value := self.number(name, least)).is_integer():
            raise self.error(name, f"{name} must be a whole number, not {value:g}")
        return int(value)
