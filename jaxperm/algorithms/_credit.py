"""What each operator has achieved in a generation, and at what cost."""

import jax.numpy as jnp
from jaxtyping import Array, Int

from jaxperm._model._population import Population, Scores, rows_of
from jaxperm.algorithms._breeding import Matings
from jaxperm.algorithms._toolkit import Toolkit
from jaxperm.kernels import take
from jaxperm.operators._adaptation import Tally, improvements
from jaxperm.operators._catalogue import NEED_SCORES, evaluations_within


def tallies(
    toolkit: Toolkit, parents: Population, matings: Matings, children: Scores, unmutated: Scores | None
) -> tuple[Tally, Tally]:
    """Of the crossovers, and of the mutations. Work is counted in evaluations."""
    algorithm = toolkit.algorithm
    first, second = rows_of(parents.scores, matings.first), rows_of(parents.scores, matings.second)
    crossed, before_mutation = (children, first) if unmutated is None else (unmutated, unmutated)
    # Capped, so that the sum over a generation cannot overflow.
    most = 2**30 // algorithm.population
    own = 1 + matings.improves.astype(jnp.int32) * jnp.minimum(algorithm.improve_steps, most)
    crossing = jnp.minimum(own + _within_crossovers(toolkit, parents, matings), most)
    crossover_wins = improvements(crossed, first) + improvements(crossed, second)
    return (
        Tally.of(len(algorithm.crossovers), matings.crossover, crossover_wins, crossing),
        Tally.of(len(algorithm.mutations), matings.mutation, improvements(children, before_mutation), own),
    )


def _within_crossovers(toolkit: Toolkit, parents: Population, matings: Matings) -> Int[Array, "P"]:
    problem, work = toolkit.problem, jnp.zeros_like(matings.crossover)
    has_prefixes = problem._overrides("prefix_scorer")
    for at, name in enumerate(toolkit.algorithm.crossovers):
        if isinstance(name, str) and name in NEED_SCORES and name not in problem.crossovers:
            differ = take(parents.genes, matings.first) != take(parents.genes, matings.second)
            scored = evaluations_within(name, differ.sum(axis=1, dtype=jnp.int32), has_prefixes)
            work = jnp.where(matings.crossover == at, scored, work)
    return work
