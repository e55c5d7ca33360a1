"""The measure of Peña, Moukrim and Serairi."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from jaxperm import InputError, hypervolume
from jaxperm._support._numbers import real_array


def normalised_hypervolumes(fronts: Sequence[ArrayLike]) -> list[float]:
    """For each of the `fronts`, the share that it dominates of the box round all their points.

    A point is a value and a deviation. A side of no length counts as covered.
    """
    tables = [real_array("a front", front) for front in fronts]
    if not tables or any(table.ndim != 2 or table.shape[1] != 2 or not table.size for table in tables):
        raise InputError("each front needs at least one row, with a value and a deviation")
    points = np.concatenate(tables)
    sides = np.ptp(points, axis=0)
    nadir = [points[:, 0].min() - (sides[0] == 0), points[:, 1].max() + (sides[1] == 0)]
    return [hypervolume(table, nadir, ["max", "min"]) / sides[sides > 0].prod().item() for table in tables]
