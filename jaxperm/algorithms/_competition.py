"""Scores children, and lets them compete for the population and the archive."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool

from jaxperm._model._population import Population, concatenate, rows_of
from jaxperm._model._user_code import score
from jaxperm.algorithms._arrivals import Arrivals, Offspring
from jaxperm.algorithms._parameters import is_mostly_local_search
from jaxperm.algorithms._search import Info, Search, State
from jaxperm.kernels import count, iota, sort_order
from jaxperm.kernels.types import Batch, Genes, Index, Key


def scored(search: Search, genes: Batch, is_wanted: Bool[Array, "P"] | None = None) -> Population:
    # Each row is hashed while it is in the cache. Returning its genes too would copy them.
    @jax.jit
    def described(row: Genes) -> Any:
        return Population.of(row, score(search.problem, row))[1:]

    def skipped(row: Genes) -> Any:
        return jax.tree.map(lambda part: jnp.zeros(part.shape, part.dtype), described.eval_shape(row))

    if is_wanted is None:
        return Population(genes, *search.batching.map(described, genes))
    return Population(
        genes, *search.batching.switch([skipped, described], is_wanted.astype(jnp.int32), genes)
    )


def count_unusable(children: Population, is_born: Bool[Array, "P"]) -> Index:
    # The penalty can be a constant, which XLA would take seconds to sum while compiling.
    return count(jnp.isinf(lax.optimization_barrier(children.scores.penalty)) & is_born)


def compete(key: Key, search: Search, state: State, children: Population, born: Index) -> tuple[State, Info]:
    survival = search.method.survival
    state = survival.step(key, search, state, children, born)
    archive, advanced = state.archive.offer(
        survival.contenders(search, state, children),
        search.batching,
        is_mostly_local_search(search.algorithm),
    )
    info = Info(born, count_unusable(children, iota(len(children.genes)) < born), advanced, jnp.bool_(False))
    return state._replace(archive=archive), info


def with_arrivals(search: Search, offspring: Offspring, arrivals: Arrivals) -> Offspring:
    has_arrived = iota(len(arrivals.genes)) < arrivals.size
    return concatenate(
        Offspring(scored(search, jnp.asarray(arrivals.genes), has_arrived), has_arrived), offspring
    )


def concluded(search: Search, state: State, offspring: Offspring) -> tuple[State, Info, Offspring]:
    """Offers the children to the archive, and shows the host as many rows as the population has."""
    children, is_born, size = offspring.children, jnp.asarray(offspring.is_born), search.algorithm.population
    order, born = search.batching.once(sort_order, ~is_born), count(is_born)
    firsts = rows_of(children, jnp.where(iota(len(order)) < born, order, order[0]))
    archive, has_advanced = state.archive.offer(firsts, search.batching)
    info = Info(born, count_unusable(children, is_born), has_advanced, jnp.bool_(False))
    return state._replace(archive=archive), info, Offspring(rows_of(firsts, iota(size)), iota(size) < born)
