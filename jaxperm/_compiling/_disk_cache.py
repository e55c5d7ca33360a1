"""Has JAX keep its compiled code in jaxperm's cache."""

import os
from contextlib import suppress
from functools import cache
from pathlib import Path

import jax
from jax._src import compilation_cache

from jaxperm._files.cache import chosen_folder, fetch, keep, most_bytes

_SHORTEST_KEPT = "jax_persistent_cache_min_compile_time_secs"


class _Executables:
    """JAX's own store writes in place, never mends a damaged entry, and takes a lock in order to evict."""

    def __init__(self, folder: Path) -> None:
        self._path = folder

    def get(self, key: str) -> bytes | None:
        return fetch(self._path / f"{key}-checked-cache")

    def put(self, key: str, value: bytes) -> None:
        keep(self._path / f"{key}-checked-cache", value)


@cache
def cache_folder() -> Path | None:
    """Also points JAX's compilation cache there, unless the user has set one up. It may be read-only."""
    most_bytes()
    if (folder := chosen_folder()) is None:
        return None
    with suppress(OSError):
        # Private, since the cache holds code that will be run.
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    if not (os.access(folder, os.R_OK | os.X_OK) and folder.is_dir()):
        return None
    # With jax 0.12, code for several hosts hangs if it comes from that cache.
    if not jax.config.values["jax_compilation_cache_dir"] and jax.process_count() == 1:
        jax.config.update("jax_compilation_cache_dir", str(folder))
        if _SHORTEST_KEPT.upper() not in os.environ:
            jax.config.update(_SHORTEST_KEPT, 0.1)
        # XLA's further caches for a GPU have no limit, and tie the code to the folder's path.
        jax.config.update("jax_persistent_cache_enable_xla_caches", "none")
        # JAX looks for a cache only once, which may have been before now.
        compilation_cache.reset_cache()
        # JAX has no public way to choose a store. If this name changes, its own serves in the same folder.
        vars(compilation_cache)["_cache"] = _Executables(folder)
    return folder
