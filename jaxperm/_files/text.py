"""Text files in the encodings that people save them in, and writes that never leave half a file."""

import codecs
import gzip
import os
import re
import warnings
import zlib
from pathlib import Path

from jaxperm._errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def error_at(path: Path, line: int, cause: str) -> InputError:
    return InputError(f"{path}, line {line}: {cause}")


def read_text(path: Path) -> str:
    """Unpacks gzip, and ends every line with a plain newline."""
    try:
        data = path.read_bytes()
        data = gzip.decompress(data) if data.startswith(b"\x1f\x8b") else data
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"{path}: cannot be read: {getattr(error, 'strerror', None) or error}") from error
    if data.startswith(b"PK\x03\x04"):
        raise InputError(f"{path}: this is a zip archive or a workbook. Unpack it, or save the sheet as CSV")
    marked = [encoding for mark, encoding in _MARKS if data.startswith(mark)]
    for encoding in marked[:1] or ["utf-8-sig", "cp1252"]:
        try:
            text = data.decode(encoding)
        except UnicodeDecodeError:
            continue
        if "\0" not in text:
            if encoding == "cp1252":
                warnings.warn(
                    f"{path} is not UTF-8, and was read as Windows-1252. Check the accents", stacklevel=2
                )
            return re.sub(r"\r+\n|\r", "\n", text).removesuffix("\x1a")
    raise InputError(f"{path}: this is not text in a known encoding. Save it as UTF-8")


def content_lines(path: Path, text: str) -> list[tuple[int, str]]:
    """The numbered lines that are neither blank nor a comment, stripped. There is at least one."""
    stripped = enumerate(map(str.strip, text.split("\n")), 1)
    lines = [(number, line) for number, line in stripped if line and not line.startswith("#")]
    if not lines:
        raise InputError(f"{path}: the file is empty")
    return lines


def require_writable(path: Path) -> None:
    """Fails before a long search, rather than after it."""
    if path.is_dir():
        raise InputError(f"{path}: cannot be written: it is a folder")
    if not path.parent.is_dir():
        raise InputError(f"{path}: cannot be written: there is no folder {path.parent}")
    if not os.access(path if path.exists() else path.parent, os.W_OK):
        raise InputError(f"{path}: cannot be written: permission denied")


def write_text(path: Path, text: str) -> None:
    require_writable(path)
    target = path.resolve()
    draft = target.with_name(f".jaxperm-{os.getpid()}.tmp")
    try:
        # A device or a pipe must not be replaced by a file.
        if path.exists() and not (path.is_file() and os.access(target.parent, os.W_OK)):
            path.write_text(text, encoding="utf-8")
            return
        try:
            draft.write_text(text, encoding="utf-8")
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}") from error
