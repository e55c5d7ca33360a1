"""The memetic algorithm for one objective: chains search, and a population keeps their best."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxperm._local_search._chains import Chain, advanced
from jaxperm._local_search._recreating import recreated
from jaxperm._model._population import Population, concatenate, pick, rows_of
from jaxperm._model._problem import BaseProblem
from jaxperm._model._space import bounds_of
from jaxperm._structure._structure import Structure
from jaxperm.algorithms import _elite
from jaxperm.algorithms._arrivals import Arrivals, Offspring
from jaxperm.algorithms._generation import Info, Search, State, count_unusable, scored
from jaxperm.algorithms._parameters import Algorithm, structure_of
from jaxperm.algorithms._timing import Timing
from jaxperm.kernels import count, iota, random, sort_order, take
from jaxperm.kernels.types import Flag, Genes, Index, Key
from jaxperm.operators._catalogue import Workshop, crossover

# For what two sequences have in common: the crossover that keeps it in permutations, and in other sequences.
_CROSSOVERS = {"links": ("ox", "ox"), "places": ("uniform-pmx", "pbx"), "order": ("obx", "nbx")}
_HALFWAY = "mean positions"


class Cycles(NamedTuple):
    chains: Chain
    bests: Population
    """Of each chain's cycle so far."""
    started: Index
    filled: Index
    """The members at the top that have come from a chain."""
    agreeing: Index
    """The cycles that have ended with the best score so far."""


def chain_count(algorithm: Algorithm) -> int:
    return min(algorithm.population, algorithm.improve_limit)


def likeness_of(structure: Structure) -> str:
    if structure.has_pairs:
        return "order" if structure.margins else "places"
    return "order" if structure.scan is not None or not structure.links else "links"


def crossover_name(problem: BaseProblem, structure: Structure) -> str:
    likeness, space = likeness_of(structure), problem.space
    if likeness == "order" and np.array_equal(*bounds_of(space)) and not space.modes:
        return _HALFWAY
    return _CROSSOVERS[likeness][not space.is_permutation]


def _halfway(key: Key, problem: BaseProblem, x: Genes, y: Genes) -> Genes:
    """Sorts by a mean of each occurrence's positions, which keeps every order that the parents agree on."""
    own, others, weight = sort_order(x), sort_order(y), 5 + random.below(key, 0, 7)
    return take(take(x, own), sort_order(weight * own + (16 - weight) * others))


def first(search: Search, population: Population) -> Cycles:
    problem, algorithm, _ = search
    starts = rows_of(population, iota(chain_count(algorithm)))
    start = jax.vmap(lambda x: Chain.first(problem, structure_of(algorithm), x, algorithm.improve_steps))
    return Cycles(start(starts.genes.astype(jnp.int32)), starts, *[jnp.int32(0)] * 3)


def offspring_of(key: Key, search: Search, x: Genes, y: Genes, is_fresh: Flag, is_greedy: Flag) -> Genes:
    """The start of a cycle. Where there are links, what is not crossed is ruined and recreated."""
    problem, structure = search.problem, structure_of(search.algorithm)
    name = crossover_name(problem, structure)
    cross: Callable[..., Any] = _halfway if name == _HALFWAY else crossover(name, Workshop(problem.space))
    crosses = ~is_fresh & random.chance(key, 0, search.algorithm.crossover_rate)
    x = lax.cond(crosses, lambda: cross(random.derive(key, 0), problem, x, y).astype(jnp.int32), lambda: x)
    if not (links := structure.links):
        return x
    recreates = jnp.where(is_fresh, is_greedy, ~crosses)
    return lax.cond(
        recreates, lambda: recreated(random.derive(key, 1), problem.space, links, x, is_fresh), lambda: x
    )


def step(
    key: Key, search: Search, state: State, timing: Timing, arrivals: Arrivals | None
) -> tuple[State, Info, Offspring]:
    problem, algorithm, batching = search
    structure = structure_of(algorithm)
    members = state.population
    chains, bests, started, filled, agreeing = state.experience
    steps, restarts = algorithm.improve_steps, chains.phase >= 1

    is_feasible = state.archive.members.scores.penalty[0] == 0

    def restarted(key: Key, chain: Chain, number: Index) -> Chain:
        x, y, is_fresh = _elite.parents(key, members, filled, number, timing.stage)
        x = offspring_of(random.derive(key, 1), search, x, y, is_fresh, number % 2 == 1)
        return chain.restarted(structure, x, is_fresh, number, timing.before)

    def run(chain: Chain, row: Index, number: Index) -> tuple[Chain, Genes]:
        own = random.derive(key, row)
        chain = lax.cond(
            chain.phase >= 1, lambda: restarted(random.derive(own, 0), chain, number), lambda: chain
        )
        phase, course = chain.planned(problem, structure, steps, timing.before, timing.after, is_feasible)
        course = course._replace(neighbours=None if structure.neighbours is None else structure.neighbours[0])
        chain, best, _ = advanced(random.derive(own, 1), problem, structure, chain, course, steps, None)
        return chain._replace(phase=phase), best.astype(members.genes.dtype)

    def make(*batch: Any) -> tuple[Chain, Population]:
        chains, genes = batching.map(run, *batch)
        return chains, scored(search, genes)

    numbers = started + jnp.cumsum(restarts, dtype=jnp.int32) - restarts
    chains, children = batching.spread(make, chains, iota(len(restarts)), numbers)
    rows = iota(len(restarts))
    bests = pick(children, _elite.better_of(children, bests), jnp.where(restarts, rows, len(rows) + rows))
    offspring, offered, is_offered = Offspring(children, rows >= 0), bests, chains.phase >= 1
    if arrivals:
        offspring = with_arrivals(search, offspring, arrivals)
        newcomers = rows_of(offspring.children, iota(len(arrivals.genes)))
        offered = concatenate(newcomers, bests)
        is_offered = jnp.append(offspring.is_born[: len(arrivals.genes)], is_offered)
    distances = partial(_elite.distances, problem.space, likeness_of(structure))
    members, filled = batching.once(
        _elite.admitting(distances), members, filled, offered, is_offered, timing.stage
    )
    state, info, offspring = concluded(search, state._replace(population=members), offspring)
    record = state.archive.members.scores.objectives[0, 0]
    agrees = (chains.phase >= 1) & (bests.scores.penalty == 0) & (bests.scores.objectives[:, 0] == record)
    experience = Cycles(
        chains, bests, started + count(restarts), filled, agreeing * ~info.advanced + count(agrees)
    )
    return state._replace(experience=experience), info, offspring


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
