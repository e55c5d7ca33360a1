"""Makes children: who mates by which operators is drawn first, then each core carries out its share."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jaxperm import _random
from jaxperm._batching import Batching
from jaxperm._errors import InputError, require_choice
from jaxperm._kernel import iota, load
from jaxperm._problem import Problem
from jaxperm._types import Batch, Genes, Index, Key, Share
from jaxperm._user_code import sequence_from
from jaxperm.operators._crossover import CROSSOVERS
from jaxperm.operators._mutation import MUTATIONS
from jaxperm.operators._selection import roulette, tournament

Operator = str | Callable[..., Any]
_PARENTS, _CROSSOVER_CHOICE, _MUTATION_CHOICE, _IMPROVE_CHOICE, _CROSSING, _MUTATING, _IMPROVING = range(7)


class Matings(NamedTuple):
    """One row for each child. An operator index past the last operator means none."""

    child: Int[Array, "P"]
    first: Int[Array, "P"]
    second: Int[Array, "P"]
    crossover: Int[Array, "P"]
    mutation: Int[Array, "P"]
    improves: Bool[Array, "P"]


class Odds(NamedTuple):
    """How often a kind of operator applies, and the share of each."""

    rate: float
    shares: Float[Array, "K"]


def draw_matings(key: Key, size: int, crossovers: Odds, mutations: Odds, improve_rate: Share) -> Matings:
    """Children 2i and 2i + 1 are siblings: they share their parents and the crossover's random choices."""
    child, pairs = iota(size), -(-size // 2)
    parents = tournament(_random.derive(key, _PARENTS), size, 2 * pairs)
    crossover = jnp.repeat(_choose(_random.derive(key, _CROSSOVER_CHOICE), crossovers, pairs), 2)[:size]
    mutation = _choose(_random.derive(key, _MUTATION_CHOICE), mutations, size)
    # Evenly spaced, so that every core gets the same amount of local search.
    offset = _random.uniform(_random.derive(key, _IMPROVE_CHOICE), 0)
    marks = jnp.floor(iota(size + 1).astype(jnp.float32) * improve_rate + offset)
    partners = parents.reshape(pairs, 2)[:, ::-1].ravel()
    return Matings(child, parents[:size], partners[:size], crossover, mutation, marks[1:] > marks[:-1])


def _choose(key: Key, odds: Odds, draws: int) -> Int[Array, "draws"]:
    if not len(odds.shares):
        return jnp.zeros(draws, jnp.int32)
    applies = _random.chance(key, draws + iota(draws), odds.rate)
    return jnp.where(applies, roulette(key, odds.shares, draws), len(odds.shares))


class Breeder(NamedTuple):
    """The stages that a share of the matings goes through. Genes are narrow between stages."""

    key: Key
    problem: Problem
    batching: Batching
    matings: Matings

    def cross(self, operators: Sequence[Operator], parents: Batch) -> Batch:
        key = _random.derive(self.key, _CROSSING)

        def branch(operator: Callable[..., Any]) -> Callable[..., Genes]:
            def cross_one(child: Index, first: Index, second: Index) -> Genes:
                x, y = (load(parents, row).astype(jnp.int32) for row in (first, second))
                return sequence_from(
                    self.problem, operator, _random.derive(key, child >> 1), self.problem, x, y
                )

            return cross_one

        functions = resolve_operators(self.problem, "crossover", operators)
        branches = [*map(branch, functions), lambda child, first, second: load(parents, first)]
        child, first, second = self.matings[:3]
        return self.batching.switch(branches, self.matings.crossover, child, first, second)

    def mutate(self, operators: Sequence[Operator], genes: Batch) -> Batch:
        def branch(operator: Callable[..., Any]) -> Callable[..., Genes]:
            return lambda key, x: sequence_from(self.problem, operator, key, self.problem, x)

        functions = resolve_operators(self.problem, "mutation", operators)
        return self._alter(_MUTATING, list(map(branch, functions)), self.matings.mutation, genes)

    def improve(self, name: str, steps: int, progress: Share, genes: Batch) -> Batch:
        def improve_one(key: Key, x: Genes) -> Genes:
            return improved(self.problem, name, key, x, steps, progress)

        return self._alter(_IMPROVING, [improve_one], (~self.matings.improves).astype(jnp.int32), genes)

    def _alter(
        self, stage: int, changes: list[Callable[..., Genes]], choice: Int[Array, "P"], genes: Batch
    ) -> Batch:
        key = _random.derive(self.key, stage)

        def branch(change: Callable[..., Genes]) -> Callable[..., Genes]:
            return lambda child, x: change(_random.derive(key, child), x.astype(jnp.int32))

        return self.batching.switch(
            [*map(branch, changes), lambda child, x: x], choice, self.matings.child, genes
        )


def resolve_operators(problem: Problem, kind: str, operators: Sequence[Operator]) -> list[Callable[..., Any]]:
    """The functions behind the names. A problem's own operators come before the built-in ones."""
    own = problem.crossovers if kind == "crossover" else problem.mutations
    known: dict[str, Callable[..., Any]] = {**(CROSSOVERS if kind == "crossover" else MUTATIONS), **own}
    for name in (operator for operator in operators if isinstance(operator, str)):
        require_choice(kind, name, known)
        if name not in own and not problem.space.is_permutation:
            raise InputError(
                f"the {kind} {name!r} needs permutations, and this problem's space has other sequences. "
                f"Give NSGA2 {kind}s that keep a sequence inside that space."
            )
    return [known[operator] if isinstance(operator, str) else operator for operator in operators]


def improved(problem: Problem, name: str, key: Key, x: Genes, steps: int, progress: Share) -> Genes:
    """The sequence after the local search of that name."""
    require_choice("local search", name, ["improve", *problem.local_searches])
    if name == "improve":
        return sequence_from(problem, problem.improve, key, x, steps, progress)
    return sequence_from(problem, problem.local_searches[name], key, problem, x, steps, progress)
