"""What the processes of one search must do together. With one process, all of it is plain."""

import hashlib
import time
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

import jax
import numpy as np
from jax.sharding import NamedSharding
from jaxtyping import Float

from jaxperm._hardware._batching import Batching
from jaxperm._support._errors import HostLostError, InputError

_POLL_SECONDS = 1e-4


def spans_hosts(batching: Batching) -> bool:
    return len({device.process_index for device in batching.devices}) > 1


def is_first(batching: Batching) -> bool:
    return bool(batching.devices[0].process_index == jax.process_index())


def placed(tree: Any, sharding: NamedSharding) -> Any:
    """Every host has the whole of each array, and hands its own devices their parts."""
    if sharding.is_fully_addressable:
        return jax.device_put(tree, sharding)

    def place(leaf: Any) -> jax.Array:
        whole = np.asarray(leaf, jax.dtypes.result_type(leaf))
        return jax.make_array_from_callback(whole.shape, sharding, lambda part: whole[part])

    return jax.tree.map(place, tree)


def fetched(batching: Batching, tree: Any) -> Any:
    """As NumPy arrays. One array at a time passes whole through each device."""
    if not spans_hosts(batching):
        return jax.device_get(tree)
    return jax.tree.map(
        lambda array: np.asarray(awaited(batching, _gathering(batching.sharding)(array))), tree
    )


def awaited(batching: Batching, outputs: Any) -> Any:
    """Of one computation. When a host dies, one device may fail while another waits for it for ever."""
    pending = (
        [shard.data for shard in jax.tree.leaves(outputs)[-1].addressable_shards]
        if spans_hosts(batching)
        else []
    )
    while pending:
        if not (part := pending.pop(0)).is_ready():
            pending.append(part)
            time.sleep(_POLL_SECONDS)
        else:
            part.block_until_ready()
    return jax.block_until_ready(outputs)


@cache
def _gathering(sharding: NamedSharding) -> Any:
    return jax.jit(lambda array: array, out_shardings=sharding)


def greatest_anywhere(batching: Batching, *numbers: float) -> Float[np.ndarray, "k"]:
    """Hosts decide by this, since each has its own clock and signals, and all must take the same turns."""
    if not spans_hosts(batching):
        return np.array(numbers, float)
    rows = np.tile(np.array(numbers, np.float32), (len(batching.devices), 1))
    return fetched(batching, placed(rows, batching.state_sharding)).max(axis=0).astype(float)


def require_agreement(batching: Batching, **facts: Any) -> None:
    if not spans_hosts(batching):
        return
    for name, fact in facts.items():
        marks = np.frombuffer(hashlib.sha256(repr(fact).encode()).digest()[:8], np.uint16).astype(float)
        highest, lowest = np.split(greatest_anywhere(batching, *marks, *-marks), 2)
        if (highest != -lowest).any():
            raise InputError(f"the hosts differ in their {name.replace('_', ' ')}. This one has {fact}")


@contextmanager
def watching(batching: Batching) -> Iterator[None]:
    try:
        yield
    except (jax.errors.JaxRuntimeError, ValueError) as error:
        is_lost = any(word in str(error).lower() for word in ("gloo", "nccl", "unavailable"))
        if isinstance(error, InputError) or not (spans_hosts(batching) and is_lost):
            raise
        raise HostLostError(
            "another host has stopped or cannot be reached. Start them all again, and resume from the "
            f"checkpoint if there is one. The cause: {str(error).splitlines()[0]}"
        ) from error
