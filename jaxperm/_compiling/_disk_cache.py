"""The folder that keeps traced and compiled code between runs. It is safe to delete at any time."""

import contextlib
import hashlib
import os
from functools import cache
from pathlib import Path

import jax
from jax.experimental.compilation_cache import compilation_cache

_CHECKSUM_BYTES = 32


@cache
def cache_folder() -> Path | None:
    """Also points JAX's compilation cache there, unless the user has set one up."""
    chosen = os.environ.get("JAXPERM_CACHE_DIR")
    if chosen == "":
        return None
    try:
        folder = Path(chosen or Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "jaxperm")
        # Private, since the cache holds code that will be run.
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    except (OSError, RuntimeError):
        return None
    if not os.access(folder, os.W_OK):
        return None
    # With jax 0.12, code for several hosts hangs if it comes from that cache.
    if not jax.config.values["jax_compilation_cache_dir"] and jax.process_count() == 1:
        jax.config.update("jax_compilation_cache_dir", str(folder))
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.1)
        # JAX looks for a cache only once, which may have been before now.
        compilation_cache.reset_cache()
    return folder


def fetch(path: Path) -> bytes | None:
    """None if the entry is missing or damaged."""
    try:
        stored = path.read_bytes()
    except OSError:
        return None
    checksum, content = stored[:_CHECKSUM_BYTES], stored[_CHECKSUM_BYTES:]
    return content if hashlib.sha256(content).digest() == checksum else None


def keep(path: Path, content: bytes) -> None:
    with contextlib.suppress(OSError):
        path.write_bytes(hashlib.sha256(content).digest() + content)
