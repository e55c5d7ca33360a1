"""Lifts tiny coefficients above a solver's tolerances, which are absolute."""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

# Costs are brought between these where they can be. A solver overlooks what stays below the third.
_SMALL, _LARGE, _OVERLOOKED = 1e-2, 1e7, 1e-5
_COSTS = ("c", "q", "P")


class Scaled(NamedTuple):
    data: dict[str, Any]
    factor: float
    """That of the objective."""
    overlooked: float
    """The sum of the costs that are still too small to count."""


def cost_sizes(data: dict[str, Any]) -> np.ndarray:
    """Those that are not 0, in what CVXPY would hand to a solver."""
    costs = (data[name] for name in _COSTS if data.get(name) is not None)
    sizes = np.abs(np.concatenate([one.tocsr().data if sparse.issparse(one) else one for one in costs]))
    return np.asarray(sizes[sizes > 0])


def scaled(data: dict[str, Any], scales_rows: bool) -> Scaled:
    sizes = cost_sizes(data)
    factor = _factor_for(sizes) if sizes.size else 1.0
    data = data | {name: data[name] * factor for name in _COSTS if data.get(name) is not None}
    if scales_rows:
        # A conic program has all its rows in one matrix, with the linear ones first.
        inequalities = [("F", "G")] if "q" in data else [("G", "h")] if "h" in data else []
        rows = math.inf if inequalities else data["dims"].zero + data["dims"].nonneg
        for matrix, limits in [("A", "b"), *inequalities]:
            data[matrix], data[limits] = _with_rows_lifted(data[matrix], data[limits], rows)
    return Scaled(data, factor, float(sizes[sizes * factor < _OVERLOOKED].sum()))


def _factor_for(sizes: np.ndarray) -> float:
    """A power of ten. Solvers prune far more once they see that all costs are whole."""
    least, most = np.ceil(np.log10(_SMALL / sizes.min())), np.floor(np.log10(_LARGE / sizes.max()))
    if least <= 0:
        return float(10 ** min(max(most, least), 0))
    powers = 10 ** np.arange(least, most + 1)
    whole = (power for power in powers if np.allclose(sizes * power, np.rint(sizes * power), 1e-12, 0))
    return float(next(whole, 10 ** max(min(least + 2, most), 0)))


def _with_rows_lifted(matrix: Any, limits: np.ndarray, linear_rows: float) -> tuple[Any, np.ndarray]:
    if matrix is None or not matrix.nnz:
        return matrix, limits
    largest = abs(matrix).max(axis=1).toarray().ravel()
    is_tiny = (largest > 0) & (largest < _SMALL) & (np.arange(len(largest)) < linear_rows)
    # Powers of two round nothing.
    factors = 2.0 ** -np.floor(np.log2(np.where(is_tiny, largest, 1)))
    lifted = matrix.multiply(factors[:, None]).asformat(matrix.format)
    return (lifted, limits * factors) if is_tiny.any() else (matrix, limits)
