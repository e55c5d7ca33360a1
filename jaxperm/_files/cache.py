"""The folder that keeps traced and compiled code between runs. It is safe to delete at any time.

Processes share it without locks. An entry appears whole, by renaming, and carries a checksum. Reading it
renews its date, and whoever writes one deletes the oldest beyond the limit. A missing entry is made again.
JAX writes entries of its own here, which count towards the limit.
"""

import hashlib
import os
import re
import stat
import tempfile
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from jaxperm._support._errors import InputError

LIMIT_VARIABLE = "JAXPERM_CACHE_MB"
_USUAL_MEGABYTES = "500"
_CHECKSUM_BYTES = 32
# The folder may be one that holds other files too.
_OURS = re.compile(r"(begin|advance|late|whole)-[0-9a-f]{64}|.+-[0-9a-f]{64}(-checked)?-cache|\.jaxperm-\w+")


class Entry(NamedTuple):
    used: float
    size: int
    path: Path


def chosen_folder() -> Path | None:
    """None if the cache is turned off, or there is no home for it."""
    if (chosen := os.environ.get("JAXPERM_CACHE_DIR")) is not None:
        return Path(chosen).absolute() if chosen else None
    with suppress(RuntimeError):
        return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "jaxperm"
    return None


def open_to_others(folder: Path) -> Path | None:
    """The folder, an entry or a folder above it, if another user could put code there. Root is trusted."""
    folder = folder.resolve()
    if os.name != "posix" or os.statvfs(folder).f_flag & os.ST_RDONLY:
        return None
    is_private = not folder.stat().st_mode & (stat.S_IXGRP | stat.S_IXOTH)
    reachable = [] if is_private else [entry.path for entry in entries(folder)]
    for path in (folder, *folder.parents, *reachable):
        with suppress(FileNotFoundError):
            facts = path.stat()
            # Others may add to a folder such as /tmp, but cannot replace what is in it.
            is_safe_parent = path in folder.parents and facts.st_mode & stat.S_ISVTX
            if facts.st_uid not in (0, os.geteuid()) or (_others_may_write(facts) and not is_safe_parent):
                return path
    return None


def _others_may_write(facts: os.stat_result) -> bool:
    """Many systems give each user a group of the same number, and let that write to all their files."""
    is_own_group = facts.st_gid == os.getegid() == os.geteuid()
    return bool(facts.st_mode & stat.S_IWOTH or (facts.st_mode & stat.S_IWGRP and not is_own_group))


def most_bytes() -> float:
    chosen = os.environ.get(LIMIT_VARIABLE) or _USUAL_MEGABYTES
    if not re.fullmatch(r"[0-9]*\.?[0-9]+|inf", chosen):
        raise InputError(f"{LIMIT_VARIABLE} must be a number such as 500, or inf, not {chosen!r}")
    return float(chosen) * 1e6


def entries(folder: Path) -> list[Entry]:
    """The least recently used first."""
    found = []
    with suppress(OSError):
        for path in folder.iterdir():
            with suppress(OSError):
                if _OURS.fullmatch(path.name):
                    facts = path.stat()
                    # JAX renews no date, so for its entries the system's record of reading counts.
                    found.append(Entry(max(facts.st_mtime, facts.st_atime), facts.st_size, path))
    return sorted(found)


def fetch(path: Path) -> bytes | None:
    """None if the entry is missing or damaged."""
    try:
        stored = path.read_bytes()
    except OSError:
        return None
    with suppress(OSError):
        os.utime(path)
    checksum, content = stored[:_CHECKSUM_BYTES], stored[_CHECKSUM_BYTES:]
    return content if hashlib.sha256(content).digest() == checksum else None


def keep(path: Path, content: bytes) -> None:
    limit = most_bytes()
    if len(content) + _CHECKSUM_BYTES <= limit:
        with suppress(OSError):
            path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
            with tempfile.NamedTemporaryFile(prefix=".jaxperm-", dir=path.parent, delete=False) as file:
                file.write(hashlib.sha256(content).digest() + content)
            # The folder decides who may read it.
            Path(file.name).chmod(0o644)
            Path(file.name).replace(path)
    trim(path.parent, limit)


def trim(folder: Path, limit: float) -> None:
    found = entries(folder)
    excess = sum(entry.size for entry in found) - limit
    for entry in found:
        if excess <= 0 < limit:
            break
        excess -= entry.size
        with suppress(OSError):
            entry.path.unlink()
