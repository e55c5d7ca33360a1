"""The set of sequences that a problem is searched over."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from jaxtyping import Int

from jaxperm._errors import InputError, require_kind, whole_number

PAD = -1


@dataclass(frozen=True)
class Space:
    """Sequences over the nodes 0 to `nodes - 1`. Build one with `permutation` or `bounded`."""

    nodes: int
    max_length: int
    lower: int | tuple[int, ...]
    upper: int | tuple[int, ...]

    @classmethod
    def permutation(cls, nodes: int) -> "Space":
        """Every node exactly once."""
        nodes = whole_number("the number of nodes", nodes, 1)
        return cls(nodes, nodes, 1, 1)

    @classmethod
    def bounded(cls, lower: Iterable[int], upper: Iterable[int], max_length: int | None = None) -> "Space":
        """Node `i` between `lower[i]` and `upper[i]` times. Kernels see them padded at the end with -1."""
        for bounds in (lower, upper):
            require_kind("the bounds", bounds, Iterable, "two lists with a number for each node")
        least = tuple(whole_number("a lower bound", bound, 0) for bound in lower)
        most = tuple(whole_number("an upper bound", bound, 0) for bound in upper)
        if len(least) != len(most):
            raise InputError(f"there are {len(least)} lower bounds but {len(most)} upper bounds")
        for node, (low, high) in enumerate(zip(least, most, strict=True)):
            if low > high:
                raise InputError(f"node {node} has a lower bound of {low}, above its upper bound of {high}")
        if not least:
            raise InputError("a space needs at least one node")
        wanted = sum(most) if max_length is None else max_length
        length = whole_number("max_length", wanted, max(1, sum(least)))
        if set(least + most) == {1}:
            return cls.permutation(len(least))
        return cls(len(least), length, least, most)

    @property
    def is_permutation(self) -> bool:
        return self.lower == self.upper == 1


def bounds_of(space: Space) -> tuple[Int[np.ndarray, "n"], Int[np.ndarray, "n"]]:
    """The least and the most occurrences of each node."""
    lower, upper = (np.broadcast_to(bound, space.nodes) for bound in (space.lower, space.upper))
    return lower, np.minimum(upper, space.max_length)


def gene_dtype(space: Space) -> np.dtype[Any]:
    """The narrowest type that a population can be stored in. Kernels always see int32."""
    return np.min_scalar_type(-space.nodes)


def defect(space: Space, sequence: Int[np.ndarray, "length"]) -> str | None:
    """Says why an unpadded sequence lies outside the space, if it does."""
    if sequence.ndim != 1 or (sequence.size and sequence.dtype.kind not in "iu"):
        return "it is not a flat list of whole numbers"
    if sequence.size > space.max_length:
        return f"it has {sequence.size} nodes, and at most {space.max_length} fit"
    strangers = sequence[(sequence < 0) | (sequence >= space.nodes)]
    if strangers.size:
        return f"it holds {strangers[0]}, but nodes run from 0 to {space.nodes - 1}"
    counts = np.bincount(sequence.astype(np.int64), minlength=space.nodes)
    wrong = np.flatnonzero((counts < np.asarray(space.lower)) | (counts > np.asarray(space.upper)))
    return f"node {wrong[0]} occurs {counts[wrong[0]]} times" if wrong.size else None
