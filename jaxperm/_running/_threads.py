"""JAX's work in another thread. Settings that a `with` block has changed belong to the caller's own."""

from collections.abc import Callable
from concurrent.futures import Future

import jax

from jaxperm._support._background import Value, started


def in_background(function: Callable[[], Value]) -> Future[Value]:
    """With the caller's width of numbers and default device."""
    is_wide, device = jax.config.values["jax_enable_x64"], jax.config.values["jax_default_device"]

    def work() -> Value:
        with jax.enable_x64(is_wide), jax.default_device(device):
            return function()

    return started(work)


def has_same_settings() -> bool:
    """Whether tracing would give the same program there."""

    def settings() -> dict[str, object]:
        # Another search may be changing that one just now.
        return {name: value for name, value in jax.config.values.items() if "traceback" not in name}

    return in_background(settings).result() == settings()
