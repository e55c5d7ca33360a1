"""Scores the beginnings of a sequence, for operators that build one node by node."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from jaxperm.kernels import PAD, iota
from jaxperm.kernels.types import Genes, Index


class Prefixes(NamedTuple):
    """A prefix is any pytree. A problem that can keep a few sums in it need not score from the start."""

    empty: Any
    """The prefix without any node."""
    longer: Callable[[Any, Index], Any]
    """Takes a prefix and the next node."""
    score: Callable[[Any], Any]
    """Takes a prefix, and returns what `evaluate` would."""


def scored_whole(length: int, score: Callable[[Genes], Any]) -> Prefixes:
    def longer(prefix: tuple[Genes, Index], node: Index) -> tuple[Genes, Index]:
        genes, size = prefix
        return jnp.where(iota(length) == size, node, genes), size + 1

    return Prefixes((np.full(length, PAD, np.int32), np.int32(0)), longer, lambda prefix: score(prefix[0]))
