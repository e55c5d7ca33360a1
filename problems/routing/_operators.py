"""The engine's operators on giant tours: they reorder the tasks, and Split makes trips of the child."""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp

from jaxperm import Space
from jaxperm.kernels import scatter, take
from jaxperm.kernels.types import Genes, Key
from jaxperm.operators import crossover, mutation

from ._plans import GENES_PER_TASK
from ._split import split


def _on_giant_tours(find: Callable[[str, Space], Callable[..., Genes]], name: str) -> Callable[..., Genes]:
    def lifted(key: Key, problem: Any, *parents: Genes) -> Genes:
        """A task keeps the first parent's direction if it keeps that parent's place, and else the last's."""
        tasks = [parent // GENES_PER_TASK for parent in parents]
        child = find(name, Space.permutation(len(tasks[0])))(key, *tasks)
        genes = jnp.where(child == tasks[0], parents[0], take(scatter(parents[-1], tasks[-1]), child))
        return split(problem._network, genes)

    return lifted


# Those that score no sequence.
_CROSSOVERS = "aex apx cx erx hrndx lox mox mpx nbx nwox obx ox pbx pmx ppx rulx ulx uniform-pmx"
_MUTATIONS = "displacement insertion inversion scramble transpose"
TOUR_CROSSOVERS = {name: _on_giant_tours(crossover, name) for name in (*_CROSSOVERS.split(), "universal-pmx")}
TOUR_MUTATIONS = {name: _on_giant_tours(mutation, name) for name in _MUTATIONS.split()}
