"""Passes 64-bit numbers to and from Python as pairs of words.

JAX narrows them on the way in any thread but the one that has switched 64 bits on.
"""

from collections.abc import Sequence
from typing import Any

import jax
import numpy as np
from jax import lax
from jax.extend.core import JaxprEqn

from jaxperm._tracing._jaxprs import bound


def called_back(equation: JaxprEqn, operands: Sequence[Any], result_types: Sequence[Any]) -> list[Any]:
    callback, operand_types = equation.params["callback"], [jax.typeof(one).dtype for one in operands]

    def in_words(*given: Any) -> list[np.ndarray]:
        with jax.enable_x64():
            results = callback(*map(jax.device_put, map(_from_words, given, operand_types)))
        return list(map(_as_words, results, result_types))

    packed = map(_recast, operands, operand_types, [np.uint32] * len(operands))
    shapes = tuple(
        aval.update(shape=(*aval.shape, 2), dtype=np.dtype(np.uint32)) if _is_wide(dtype) else aval
        for aval, dtype in zip(equation.params["result_avals"], result_types, strict=True)
    )
    results = bound(equation, list(packed), callback=in_words, result_avals=shapes)
    return list(map(_recast, results, result_types, result_types))


def _recast(values: Any, dtype: Any, new_type: Any) -> Any:
    return lax.bitcast_convert_type(values, new_type) if _is_wide(dtype) else values


def _is_wide(dtype: Any) -> bool:
    return bool(dtype in (np.int64, np.uint64, np.float64))


def _as_words(values: Any, dtype: Any) -> np.ndarray:
    array = np.array(values, dtype, order="C")
    return array[..., None].view(np.uint32) if _is_wide(dtype) else array


def _from_words(words: Any, dtype: Any) -> Any:
    return np.ascontiguousarray(words).view(dtype)[..., 0] if _is_wide(dtype) else words
