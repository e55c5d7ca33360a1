"""Text files in the encodings that people save them in, and writes that never leave half a file."""

import codecs
import gzip
import io
import os
import re
import warnings
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from jaxperm._errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_PIECE = 2**22


def error_at(path: Path, line: int, cause: str) -> InputError:
    return InputError(f"{path}, line {line}: {cause}")


def read_text(path: Path) -> str:
    """Unpacks gzip, and ends every line with a plain newline."""
    try:
        data = path.read_bytes()
        data = gzip.decompress(data) if data.startswith(b"\x1f\x8b") else data
    except (OSError, EOFError, zlib.error) as error:
        raise unreadable(path, error) from error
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


def text_pieces(path: Path) -> Iterator[str]:
    """As `read_text`, for a file that may not fit in memory. A large one must be in a form of Unicode."""
    if path.is_file() and path.stat().st_size < _PIECE:
        yield read_text(path)
        return
    try:
        with path.open("rb") as file:
            data: Any = gzip.GzipFile(fileobj=file) if file.peek(2).startswith(b"\x1f\x8b") else file
            encoding = next((name for mark, name in _MARKS if data.peek(4).startswith(mark)), "utf-8-sig")
            with io.TextIOWrapper(data, encoding) as text:
                yield from iter(lambda: text.read(_PIECE), "")
    except UnicodeDecodeError as error:
        raise InputError(
            f"{path}: this is not text in a known encoding. Unpack it, or save it as UTF-8"
        ) from error
    except (OSError, EOFError, zlib.error) as error:
        raise unreadable(path, error) from error


def unreadable(path: Path, error: Exception) -> InputError:
    return InputError(f"{path}: cannot be read: {getattr(error, 'strerror', None) or error}")


def content_lines(path: Path, text: str) -> list[tuple[int, str]]:
    """The numbered lines that are neither blank nor a comment, stripped. There is at least one."""
    stripped = enumerate(map(str.strip, text.split("\n")), 1)
    lines = [(number, line) for number, line in stripped if line and not line.startswith("#")]
    if not lines:
        raise InputError(f"{path}: the file is empty")
    return lines


def require_writable(path: Path, in_place: bool = True) -> None:
    """Fails before a long search, rather than after it. A file that is to be replaced needs its folder."""
    if path.is_dir():
        raise InputError(f"{path}: cannot be written: it is a folder")
    if not path.parent.is_dir():
        raise InputError(f"{path}: cannot be written: there is no folder {path.parent}")
    if not in_place and path.exists() and not path.is_file():
        raise InputError(f"{path}: cannot be written: it is not a plain file")
    if not os.access(path if in_place and path.exists() else path.resolve().parent, os.W_OK):
        raise InputError(f"{path}: cannot be written: permission denied")


@contextmanager
def replacing(target: Path, label: str) -> Iterator[Path]:
    """Gives the path of a draft, which takes the target's place unless the block fails."""
    draft = target.with_name(f".jaxperm-{label}.tmp")
    try:
        yield draft
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)


def _write(path: Path, pieces: Iterable[bytes]) -> None:
    with path.open("wb") as file:
        file.writelines(pieces)


def write_text(path: Path, text: str | Iterable[str]) -> None:
    """Takes the text whole, or in pieces if it is too long for that."""
    write_bytes(path, (piece.encode() for piece in ([text] if isinstance(text, str) else text)))


def write_bytes(path: Path, data: bytes | Iterable[bytes]) -> None:
    require_writable(path)
    target, pieces = path.resolve(), [data] if isinstance(data, bytes) else data
    try:
        # A device or a pipe must not be replaced by a file.
        if path.exists() and not (path.is_file() and os.access(target.parent, os.W_OK)):
            _write(path, pieces)
            return
        with replacing(target, str(os.getpid())) as draft:
            _write(draft, pieces)
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}") from error
