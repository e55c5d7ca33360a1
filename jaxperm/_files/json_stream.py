"""Walks through a JSON file of any size, one member at a time.

Unlike a parser of events, this takes each value at the speed of C, and knows the line of a fault. msgspec
reads the numbers that fill a large file, but cannot tell where a value ends or that a key stands twice.
"""

import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import msgspec
import numpy as np

from jaxperm._files.documents import require_shallow, with_distinct_keys
from jaxperm._files.inputs import remember_input
from jaxperm._files.text import error_at, text_pieces
from jaxperm._support._errors import InputError

_SPACE = re.compile(r"[ \t\n\r]*")
# Not strict, so that numbers may be in quotes.
_LISTS = msgspec.json.Decoder(dict[str, list[float]], strict=False)
_LOOKAHEAD = 2**16
# From here on, NumPy counts faster than Python.
_LONG_TEXT = 2**13
# A value or an error this close to the end of the buffer may only look that way because it is cut off.
_MARGIN = 64
_MOST_BYTES, _LONGEST_VALUE = 2**36, 2**28


def _occurrences(mark: str, text: str) -> int:
    """Of an ASCII character."""
    if len(text) < _LONG_TEXT or not text.isascii():
        return text.count(mark)
    return int(np.count_nonzero(np.frombuffer(text.encode(), np.uint8) == ord(mark)))


class JsonStream:
    def __init__(self, path: Path) -> None:
        remember_input(path)
        self.path, self._pieces = path, text_pieces(path, _MOST_BYTES)
        self._decoder = json.JSONDecoder(object_pairs_hook=with_distinct_keys)
        self._text, self._at, self._is_last = "", 0, False
        self._line, self._counted, self._dropped = 1, 0, 0

    @property
    def line(self) -> int:
        self._line += _occurrences("\n", self._text[self._counted : self._at])
        self._counted = self._at
        return self._line

    @property
    def offset(self) -> int:
        return self._dropped + self._at

    def error(self, cause: str) -> InputError:
        return error_at(self.path, self.line, cause)

    def members(self, what: str) -> Iterator[str]:
        """The keys of the object that comes next. The caller must take each value before going on."""
        self._expect("{", f"{what} must be a JSON object")
        seen: set[str] = set()
        while self._peek() != "}":
            if seen:
                self._expect(",", "this is not valid JSON: expected ',' or '}'")
            if self._peek() != '"':
                self._expect('"', "this is not valid JSON: expected a key in double quotes")
            if (key := self.value(is_checked=True)) in seen:
                raise self.error(f"{what} has the key {key!r} twice")
            seen.add(key)
            self._expect(":", "this is not valid JSON: expected ':'")
            yield key
        self._at += 1

    def value(self, is_checked: bool = False) -> Any:
        """If the caller checks its shape without recursion, the scan for deep nesting is spared."""
        self._peek()
        while True:
            try:
                value, end = self._decoder.raw_decode(self._text, self._at)
                if self._is_last or end < len(self._text) - _MARGIN:
                    if not is_checked:
                        require_shallow(self._text[self._at : end])
                    self._at = end
                    return value
            except json.JSONDecodeError as error:
                may_be_cut = error.pos >= len(self._text) - _MARGIN or error.msg.startswith("Unterminated")
                if self._is_last or not may_be_cut:
                    self._at = error.pos
                    self._require_more()
                    raise self.error(f"this is not valid JSON: {error.msg}") from error
            except (ValueError, RecursionError) as error:
                raise self.error(f"the value that starts here cannot be read: {error}") from error
            self._fill_twice_as_much()

    def lists(self, what: str) -> dict[str, list[float]]:
        """The next value, which must be an object of lists of numbers. Much faster than `value`."""
        if self._peek() != "{":
            self._expect("{", f"{what} must be a JSON object")
        while (end := self._text.find("}", self._at) + 1) == 0 and not self._is_last:
            self._fill_twice_as_much()
        text, line = self._text[self._at : end], self.line
        try:
            lists = _LISTS.decode(text)
        except msgspec.DecodeError as error:
            # If the fault is one of JSON, this names its very line.
            self.value()
            raise error_at(self.path, line, f"{what} must have lists of numbers: {error}") from error
        if _occurrences("[", text) > len(lists):
            raise self.error(f"{what} has a key twice")
        self._at = end
        return lists

    def finish(self) -> None:
        if self._peek():
            raise self.error("this is not valid JSON: more follows its end")

    def _expect(self, mark: str, otherwise: str) -> None:
        if self._peek() != mark:
            self._require_more()
            raise self.error(otherwise)
        self._at += 1

    def _require_more(self) -> None:
        if not self._peek():
            raise self.error("the file ends here, before its JSON is complete")

    def _peek(self) -> str:
        """The next mark that is not white space; empty at the end of the file."""
        while True:
            self._fill(_LOOKAHEAD)
            space = _SPACE.match(self._text, self._at)
            self._at = space.end() if space else self._at
            if self._at < len(self._text) or self._is_last:
                return self._text[self._at : self._at + 1]

    def _fill_twice_as_much(self) -> None:
        held = len(self._text) - self._at
        if held > _LONGEST_VALUE:
            raise self.error(f"the value that starts here is longer than {_LONGEST_VALUE // 2**20} MiB")
        self._fill(2 * held + _MARGIN)

    def _fill(self, wanted: int) -> None:
        while not self._is_last and len(self._text) - self._at < wanted:
            self._line, piece = self.line, next(self._pieces, None)
            self._text, self._is_last = self._text[self._at :] + (piece or ""), piece is None
            self._dropped, self._at, self._counted = self.offset, 0, 0
