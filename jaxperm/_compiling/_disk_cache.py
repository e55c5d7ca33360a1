"""Has JAX keep its compiled code in jaxperm's cache."""

import hashlib
import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path

import jax
from jax.experimental.compilation_cache import compilation_cache

from jaxperm._files.cache import chosen_folder, fetch, keep, most_bytes, open_to_others
from jaxperm._support._errors import warn_caller

_SHORTEST_KEPT = "jax_persistent_cache_min_compile_time_secs"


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
    if exposed := open_to_others(folder):
        warn_caller(
            f"the cache is not used, since it holds code and other users can write to {exposed}. "
            "Take that right from them, or set JAXPERM_CACHE_DIR to a folder of your own"
        )
        return None
    # With jax 0.12, code for several hosts hangs if it comes from that cache.
    if not jax.config.values["jax_compilation_cache_dir"] and jax.process_count() == 1:
        compilation_cache.set_cache_dir(str(folder))
        if _SHORTEST_KEPT.upper() not in os.environ:
            jax.config.update(_SHORTEST_KEPT, 0.1)
        # XLA's further caches for a GPU have no limit, and tie the code to the folder's path.
        jax.config.update("jax_persistent_cache_enable_xla_caches", "none")
        # JAX looks for a cache only once, which may have been before now.
        compilation_cache.reset_cache()
        # The folder may be read-only or have been deleted. JAX then compiles as if it had none.
        warnings.filterwarnings("ignore", "Error (reading|writing) persistent compilation cache entry")
    return folder


@contextmanager
def checked_entries(function_name: str) -> Iterator[None]:
    """Around the compiling of a function: drops JAX's damaged entries for it, and vouches for its new ones.

    JAX writes in place and never replaces an entry, so one that a kill has cut short would stay for good.
    """
    for entry, voucher in _entries_with_vouchers(function_name):
        with suppress(OSError):
            if fetch(voucher) is None:
                entry.unlink()
            else:
                os.utime(entry)
    yield
    for _, voucher in _entries_with_vouchers(function_name):
        if not voucher.exists():
            keep(voucher, b"")


def _entries_with_vouchers(function_name: str) -> Iterator[tuple[Path, Path]]:
    folder = cache_folder()
    for entry in folder.glob(f"jit_{function_name}-*-cache") if folder else ():
        with suppress(OSError):
            yield entry, entry.with_name(f"whole-{hashlib.sha256(entry.read_bytes()).hexdigest()}")
