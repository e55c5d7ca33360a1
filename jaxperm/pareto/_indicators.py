"""Measures of a front's quality, computed on the host in float64."""

from collections.abc import Sequence

import moocore
import numpy as np
from jaxtyping import Float
from numpy.typing import ArrayLike

from jaxperm._model._result import Result
from jaxperm._support._errors import InputError, require_directions, warn_caller
from jaxperm._support._numbers import real_array

Directions = Sequence[str] | str
Front = ArrayLike | Result


def hypervolume(front: Front, reference: ArrayLike, directions: Directions | None = None) -> float:
    """The volume between the rows of `front` and the `reference` point. Larger is better.

    `directions` is "min" or "max", for all objectives or as one word for each, and "min" if left out.
    A `Result` in place of the front brings its own directions, and only its feasible solutions count.
    """
    is_assumed = directions is None and not isinstance(front, Result)
    front, directions = _with_directions(front, directions)
    if not (reference := real_array("the reference point", reference).ravel()).size:
        raise InputError("the reference point is empty")
    corner = _minimised("the reference point", [reference], directions, reference.size)[0]
    points = _minimised("the front", front, directions, len(corner))
    if is_assumed and len(points) and (points > corner).all(axis=0).any():
        warn_caller(
            "the whole front lies above the reference point in some objective, so the volume is 0. If that "
            "is maximised, pass the result in place of its front, or give `directions`"
        )
    points = points[(points < corner).all(axis=1)]
    return float(moocore.hypervolume(points, ref=corner)) if len(points) else 0.0


def igd_plus(front: Front, reference_front: ArrayLike, directions: Directions | None = None) -> float:
    """By how much `front` falls short of each point of `reference_front`, on average. Smaller is better.

    `directions` is as for `hypervolume`.
    """
    front, directions = _with_directions(front, directions)
    targets = real_array("the reference front", reference_front)
    if targets.ndim != 2 or not targets.size:
        raise InputError("the reference front must have one row for each point, and at least one")
    targets = _minimised("the reference front", targets, directions, targets.shape[1])
    points = _minimised("the front", front, directions, targets.shape[1])
    return float(moocore.igd_plus(points, ref=targets)) if len(points) else float("inf")


def _with_directions(front: Front, directions: Directions | None) -> tuple[ArrayLike, Directions]:
    if not isinstance(front, Result):
        return front, "min" if directions is None else directions
    feasible = front.front[[one.feasible for one in front.solutions]]
    return feasible, list(front.objectives.values()) if directions is None else directions


def _minimised(what: str, rows: ArrayLike, directions: Directions, width: int) -> Float[np.ndarray, "N M"]:
    words = (
        list(directions)
        if np.iterable(directions) and not isinstance(directions, str)
        else [directions] * width
    )
    require_directions(words)
    if len(words) != width:
        raise InputError(f"{what} has {width} objectives, but there are {len(words)} directions")
    points = given if (given := real_array(what, rows, copy=None)).size else np.empty((0, width))
    if points.ndim != 2 or points.shape[1] != width:
        raise InputError(f"{what} must have the shape (points, {width}), not {points.shape}")
    if not np.isfinite(points).all():
        raise InputError(f"{what} holds a NaN or an infinite value")
    return points * [1.0 if word == "min" else -1.0 for word in words]
