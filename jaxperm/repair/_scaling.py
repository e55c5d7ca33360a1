"""Lifts tiny coefficients above a solver's tolerances, which are absolute. Powers of two round nothing."""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

# Costs are brought between these where they can be. A solver overlooks what stays below the third.
_SMALL, _LARGE, _OVERLOOKED = 2.0**-6, 2.0**24, 1e-5
_COSTS = ("c", "q", "P")


class Scaled(NamedTuple):
    data: dict[str, Any]
    factor: float
    """That of the objective."""
    overlooked: float
    """The sum of the costs that are still too small to count."""


def scaled(data: dict[str, Any], scales_rows: bool) -> Scaled:
    """Takes what CVXPY would hand to a solver, for a conic or a quadratic program."""
    costs = {name: data[name] for name in _COSTS if data.get(name) is not None}
    sizes = np.abs(
        np.concatenate([one.tocsr().data if sparse.issparse(one) else one for one in costs.values()])
    )
    sizes = sizes[sizes > 0]
    factor = 1.0
    if sizes.size:
        lift = min(_SMALL / sizes.min(), _LARGE / sizes.max())
        drop = max(_LARGE / sizes.max(), 1 / sizes.min())
        factor = 2.0 ** np.ceil(np.log2(lift if lift > 1 else min(drop, 1)))
    data = data | {name: cost * factor for name, cost in costs.items()}
    if scales_rows:
        for matrix, limits in (("A", "b"), ("F", "G")) if "q" in costs else (("A", "b"),):
            rows = len(data[limits]) if "q" in costs else data["dims"].zero + data["dims"].nonneg
            data[matrix], data[limits] = _with_rows_lifted(data[matrix], data[limits], rows)
    return Scaled(data, factor, float(sizes[sizes * factor < _OVERLOOKED].sum()))


def _with_rows_lifted(matrix: Any, limits: np.ndarray, linear_rows: int) -> tuple[Any, np.ndarray]:
    if not matrix.nnz:
        return matrix, limits
    largest = abs(matrix).max(axis=1).toarray().ravel()
    is_tiny = (largest > 0) & (largest < _SMALL) & (np.arange(len(largest)) < linear_rows)
    factors = 2.0 ** -np.floor(np.log2(np.where(is_tiny, largest, 1)))
    lifted = matrix.multiply(factors[:, None]).asformat(matrix.format)
    return (lifted, limits * factors) if is_tiny.any() else (matrix, limits)
