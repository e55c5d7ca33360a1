"""A mutation for the part of a sequence that matters."""

from typing import Any

import jax.numpy as jnp

from jaxperm.kernels import random, swap
from jaxperm.kernels.types import Genes, Index, Key


def early_swap(key: Key, problem: Any, x: Genes) -> Genes:
    """Swaps two vertices, mostly near the start: the fire is out before the rest has its turn."""

    def position(counter: int) -> Index:
        halvings = random.below(key, counter, max(1, len(x).bit_length() - 2))
        return random.below(key, counter + 1, jnp.int32(len(x)) >> halvings)

    return swap(x, position(0), position(2))
