"""The paper's local search: first improvement over its five moves, under one of three criteria."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from jaxperm.kernels import for_any_row, random
from jaxperm.kernels.types import Flag, Genes, Index, Key, Share

from ..routing._plans import Tour
from ..routing._split import split
from ._exchanges import effects, exchanged, exchanges_at

# The paper lets the first two accept a change of zero, with which a descent would never end.
_CRITERIA: dict[str, Callable[[Array, Array], Array]] = {
    "accept1": lambda cost, makespan: cost < 0,
    "accept2": lambda cost, makespan: makespan < 0,
    "accept3": lambda cost, makespan: ((cost <= 0) & (makespan < 0)) | ((cost < 0) & (makespan <= 0)),
}


def _descent(accepts: Callable[[Array, Array], Array]) -> Callable[..., Genes]:
    def descend(key: Key, problem: Any, genes: Genes, steps: int, progress: Share) -> Genes:
        """Each step tries one task against all others. Ends early once a whole round finds nothing."""
        network, size = problem._network, len(genes)
        offset = random.below(key, 0, size)

        def step(carry: tuple[Genes, Index, Index]) -> tuple[Genes, Index, Index]:
            genes, done, idle = carry
            tour = Tour.of(network, genes)
            moves = exchanges_at(tour, (offset + done) % size)
            is_valid, *changes = effects(network, tour, moves)
            accepted = is_valid & accepts(*changes)
            first = accepted.argmax()
            moved = exchanged(tour, jax.tree.map(lambda column: column[first], moves))
            return jnp.where(accepted[first], moved, genes), done + 1, jnp.where(accepted[first], 0, idle + 1)

        def goes_on(carry: tuple[Genes, Index, Index]) -> Flag:
            return (carry[1] < steps) & for_any_row(carry[2] < size)

        start = genes, jnp.int32(0), jnp.int32(0)
        # The paper's individuals have no trip limits, so Split has the last word.
        return split(network, lax.while_loop(goes_on, step, start)[0])

    return descend


DESCENTS = {name: _descent(accepts) for name, accepts in _CRITERIA.items()}
