"""The cheapest edits between two sequences. The table is swept by diagonals, whose cells are independent."""

from collections.abc import Callable

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Int

from jaxperm.kernels import PAD, count, iota, load
from jaxperm.kernels.types import Genes, Index

Diagonal = Int[Array, "L+1"]


def edit_costs(x: Genes, y: Genes, gap: int, mismatch: int, keep: Callable[[Diagonal], Array]) -> Array:
    """Row `i + j` is `keep` of a diagonal, whose cell `i` has the cost of aligning `x[:i]` with `y[:j]`."""
    size = len(x)
    rows, ahead, behind = iota(size + 1), jnp.pad(x, (1, 0)), jnp.pad(y[::-1], size + 1)

    def sweep(carry: tuple[Diagonal, Diagonal], number: Index) -> tuple[tuple[Diagonal, Diagonal], Array]:
        older, old = carry
        differs = ahead != lax.dynamic_slice_in_dim(behind, 2 * size + 1 - number, size + 1)
        skipping = jnp.minimum(old, jnp.roll(old, 1)) + gap
        cheapest = jnp.minimum(jnp.roll(older, 1) + jnp.where(differs, mismatch, 0), skipping)
        new = jnp.where((rows == 0) | (rows >= number), number * gap, cheapest)
        return (old, new), keep(new)

    return lax.scan(sweep, (jnp.zeros_like(rows),) * 2, iota(2 * size + 1))[1]


def edit_distance(x: Genes, y: Genes) -> Index:
    """Levenshtein's."""
    length = count(x != PAD)
    return load(edit_costs(x, y, 1, 1, lambda diagonal: load(diagonal, length)), length + count(y != PAD))
