"""Compiles a run's functions in the background, and keeps them in memory and on disk."""

import contextlib
import os
from collections import OrderedDict
from collections.abc import Callable
from concurrent.futures import Future
from functools import cache
from pathlib import Path
from threading import Lock, Thread
from typing import Any, NamedTuple

import jax
from jax.experimental.compilation_cache import compilation_cache

_KEPT_IN_MEMORY = 32
# Cores wait for each other once a generation. By default XLA aborts the process after 40 s of that.
_CPU_OPTIONS = {
    "xla_cpu_collective_call_warn_stuck_seconds": 10**6,
    "xla_cpu_collective_call_terminate_timeout_seconds": 10**6,
}


class Compiling(NamedTuple):
    outputs: Any
    """The shapes of what the function returns, known before it is compiled."""
    executable: Future[Callable[..., Any]]


_compiled: OrderedDict[Any, Compiling] = OrderedDict()
_lock = Lock()


def compile_in_background(function: Callable[..., Any], sharding: Any, *args: Any) -> Compiling:
    """Traces now, so that a problem's errors are raised here."""
    enable_disk_cache()
    leaves, structure = jax.tree.flatten(args)
    types = tuple((leaf.shape, leaf.dtype, getattr(leaf, "weak_type", False)) for leaf in leaves)
    signature = function, sharding, structure, types, jax.config.jax_enable_x64
    with _lock:
        if signature in _compiled:
            _compiled.move_to_end(signature)
            return _compiled[signature]
    lowered = jax.jit(function, in_shardings=sharding, out_shardings=sharding).lower(*args)
    compiling = Compiling(lowered.out_info, Future())

    def work() -> None:
        try:
            compiling.executable.set_result(
                lowered.compile(_CPU_OPTIONS if sharding.num_devices > 1 else None)
            )
        except Exception as error:
            compiling.executable.set_exception(error)

    Thread(target=work).start()
    with _lock:
        _compiled[signature] = compiling
        if len(_compiled) > _KEPT_IN_MEMORY:
            _compiled.popitem(last=False)
    return compiling


@cache
def enable_disk_cache() -> None:
    """Leaves alone a cache that the user has set up, and does without one that cannot be written."""
    chosen = os.environ.get("JAXPERM_CACHE_DIR")
    if jax.config.jax_compilation_cache_dir or chosen == "":
        return
    with contextlib.suppress(OSError, RuntimeError):
        folder = Path(chosen or Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "jaxperm")
        # Private, since the cache holds code that will be run.
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        if os.access(folder, os.W_OK):
            jax.config.update("jax_compilation_cache_dir", str(folder))
            jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.1)
            # JAX looks for a cache only once, which may have been before now.
            compilation_cache.reset_cache()
