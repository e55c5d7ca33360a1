"""Makes children: who mates by which operators is drawn first, then each core carries out its share."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int, UInt32

from jaxperm._hardware._batching import Batching
from jaxperm._model._user_code import sequence_from
from jaxperm.algorithms._toolkit import Toolkit
from jaxperm.kernels import iota, load, random
from jaxperm.kernels.types import Batch, Genes, Index, Key, Share
from jaxperm.operators._selection import roulette

PARENTS, _CROSSOVER_CHOICE, _MUTATION_CHOICE, _IMPROVE_CHOICE, _CROSSING, _MUTATING, _IMPROVING = range(7)
BUILDING, RANKING, TUNING = 7, 8, 9
Words = UInt32[Array, "2"]


class Matings(NamedTuple):
    """One row for each child. The index just past the last operator means none."""

    child: Int[Array, "P"]
    first: Int[Array, "P"]
    second: Int[Array, "P"]
    crossover: Int[Array, "P"]
    """One further past means that the child is constructed anew."""
    mutation: Int[Array, "P"]
    improves: Bool[Array, "P"]
    is_wanted: Bool[Array, "P"] | None = None
    """None if every row is."""


class Odds(NamedTuple):
    """How often a kind of operator applies, and the share of each."""

    rate: float
    shares: Float[Array, "K"]


def draw_matings(
    key: Key,
    parents: Int[Array, "pairs 2"],
    size: int,
    crossovers: Odds,
    mutations: Odds,
    improve_rate: Share,
) -> Matings:
    """Children 2i and 2i + 1 are siblings: they share their parents and the crossover's random choices."""
    crossover = jnp.repeat(_choose(random.derive(key, _CROSSOVER_CHOICE), crossovers, len(parents)), 2)[:size]
    mutation = _choose(random.derive(key, _MUTATION_CHOICE), mutations, size)
    # Evenly spaced, so that every core gets the same amount of local search.
    offset = random.uniform(random.derive(key, _IMPROVE_CHOICE), 0)
    marks = jnp.floor(iota(size + 1).astype(jnp.float32) * improve_rate + offset)
    first, second = parents.ravel()[:size], parents[:, ::-1].ravel()[:size]
    return Matings(iota(size), first, second, crossover, mutation, marks[1:] > marks[:-1])


def _choose(key: Key, odds: Odds, draws: int) -> Int[Array, "draws"]:
    if not len(odds.shares):
        return jnp.zeros(draws, jnp.int32)
    applies = random.chance(key, draws + iota(draws), odds.rate)
    return jnp.where(applies, roulette(key, odds.shares, draws), len(odds.shares))


def _words(key: Key, labels: Int[Array, "P"]) -> UInt32[Array, "P 2"]:
    """The rows' keys, derived once. Within the operators, each would get a copy of that code."""
    return jax.random.key_data(random.derive(key, labels))


def _key_of(words: Words) -> Key:
    return jax.random.wrap_key_data(words, impl="threefry2x32")


class Breeder(NamedTuple):
    """The stages that a share of the matings goes through. Genes are narrow between stages."""

    key: Key
    toolkit: Toolkit
    batching: Batching
    matings: Matings

    def cross(self, parents: Batch, build: Callable[[Key], Genes] | None) -> Batch:
        key, problem = random.derive(self.key, _CROSSING), self.toolkit.problem

        def branch(operator: Callable[..., Any]) -> Callable[..., Genes]:
            def cross_one(words: Words, child: Index, first: Index, second: Index) -> Genes:
                x, y = (load(parents, row).astype(jnp.int32) for row in (first, second))
                return sequence_from(problem, operator, _key_of(words), problem, x, y)

            return cross_one

        branches = [
            *map(branch, self.toolkit.crossovers()),
            lambda words, child, first, second: load(parents, first),
        ]
        if build:
            building = random.derive(self.key, BUILDING)
            branches.append(lambda words, child, first, second: build(random.derive(building, child)))
        child, first, second = self.matings[:3]
        return self.batching.switch(
            branches, self.matings.crossover, _words(key, child >> 1), child, first, second
        )

    def mutate(self, genes: Batch) -> Batch:
        problem = self.toolkit.problem

        def branch(operator: Callable[..., Any]) -> Callable[..., Genes]:
            return lambda key, x: sequence_from(problem, operator, key, problem, x)

        return self._alter(
            _MUTATING, list(map(branch, self.toolkit.mutations())), self.matings.mutation, genes
        )

    def improve(self, progress: Share, genes: Batch) -> Batch:
        search, choice = self.toolkit.local_search(), (~self.matings.improves).astype(jnp.int32)
        return self._alter(_IMPROVING, [lambda key, x: search(key, x, progress)], choice, genes)

    def _alter(
        self, stage: int, changes: list[Callable[..., Genes]], choice: Int[Array, "P"], genes: Batch
    ) -> Batch:
        keys = _words(random.derive(self.key, stage), self.matings.child)

        def branch(change: Callable[..., Genes]) -> Callable[..., Genes]:
            return lambda words, x: change(_key_of(words), x.astype(jnp.int32))

        return self.batching.switch([*map(branch, changes), lambda words, x: x], choice, keys, genes)
