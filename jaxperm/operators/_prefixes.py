"""Scores the beginnings of a sequence, for operators that build one node by node."""

from collections.abc import Callable
from typing import Any, NamedTuple, Self

import jax.numpy as jnp
import numpy as np

from jaxperm._kernel import iota
from jaxperm._population import Scores
from jaxperm._space import PAD
from jaxperm._types import Genes, Index


class Prefixes(NamedTuple):
    """A prefix is any pytree. A problem that can keep a few sums in it need not score from the start."""

    empty: Any
    longer: Callable[[Any, Index], Any]
    score: Callable[[Any], Scores]

    @classmethod
    def scored_whole(cls, length: int, score: Callable[[Genes], Scores]) -> Self:
        def longer(prefix: tuple[Genes, Index], node: Index) -> tuple[Genes, Index]:
            genes, size = prefix
            return jnp.where(iota(length) == size, node, genes), size + 1

        return cls((np.full(length, PAD, np.int32), np.int32(0)), longer, lambda prefix: score(prefix[0]))
