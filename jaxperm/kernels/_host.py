"""Keeps the host's own small computations on the CPU."""

from collections.abc import Iterator
from contextlib import contextmanager

import jax


@contextmanager
def on_host() -> Iterator[None]:
    """Makes the CPU JAX's default device, within a `with` block or as a decorator.

    JAX would take a card for it, and claim most of that card's memory with the first array.
    """
    try:
        device = jax.local_devices(backend="cpu")[0]
    except RuntimeError:
        # JAX_PLATFORMS has left the CPU out.
        device = None
    with jax.default_device(device):
        yield
