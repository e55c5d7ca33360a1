"""How sequences from the host enter a generation, and how its children are shown to the host."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Int

from jaxperm._model._population import Population, pick
from jaxperm.algorithms._breeding import Matings
from jaxperm.algorithms._parameters import Algorithm, is_elitist
from jaxperm.kernels import iota, take
from jaxperm.kernels.types import Batch, Flag, Index

MOST_ARRIVALS = 256


class Offspring(NamedTuple):
    children: Population
    is_born: Bool[Array | np.ndarray, "P"]
    """The other rows mean nothing. Arrivals come first among these."""


class Arrivals(NamedTuple):
    """They take the place of a generation's first children, and are scored like them."""

    genes: Int[Array | np.ndarray, "K L"]
    size: Index | np.int32
    come_alone: Flag | np.bool_ | None = None
    """Unless this is None, only arrivals compete, and a generation that has any breeds nothing."""

    @staticmethod
    def capacity(algorithm: Algorithm) -> int:
        """Without elitism, they would otherwise be all that is left."""
        return min(algorithm.population // (1 if is_elitist(algorithm) else 2), MOST_ARRIVALS)

    def make_room(self, algorithm: Algorithm, matings: Matings) -> Matings:
        """No operator runs for their rows, or is credited with them."""
        breeds = matings.child >= self.size if self.come_alone is None else jnp.asarray(self.size == 0)
        return matings._replace(
            crossover=jnp.where(breeds, matings.crossover, len(algorithm.crossovers)),
            mutation=jnp.where(breeds, matings.mutation, len(algorithm.mutations)),
            improves=matings.improves & breeds,
        )

    def admitted(self, children: Population, parents: Population) -> Population:
        """In place of a child that does not compete, a parent meets its own copy."""
        if self.come_alone is None:
            return children
        rows = iota(len(children.genes))
        return pick(children, parents, jnp.where(rows < self.size, rows, len(rows) + rows))

    def placed(self, matings: Matings, genes: Batch) -> Batch:
        own = take(jnp.asarray(self.genes), matings.child)
        return jnp.where((matings.child < self.size)[:, None], own, genes)
