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

from jaxperm._support._errors import InputError

MOST_BYTES = 2**28
"""Unpacked. A reader holds some tens of bytes for each of these."""
_ENCODING_VARIABLE = "JAXPERM_ENCODING"
_DOS_END = "\x1a"
_UNICODE = ("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")
_OTHER_KINDS = {
    b"PK\x03\x04": "a zip archive or a workbook. Unpack it, or save a table as .xlsx or CSV",
    b"\xd0\xcf\x11\xe0": "an old or locked workbook, or a document. Save it as .xlsx, CSV or plain text",
    b"{\\rtf": "rich text. Save it as plain text",
    b"%PDF-": "a PDF, not plain text",
    b"\xfd7zXZ": "packed with xz. Unpack it, or pack it with gzip",
    b"7z\xbc\xaf": "a 7-Zip archive. Unpack it",
    b"BZh91AY": "packed with bzip2. Unpack it, or pack it with gzip",
}
# The first piece of a stream decides its encoding. Later ones stay in a core's cache.
_PIECE, _LATER_PIECE = 2**22, 2**16


def error_at(path: Path, line: int, cause: str) -> InputError:
    return InputError(f"{path}, line {line}: {cause}")


def unreadable(path: Path, error: Exception) -> InputError:
    return InputError(f"{path}: cannot be read: {getattr(error, 'strerror', None) or error}")


def read_text(path: Path, most_bytes: int = MOST_BYTES) -> str:
    """Every line ends with a plain newline."""
    data = b"".join(_unpacked(path, most_bytes))
    text = "".join(_decoded(path, iter([data, b""])))
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n").removesuffix(_DOS_END)


def text_pieces(path: Path, most_bytes: int) -> Iterator[str]:
    """For a file that may not fit in memory. Line ends stay as they are."""
    return _decoded(path, _unpacked(path, most_bytes))


def _decoded(path: Path, pieces: Iterator[bytes]) -> Iterator[str]:
    """In the encoding of the first piece. The last must be empty."""
    first = next(pieces)
    encoding = _encoding(path, first)
    # A code page has gaps, which are letters in others.
    decoder = codecs.getincrementaldecoder(encoding)("strict" if encoding in _UNICODE else "backslashreplace")
    for piece in chain([first], pieces):
        try:
            text = decoder.decode(piece, final=not piece)
        except UnicodeError as error:
            raise _not_text(path) from error
        if "\0" in text:
            raise _not_text(path)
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


def _encoding(path: Path, data: bytes) -> str:
    """Unicode, or else one code page. Telling code pages apart by a few accents would be a guess."""
    for mark, kind in _OTHER_KINDS.items():
        if data.startswith(mark):
            raise InputError(f"{path}: this is {kind}")
    if data.isascii() and b"\0" not in data:
        return "utf-8"
    import chardet

    named = os.environ.get(_ENCODING_VARIABLE)
    code_page = named or "cp1252"
    try:
        found = chardet.detect(
            data.removesuffix(_DOS_END.encode()),
            max_bytes=len(data) + 1,
            include_encodings=[*_UNICODE, code_page],
            no_match_encoding=code_page,
        )["encoding"]
    except ValueError as error:
        raise InputError(
            f"{_ENCODING_VARIABLE} must name a code page, such as cp1250, not {named!r}"
        ) from error
    if found is None:
        raise _not_text(path)
    if found.lower() in _UNICODE:
        return found.lower()
    if not named:
        doubt = f"If its accents come out wrong, set {_ENCODING_VARIABLE} to its code page, such as cp1250"
        warnings.warn(f"{path} is not UTF-8, and was read as Windows-1252. {doubt}", stacklevel=2)
    return found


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
