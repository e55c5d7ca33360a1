"""Remembers the files that instances, settings and code were read from, so that nothing overwrites them."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import cache
from importlib.util import source_from_cache
from pathlib import Path
from typing import Any

_inputs: set[tuple[int, ...]] = set()
_is_watching = ContextVar("is_watching", default=False)


def _identity(path: Path) -> tuple[int, ...] | None:
    """The same under any name or link. A file that has been written since is another."""
    with suppress(OSError, ValueError):
        if path.is_file():
            facts = path.stat()
            return facts.st_dev, facts.st_ino, facts.st_size, facts.st_mtime_ns
    return None


def remember_input(path: Path) -> None:
    if identity := _identity(path):
        _inputs.add(identity)


def is_input(path: Path) -> bool:
    return _identity(path) in _inputs


@contextmanager
def own_inputs() -> Iterator[None]:
    """Around a command or a study. What it reads is no input of what comes before or after."""
    earlier = set(_inputs)
    _inputs.clear()
    try:
        yield
    finally:
        _inputs.clear()
        _inputs.update(earlier)


@contextmanager
def remembering_opened_files() -> Iterator[None]:
    """Around a user's own code, which may read and import whatever it likes."""
    _install_hook()
    token = _is_watching.set(True)
    try:
        yield
    finally:
        _is_watching.reset(token)


@cache
def _install_hook() -> None:
    sys.addaudithook(_on_event)


def _on_event(event: str, arguments: tuple[Any, ...]) -> None:
    if event != "open" or not _is_watching.get():
        return
    file, _, flags = arguments
    if isinstance(file, int) or flags & os.O_WRONLY:
        return
    name = os.fsdecode(file)
    # Python imports a module's bytecode in place of its source.
    with suppress(ValueError):
        name = source_from_cache(name)
    remember_input(Path(name))
