"""A mutation for the part of a sequence that matters."""

from typing import Any

import jax.numpy as jnp

from jaxperm import _random
from jaxperm._types import Genes, Index, Key
from jaxperm.operators._mutation import swap


def early_swap(key: Key, problem: Any, x: Genes) -> Genes:
    """Swaps two vertices, mostly near the start: the fire is out before the rest has its turn."""

    def position(counter: int) -> Index:
        halvings = _random.below(key, counter, max(1, len(x).bit_length() - 2))
        return _random.below(key, counter + 1, jnp.int32(len(x)) >> halvings)

    return swap(x, position(0), position(2))
