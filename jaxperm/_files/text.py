"""Text in the forms that people save it in. Every reader gets its text from here."""

import codecs
import gzip
import io
import os
import re
import warnings
import zlib
from collections.abc import Iterator
from itertools import chain
from pathlib import Path
from typing import Any

from jaxperm._support._errors import InputError

MOST_BYTES = 2**28
"""Unpacked. A reader holds some tens of bytes for each of these."""
_ENCODING_VARIABLE = "JAXPERM_ENCODING"
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_OTHER_KINDS = {
    b"PK\x03\x04": "a zip archive or a workbook. Unpack it, or save a table as .xlsx or CSV",
    b"\xd0\xcf\x11\xe0": "an old or locked workbook, or a document. Save it as .xlsx, CSV or plain text",
    b"{\\rtf": "rich text. Save it as plain text",
    b"%PDF-": "a PDF, not plain text",
    b"\xfd7zXZ": "packed with xz. Unpack it, or pack it with gzip",
    b"7z\xbc\xaf": "a 7-Zip archive. Unpack it",
    b"BZh91AY": "packed with bzip2. Unpack it, or pack it with gzip",
}
# The first decides the encoding. Later ones stay in a core's cache.
_PIECE, _LATER_PIECE = 2**22, 2**16


def error_at(path: Path, line: int, cause: str) -> InputError:
    return InputError(f"{path}, line {line}: {cause}")


def unreadable(path: Path, error: Exception) -> InputError:
    return InputError(f"{path}: cannot be read: {getattr(error, 'strerror', None) or error}")


def read_text(path: Path, most_bytes: int = MOST_BYTES) -> str:
    """Every line ends with a plain newline."""
    text = "".join(text_pieces(path, most_bytes))
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n").removesuffix("\x1a")


def text_pieces(path: Path, most_bytes: int) -> Iterator[str]:
    """For a file that may not fit in memory. Line ends stay as they are."""
    pieces = _unpacked(path, most_bytes)
    encoding = _encoding(path, first := next(pieces))
    # Up to its first accent, text in a code page passes for UTF-8.
    decoder, is_open = codecs.getincrementaldecoder(encoding)(), encoding == "utf-8"
    for piece in chain([first], pieces):
        try:
            text = decoder.decode(piece, final=not piece)
        except UnicodeError as error:
            if not is_open or b"\0" in piece or first.startswith(codecs.BOM_UTF8):
                raise _not_text(path) from error
            pending, decoder = decoder.getstate()[0], _code_page(path)
            text = decoder.decode(pending + piece)
        if "\0" in text:
            raise _not_text(path)
        is_open &= text.isascii()
        # Files that were joined have a byte-order mark at the start of each part.
        yield text.replace("\ufeff", "")


def _unpacked(path: Path, most_bytes: int) -> Iterator[bytes]:
    """Ends with an empty piece."""
    too_large = InputError(f"{path}: this is larger than the limit of {most_bytes // 2**20:,} MiB, unpacked")
    try:
        with path.open("rb") as file:
            if os.fstat(file.fileno()).st_size > most_bytes:
                raise too_large
            data: io.BufferedIOBase = (
                gzip.GzipFile(fileobj=file) if file.peek(2).startswith(b"\x1f\x8b") else file
            )
            size = _PIECE
            while piece := data.read(size):
                size = min(size, _LATER_PIECE)
                if (most_bytes := most_bytes - len(piece)) < 0:
                    raise too_large
                yield piece
    except (OSError, EOFError, zlib.error) as error:
        raise unreadable(path, error) from error
    yield b""


def _encoding(path: Path, start: bytes) -> str:
    for mark, kind in _OTHER_KINDS.items():
        if start.startswith(mark):
            raise InputError(f"{path}: this is {kind}")
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows in the zero that goes with each digit and Latin letter.
    even, odd = (start[side:4096:2].count(0) for side in (0, 1))
    if len(start) % 2 == 0 and max(even, odd) > len(start[:4096]) / 4 and min(even, odd) * 8 < max(even, odd):
        return "utf-16-be" if even > odd else "utf-16-le"
    return "utf-8"


class _Western(codecs.IncrementalDecoder):
    """Windows-1252, whose five gaps are letters in other code pages."""

    _TABLE = "".join(bytes([code]).decode("cp1252", "ignore") or chr(code) for code in range(256))

    def decode(self, input: Any, final: bool = False) -> str:
        return bytes(input).decode("latin-1").translate(self._TABLE)


def _code_page(path: Path) -> codecs.IncrementalDecoder:
    if not (name := os.environ.get(_ENCODING_VARIABLE)):
        doubt = f"If its accents come out wrong, set {_ENCODING_VARIABLE} to its code page, such as cp1250"
        warnings.warn(f"{path} is not UTF-8, and was read as Windows-1252. {doubt}", stacklevel=2)
        return _Western()
    try:
        b" ".decode(name, "replace")
        return codecs.getincrementaldecoder(name)("backslashreplace")
    except (LookupError, UnicodeError) as error:
        raise InputError(
            f"{_ENCODING_VARIABLE} must name a code page, such as cp1250, not {name!r}"
        ) from error


def _not_text(path: Path) -> InputError:
    return InputError(f"{path}: this is not text in one known encoding. Save it as UTF-8")


def content_lines(path: Path, text: str) -> list[tuple[int, str]]:
    """The numbered lines that are neither blank nor a comment, stripped. There is at least one."""
    stripped = enumerate(map(str.strip, text.split("\n")), 1)
    lines = [(number, line) for number, line in stripped if line and not line.startswith("#")]
    if not lines:
        raise InputError(f"{path}: the file is empty")
    return lines


def plain_name(text: str) -> str:
    """A keyword or a heading, whatever its letter case and its spacing."""
    return re.sub(r"[\s_-]+", "_", text.strip().lower())


def plain_words(text: str) -> str:
    """The plain name, with the words of `travelHours` apart. A unit's prefix, as in `kWh`, is no word."""
    return plain_name(re.sub(r"(?<=[a-z])(?<!\b[km])(?<!_[km])(?=[A-Z])", "_", text))


def ending_of(path: Path) -> str:
    """In small letters, and without any .gz."""
    return Path(path.name.lower().removesuffix(".gz")).suffix
