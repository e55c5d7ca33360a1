"""Tells instances apart by their data."""

import dataclasses
import hashlib
import re
from collections.abc import Iterator, Mapping
from typing import Any

import jax
import numpy as np

from jaxperm._problem import Problem


def data_hash(problem: Problem) -> str:
    """Stored checkpoints hold this, so it must stay the same for the same data."""
    data = {name: getattr(problem, name) for name in problem._data_as_read} or problem._device_attributes()
    digest = hashlib.sha256()
    for piece in _pieces({name: value for name, value in data.items() if name != "_searched"}):
        digest.update(piece.encode() if isinstance(piece, str) else piece)
    return digest.hexdigest()


def _pieces(value: Any) -> Iterator[Any]:
    if isinstance(value, jax.Array) and jax.dtypes.issubdtype(value.dtype, jax.dtypes.prng_key):
        value = jax.random.key_data(value)
    if isinstance(value, np.ndarray | np.generic | jax.Array):
        yield f"{value.dtype}{value.shape}"
        yield np.ravel(value).view(np.uint8).data
    elif isinstance(value, list | tuple) and not all(isinstance(item, int | float | str) for item in value):
        yield f"[{len(value)}]"
        for item in value:
            yield from _pieces(item)
    elif isinstance(value, Mapping):
        yield from _pieces(list(value.items()))
    elif dataclasses.is_dataclass(value) and not isinstance(value, type):
        yield from _pieces([getattr(value, part.name) for part in dataclasses.fields(value) if part.compare])
    elif not jax.tree_util.all_leaves([value]) and not isinstance(value, list | tuple):
        yield from _pieces(jax.tree.leaves(value))
    else:
        yield re.sub(r" at 0x[0-9a-f]+", "", ascii(value))
