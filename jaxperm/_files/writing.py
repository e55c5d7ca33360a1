"""Writes that never leave half a file."""

import os
import shutil
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from jaxperm._files.inputs import is_input
from jaxperm._support._errors import InputError

_GZIP_WINDOW = 16 + zlib.MAX_WBITS


def unwritable(path: Path, cause: OSError | str) -> InputError:
    return InputError(f"{path}: cannot be written: {getattr(cause, 'strerror', None) or cause}")


def require_writable(path: Path, in_place: bool = True) -> None:
    """Fails before a long search, rather than after it. A file that is to be replaced needs its folder."""
    if is_input(path):
        raise InputError(f"{path}: this would overwrite an input. Choose another name")
    try:
        if path.is_dir():
            raise unwritable(path, "it is a folder")
        if not path.parent.is_dir():
            raise unwritable(path, f"there is no folder {path.parent}")
        if not in_place and path.exists() and not path.is_file():
            raise unwritable(path, "it is not a plain file")
        if in_place and path.exists():
            if not os.access(path, os.W_OK):
                raise unwritable(path, "permission denied")
            return
        # Permissions do not tell of a full disk, or of a folder that takes no files at all.
        with _draft_for(path.resolve(), f"trial-{os.getpid()}") as draft:
            draft.write_bytes(b"\n")
    except (OSError, RuntimeError) as error:
        raise unwritable(path, error if isinstance(error, OSError) else str(error)) from error


@contextmanager
def _draft_for(target: Path, label: str) -> Iterator[Path]:
    draft = target.with_name(f".jaxperm-{label}.tmp")
    try:
        yield draft
    finally:
        draft.unlink(missing_ok=True)


@contextmanager
def replacing(target: Path, label: str) -> Iterator[Path]:
    """Gives the path of a draft, which takes the target's place unless the block fails."""
    with _draft_for(target, label) as draft:
        if target.exists():
            # The target may be private.
            draft.touch(mode=0o600)
        yield draft
        if target.exists():
            _copy_permissions(target, draft)
        draft.replace(target)


def _copy_permissions(old: Path, new: Path) -> None:
    facts = old.stat()
    # Only root may give a file away, and others only to a group of their own.
    for owner, group in ((-1, facts.st_gid), (facts.st_uid, -1)):
        with suppress(OSError, AttributeError):
            os.chown(new, owner, group)
    with suppress(OSError):
        shutil.copystat(old, new)
    new.touch()


def _write(path: Path, pieces: Iterable[bytes]) -> None:
    with path.open("wb") as file:
        file.writelines(pieces)


def write_text(path: Path, text: str | Iterable[str]) -> None:
    """Takes the text whole, or in pieces if it is too long for that. A name in .gz gets it packed."""
    pieces = (piece.encode() for piece in ([text] if isinstance(text, str) else text))
    write_bytes(path, _packed(pieces) if path.suffix.lower() == ".gz" else pieces)


def write_file(path: Path, content: str | bytes) -> None:
    if isinstance(content, bytes):
        write_bytes(path, content)
    else:
        write_text(path, content)


def _packed(pieces: Iterable[bytes]) -> Iterator[bytes]:
    packer = zlib.compressobj(wbits=_GZIP_WINDOW)
    yield from map(packer.compress, pieces)
    yield packer.flush()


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
        raise unwritable(path, error) from error
