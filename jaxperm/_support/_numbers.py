"""Arrays from whatever a caller passes."""

from collections.abc import Iterator, ValuesView
from typing import Any

import numpy as np
from jaxtyping import Float

from jaxperm._support._errors import InputError


def real_array(what: str, values: Any, copy: bool | None = True) -> Float[np.ndarray, "..."]:
    """By default a copy, which later changes of the caller's do not reach."""
    try:
        return np.array(_listed(values), np.float64, copy=copy)
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"{what} must be numbers, in rows of one length: {error}") from error


def _listed(values: Any) -> Any:
    """NumPy does not look into what `map` or a generator gives."""
    is_lazy = isinstance(values, Iterator | ValuesView)
    return list(map(_listed, values)) if is_lazy or isinstance(values, list | tuple) else values
