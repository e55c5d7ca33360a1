"""The engine's operators on giant tours: they reorder the tasks, and Split makes trips of the child."""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp

from jaxperm._arrays import scatter
from jaxperm._kernel import take
from jaxperm._types import Genes, Key
from jaxperm.operators._crossover import CROSSOVERS
from jaxperm.operators._mutation import MUTATIONS

from ._plans import GENES_PER_TASK
from ._split import split


def _on_giant_tours(operator: Callable[..., Genes]) -> Callable[..., Genes]:
    def lifted(key: Key, problem: Any, *parents: Genes) -> Genes:
        """A task keeps the first parent's direction if it keeps that parent's place, and else the last's."""
        tasks = [parent // GENES_PER_TASK for parent in parents]
        child = operator(key, problem, *tasks)
        genes = jnp.where(child == tasks[0], parents[0], take(scatter(parents[-1], tasks[-1]), child))
        return split(problem._network, genes, problem._network.unlimited)

    return lifted


TOUR_CROSSOVERS = {name: _on_giant_tours(operator) for name, operator in CROSSOVERS.items()}
TOUR_MUTATIONS = {name: _on_giant_tours(operator) for name, operator in MUTATIONS.items()}
