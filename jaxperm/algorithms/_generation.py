"""NSGA-II as pure functions: `init` gives the first state, and `step` the next generation's."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jaxperm import _random
from jaxperm._arrays import count
from jaxperm._batching import Batching
from jaxperm._kernel import iota, take
from jaxperm._population import Population, Scores, concatenate, pick
from jaxperm._problem import Problem
from jaxperm._types import Batch, Flag, Genes, Index, Key, Share
from jaxperm._user_code import score, sequence_from
from jaxperm.algorithms._breeding import Breeder, Matings, Odds, draw_matings
from jaxperm.algorithms._nsga2 import NSGA2
from jaxperm.algorithms._survival import best_first
from jaxperm.operators._adaptation import Record, improvements
from jaxperm.pareto._archive import Archive


class Search(NamedTuple):
    """What stays the same through a run."""

    problem: Problem
    algorithm: NSGA2
    batching: Batching


class State(NamedTuple):
    population: Population
    """Sorted best first."""
    archive: Archive
    crossovers: Record
    mutations: Record


class Info(NamedTuple):
    evaluations: Index
    unusable: Index
    """How many individuals had a NaN or infinite score."""
    advanced: Flag
    """Whether the best front gained a point."""


def init(key: Key, search: Search, given: Batch, given_rows: Index) -> tuple[State, Info]:
    """The first `given_rows` rows of `given` join the first population."""

    def make(rows: Int[Array, "p"]) -> Population:
        return _scored(search, first_genes(key, search, given, given_rows, rows))

    return settle(search, search.batching.spread(make, iota(len(given))))


def step(key: Key, search: Search, state: State, progress: Share) -> tuple[State, Info]:
    problem, algorithm, batching = search

    def make(matings: Matings) -> tuple[Population, Scores | None]:
        crossed, genes = offspring(key, search, state, matings, progress)
        children = _scored(search, genes)
        if not algorithm.isolate_mutation:
            return children, None
        branches = [lambda genes, known: known, lambda genes, known: score(problem, genes)]
        mutated = _is_mutated(algorithm, matings).astype(jnp.int32)
        return children, batching.switch(branches, mutated, crossed, children.scores)

    matings = select(key, algorithm, state)
    return absorb(search, state, matings, *batching.spread(make, matings))


def first_genes(key: Key, search: Search, given: Batch, given_rows: Index, rows: Int[Array, "p"]) -> Batch:
    problem, algorithm, batching = search

    def build(row: Index) -> Genes:
        return sequence_from(
            problem, problem.construct if algorithm.construct else problem.sample, _random.derive(key, row)
        )

    return jnp.where((rows < given_rows)[:, None], take(given, rows), batching.map(build, rows))


def settle(search: Search, first: Population) -> tuple[State, Info]:
    """The state that a scored first population gives."""
    algorithm = search.algorithm
    capacity = max(algorithm.archive, algorithm.population) if len(search.problem.searched) > 1 else 1
    records = Record.empty(len(algorithm.crossovers)), Record.empty(len(algorithm.mutations))
    # Competing with its own copy gives it the shapes of later generations, so that code is traced once.
    return _compete(search, State(first, Archive.empty(first, capacity), *records), first)


def shares(algorithm: NSGA2, state: State) -> tuple[Float[Array, "K"], Float[Array, "J"]]:
    """The probability of each crossover and of each mutation."""
    return (
        state.crossovers.probabilities(algorithm.adaptation, algorithm.crossover_floor),
        state.mutations.probabilities(algorithm.adaptation, algorithm.mutation_floor),
    )


def select(key: Key, algorithm: NSGA2, state: State) -> Matings:
    crossovers, mutations = map(
        Odds, (algorithm.crossover_rate, algorithm.mutation_rate), shares(algorithm, state)
    )
    improve_rate = jnp.minimum(algorithm.improve_rate, algorithm.improve_limit / algorithm.population)
    return draw_matings(key, algorithm.population, crossovers, mutations, improve_rate)


def offspring(
    key: Key, search: Search, state: State, matings: Matings, progress: Share
) -> tuple[Batch, Batch]:
    """The children as crossover leaves them, and as they end up."""
    problem, algorithm, batching = search
    breeder = Breeder(key, problem, batching, matings)
    crossed = breeder.cross(algorithm.crossovers, state.population.genes)
    genes = breeder.mutate(algorithm.mutations, crossed)
    if algorithm.improve_steps:
        genes = breeder.improve(algorithm.local_search, algorithm.improve_steps, progress, genes)
    return crossed, genes


def absorb(
    search: Search, state: State, matings: Matings, children: Population, unmutated: Scores | None
) -> tuple[State, Info]:
    """Credits the operators, and lets scored children compete with their parents."""
    algorithm = search.algorithm
    first, second = (
        jax.tree.map(partial(take, indices=rows), state.population.scores)
        for rows in (matings.first, matings.second)
    )
    crossed, before_mutation = (children.scores, first) if unmutated is None else (unmutated, unmutated)
    crossover_wins = improvements(crossed, first) + improvements(crossed, second)
    mutation_wins = improvements(children.scores, before_mutation)
    state = state._replace(
        crossovers=state.crossovers.add(matings.crossover, crossover_wins, algorithm.memory),
        mutations=state.mutations.add(matings.mutation, mutation_wins, algorithm.memory),
    )
    state, info = _compete(
        search, state if algorithm.elitist else state._replace(population=children), children
    )
    extra = 0 if unmutated is None else count(_is_mutated(algorithm, matings))
    return state, info._replace(evaluations=info.evaluations + extra)


def _scored(search: Search, genes: Batch) -> Population:
    # Each row is hashed while it is in the cache. Returning its genes too would copy them.
    rest = search.batching.map(lambda row: Population.of(row, score(search.problem, row))[1:], genes)
    return Population(genes, *rest)


def _is_mutated(algorithm: NSGA2, matings: Matings) -> Bool[Array, "P"]:
    return matings.mutation < len(algorithm.mutations)


def _compete(search: Search, state: State, children: Population) -> tuple[State, Info]:
    # Children come first and so win ties, which lets the population drift across plateaus.
    scores = concatenate(children.scores, state.population.scores)
    order = search.batching.once(
        best_first, scores, jnp.concatenate([children.hashes, state.population.hashes])
    )
    population = pick(children, state.population, order[: search.algorithm.population])
    archive, advanced = state.archive.offer(children, search.batching)
    info = Info(jnp.int32(len(children.genes)), count(jnp.isinf(children.scores.penalty)), advanced)
    return state._replace(population=population, archive=archive), info
