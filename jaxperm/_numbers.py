"""Arrays from whatever a caller passes."""

from typing import Any

import numpy as np
from jaxtyping import Float

from jaxperm._errors import InputError


def real_array(what: str, values: Any) -> Float[np.ndarray, "..."]:
    """A copy, which later changes of the caller's do not reach."""
    try:
        return np.array(values, np.float64)
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"{what} must be numbers, in rows of one length: {error}") from error
