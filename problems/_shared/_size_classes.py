"""Tables are padded to a few sizes, so that similar instances share compiled code."""

from collections.abc import Sequence
from itertools import count
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Shaped

from jaxperm import Space
from jaxperm.kernels import PAD, iota
from jaxperm.kernels.types import Genes, Index, Word

# In sixteenths of each doubling. These keep round numbers such as 100, 200, 500 and 1,000 away from a border.
SPARSE, COARSE = (10,), (10, 14)
# A larger table takes longer to fill than its search takes to compile.
_LARGEST_PADDED_BYTES = 2**27
# Lets the CPU backend use a table in place, where it would otherwise copy it for each core.
_ALIGNMENT = 64


def size_class(size: int, least: int = 1, steps: Sequence[int] = COARSE) -> int:
    wanted = max(int(size), least)
    return next(one for power in count() for step in steps if (one := (step << power) >> 4) >= wanted)


def is_worth_padding(*tables: Any) -> bool:
    return sum(getattr(table, "nbytes", 0) for table in tables) <= _LARGEST_PADDED_BYTES


def aligned_zeros(shape: Sequence[int], dtype: Any) -> Shaped[np.ndarray, "..."]:
    size = int(np.prod(shape)) * np.dtype(dtype).itemsize
    raw = np.zeros(size + _ALIGNMENT, np.uint8)
    return raw[-raw.ctypes.data % _ALIGNMENT :][:size].view(dtype).reshape(shape)


def enlarged(table: Any, *sizes: int, fill: int = 0) -> Any:
    """With these sizes along its first axes. Zeros that nothing touches take no memory. None stays None."""
    if table is None:
        return None
    larger = aligned_zeros((*sizes, *table.shape[len(sizes) :]), table.dtype)
    if fill:
        larger[...] = fill
    larger[tuple(map(slice, table.shape))] = table
    return larger


def prolonged(table: Any, axis: int, size: int) -> Any:
    """Repeats the last entries along an axis."""
    return table.take(np.arange(size), axis, mode="clip")


def roomy_space(nodes: int, length: int) -> Space:
    """Holds every sequence of the smaller instances."""
    return Space(nodes, length, lower=0, upper=length)


def cut_to(length: Index, genes: Genes) -> Genes:
    return jnp.where(iota(len(genes)) < length, genes, PAD)


def below(word: Word, bound: Index | int) -> Index:
    """From the word's upper half, without a division. The bound is at most 2**16."""
    return (((word >> 16) * jnp.asarray(bound).astype(jnp.uint32)) >> 16).astype(jnp.int32)
