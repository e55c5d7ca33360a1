"""A mutation for the part of a sequence that matters."""

from typing import Any

import jax.numpy as jnp
from jax import lax

from jaxperm.kernels import random, swap
from jaxperm.kernels.types import Genes, Index, Key


def early_swap(key: Key, problem: Any, x: Genes) -> Genes:
    """Swaps two vertices, mostly near the start: the fire is out before the rest has its turn."""
    size = jnp.int32(problem._graph.vertices)

    def position(counter: int) -> Index:
        halvings = random.below(key, counter, jnp.maximum(1, 30 - lax.clz(size)))
        return random.below(key, counter + 1, size >> halvings)

    return swap(x, position(0), position(2))
