"""The engine's operators on giant tours: they reorder the tasks, and Split makes trips of the child."""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp

from jaxperm._arrays import scatter
from jaxperm._kernel import take
from jaxperm._space import Space
from jaxperm._types import Genes, Key
from jaxperm.operators._catalogue import CROSSOVER_NAMES, NEED_SCORES, Workshop, crossover, mutation
from jaxperm.operators._mutation import MUTATIONS

from ._plans import GENES_PER_TASK
from ._split import split


def _on_giant_tours(find: Callable[[str, Workshop], Callable[..., Genes]], name: str) -> Callable[..., Genes]:
    def lifted(key: Key, problem: Any, *parents: Genes) -> Genes:
        """A task keeps the first parent's direction if it keeps that parent's place, and else the last's."""
        tasks = [parent // GENES_PER_TASK for parent in parents]
        workshop = Workshop(Space.permutation(len(tasks[0])))
        child = find(name, workshop)(key, workshop, *tasks)
        genes = jnp.where(child == tasks[0], parents[0], take(scatter(parents[-1], tasks[-1]), child))
        return split(problem._network, genes, problem._network.unlimited)

    return lifted


TOUR_CROSSOVERS = {
    name: _on_giant_tours(crossover, name) for name in CROSSOVER_NAMES if name not in NEED_SCORES
}
TOUR_MUTATIONS = {name: _on_giant_tours(mutation, name) for name in MUTATIONS}
