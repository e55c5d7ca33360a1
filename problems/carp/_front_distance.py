"""Lacomme, Prins and Sevaux's measure of one front against another."""

import moocore
import numpy as np
from numpy.typing import ArrayLike

from jaxperm import InputError
from jaxperm._support._numbers import real_array


def distance_to_front(front: ArrayLike, reference_front: ArrayLike, normalised: bool = False) -> float:
    """The sum of the distances from the points of `front` to the line through `reference_front`.

    Both objectives are minimised, and a distance below the line is negative. The line goes on upwards from
    its left end, and to the right from its right end. If `normalised`, the sum is divided by the number of
    points.
    """
    points, corners = real_array("the front", front), real_array("the reference front", reference_front)
    if not all(
        rows.ndim == 2 and rows.shape[1] == 2 and len(rows) and np.isfinite(rows).all()
        for rows in (points, corners)
    ):
        raise InputError(
            "both fronts must have a row of two finite objectives for each point, and at least one"
        )
    corners = np.unique(moocore.filter_dominated(corners), axis=0)
    beyond = np.maximum(points.max(axis=0), corners.max(axis=0)) + 1
    line = np.vstack([[corners[0, 0], beyond[1]], corners, [beyond[0], corners[-1, 1]]])
    steps, offsets = np.diff(line, axis=0), points[:, None] - line[:-1]
    along = np.clip((offsets * steps).sum(axis=2) / (steps**2).sum(axis=1), 0, 1)
    distances = np.linalg.norm(offsets - along[..., None] * steps, axis=2).min(axis=1)
    is_below = (points[:, 0] < corners[0, 0]) | (points[:, 1] < np.interp(points[:, 0], *corners.T))
    return float(np.where(is_below, -distances, distances).sum() / (len(points) if normalised else 1))
