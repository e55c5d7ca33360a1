"""The checkpoint file: a title, a line of JSON, the bytes of the arrays, and the SHA-256 of all that."""

import hashlib
import json
import math
import os
import zlib
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np

from jaxperm._files.documents import require_format, to_json
from jaxperm._files.text import unreadable
from jaxperm._files.writing import replacing
from jaxperm._support._errors import InputError

FORMAT = 2
_TITLE = b"jaxperm checkpoint\n"
_CHECKSUM_BYTES = 32
_PIECE = 2**22


class Stored(NamedTuple):
    facts: dict[str, Any]
    arrays: dict[str, np.ndarray]


def write_checkpoint(path: Path, stored: Stored) -> None:
    """Replaces the file only once the new one is whole and on the disk. Raises OSError."""
    arrays = {name: np.asarray(one, one.dtype.newbyteorder("<")) for name, one in stored.arrays.items()}
    layout = {name: [array.dtype.str, array.shape] for name, array in arrays.items()}
    head = _TITLE + to_json({"format": FORMAT, **stored.facts, "arrays": layout}).encode() + b"\n"
    digest, target = hashlib.sha256(), path.resolve()
    # The draft's name is the same each time, so that killed runs do not pile up drafts.
    with replacing(target, f"{zlib.crc32(os.fsencode(target.name)):x}") as draft, draft.open("wb") as file:
        for piece in (memoryview(head), *(np.ravel(array).view(np.uint8).data for array in arrays.values())):
            digest.update(piece)
            file.write(piece)
        file.write(digest.digest())
        file.flush()
        os.fsync(file.fileno())


def is_checkpoint(path: Path) -> bool:
    try:
        with path.open("rb") as file:
            return file.read(len(_TITLE)) == _TITLE
    except OSError as error:
        raise unreadable(path, error) from error


def read_checkpoint(path: Path) -> Stored:
    if not is_checkpoint(path):
        raise InputError(f"{path}: this is not a jaxperm checkpoint, or its start is damaged")
    try:
        with path.open("rb") as file:
            if not _is_whole(file):
                raise damaged(path, "its checksum does not match")
            file.seek(len(_TITLE))
            facts = json.loads(file.readline())
            require_format(path, facts.pop("format"), FORMAT)
            return Stored(facts, {name: _array(file, *form) for name, form in facts.pop("arrays").items()})
    except OSError as error:
        raise unreadable(path, error) from error
    except InputError:
        raise
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError) as error:
        raise damaged(path, repr(error)) from error


def damaged(path: Path, cause: str) -> InputError:
    return InputError(f"{path}: the checkpoint is damaged or cut short ({cause}). Delete it to begin anew")


def _bytes_left(file: BinaryIO) -> int:
    return os.fstat(file.fileno()).st_size - _CHECKSUM_BYTES - file.tell()


def _is_whole(file: BinaryIO) -> bool:
    digest = hashlib.sha256()
    while piece := file.read(max(0, min(_PIECE, _bytes_left(file)))):
        digest.update(piece)
    return file.read() == digest.digest()


def _array(file: BinaryIO, kind: str, shape: list[int]) -> np.ndarray:
    dtype = np.dtype(kind)
    size = math.prod(shape) * dtype.itemsize
    if dtype.kind not in "biuf" or not 0 <= size <= _bytes_left(file):
        raise ValueError(f"no array of {kind} and shape {shape} is there")
    return np.frombuffer(file.read(size), dtype).reshape(shape)
