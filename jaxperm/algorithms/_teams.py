"""The memetic algorithm for a problem that says how its members can work together."""

import dataclasses
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import lax

from jaxperm._hardware._cores import usable_cores
from jaxperm._model._population import rows_of
from jaxperm._model._problem import BaseProblem
from jaxperm._model._stop import Stop
from jaxperm._model._teamwork import Breeding, Division
from jaxperm._model._user_code import sequence_from
from jaxperm._support._errors import ProblemError, Suggested
from jaxperm.algorithms import _elite
from jaxperm.algorithms._annealed_population import chain_count, concluded, with_arrivals
from jaxperm.algorithms._arrivals import Arrivals, Offspring
from jaxperm.algorithms._generation import Info, Search, State, scored
from jaxperm.algorithms._parameters import ACCELERATOR_CHAINS, ACCELERATOR_MOVES, Algorithm, Memetic
from jaxperm.algorithms._timing import Timing
from jaxperm.kernels import iota, loop, random, sort_order
from jaxperm.kernels.types import Batch, Genes, Index, Key

_MEMBERS_PER_CHILD = 6
_MOST_AT_WORK, _MOST_GENES_AT_WORK = 1024, 2**25
# Under a clock, more members than this make fewer moves each, so that a generation stays short.
_AT_FULL_EFFORT, _FEWEST_MOVES = 32, 256


class Brood(NamedTuple):
    born: Index
    filled: Index
    """The members at the top that have been improved."""


def teamwork_of(problem: BaseProblem, algorithm: Algorithm) -> Division | Breeding | None:
    """A user who names operators or a local search gets just those."""
    if not isinstance(algorithm, Memetic) or algorithm.elitist or len(problem.searched) > 1:
        return None
    has_own = algorithm.crossovers or algorithm.mutations or algorithm.local_search != "improve"
    teamwork = None if has_own or not algorithm.improve_steps else problem.teamwork()
    if not isinstance(teamwork, Division | Breeding | None):
        raise ProblemError(
            f"teamwork must return a jaxperm.Division, a jaxperm.Breeding or None: {teamwork!r}"
        )
    return teamwork


def sized(search: Search, teamwork: Division | Breeding, stop: Stop) -> Search:
    """Chooses the sizes that nobody gave. Given a population, no other depends on the hardware's cores."""
    problem, algorithm, batching = search

    def chosen(name: str, suggestion: int) -> int:
        return suggestion if isinstance(given := getattr(algorithm, name), Suggested) else int(given)

    breeds = isinstance(teamwork, Breeding)
    share, lanes = (
        _MEMBERS_PER_CHILD if breeds else 1,
        usable_cores() if batching.is_on_cpu else ACCELERATOR_CHAINS,
    )
    population = chosen("population", share * max(2, lanes))
    most = min(_MOST_AT_WORK, _MOST_GENES_AT_WORK // problem.space.max_length)
    at_work = min(population, chosen("improve_limit", max(2, min(population // share, most))))
    moves = teamwork.moves if isinstance(teamwork, Breeding) else int(algorithm.improve_steps)
    if not batching.is_on_cpu:
        moves = min(moves, ACCELERATOR_MOVES)
    elif stop.seconds is not None:
        moves = min(moves, max(moves * max(_AT_FULL_EFFORT, 4 * lanes) // at_work, _FEWEST_MOVES))
    sizes: Any = {
        "population": population,
        "improve_limit": at_work,
        "improve_steps": chosen("improve_steps", moves),
    }
    return search._replace(algorithm=dataclasses.replace(algorithm, **sizes))


def divided_step(
    key: Key, search: Search, state: State, timing: Timing, arrivals: Arrivals | None
) -> tuple[State, Info, Offspring]:
    """Every row of the population holds the one sequence. An arrival that is better takes its place."""
    problem, algorithm, batching = search
    division: Any = problem.teamwork()
    members = chain_count(algorithm)
    rounds = max(1, algorithm.improve_steps // max(1, division.moves(members)))

    def merged(number: Index, x: Genes) -> Genes:
        own = random.derive(key, number)
        shares = ((number + end).astype(jnp.float32) / rounds for end in (0, 1))
        span = tuple(timing.before + (timing.after - timing.before) * share for share in shares)
        parts = batching.once(lambda key, x: division.divide(key, x, members), random.derive(own, members), x)

        def improved(member: Index) -> Any:
            moves = algorithm.improve_steps // rounds
            return division.improve(random.derive(own, member), parts, member, moves, span)

        results = batching.spread(lambda rows: batching.map(improved, rows), iota(members))
        return batching.once(lambda *both: sequence_from(problem, division.merge, *both), parts, results)

    x = loop(0, rounds, merged, state.population.genes[0])
    offspring = Offspring(scored(search, x[None]), jnp.ones(1, bool))
    offspring = with_arrivals(search, offspring, arrivals) if arrivals else offspring
    keys = ~offspring.is_born, *_elite.standing(offspring.children)
    population = rows_of(
        offspring.children, jnp.full(algorithm.population, batching.once(sort_order, *keys)[0])
    )
    state, info, offspring = concluded(search, state._replace(population=population), offspring)
    return state, info._replace(evaluations=info.evaluations + members - 1), offspring


def bred_step(
    key: Key, search: Search, state: State, timing: Timing, arrivals: Arrivals | None
) -> tuple[State, Info, Offspring]:
    problem, algorithm, batching = search
    breeding: Any = problem.teamwork()
    members, (born, filled), size = state.population, state.experience, chain_count(algorithm)

    def child(row: Index) -> Genes:
        own = random.derive(key, row)
        x, y, is_fresh = _elite.parents(random.derive(own, 0), members, filled, born + row, timing.stage)
        return sequence_from(
            problem, breeding.child, random.derive(own, 1), x, y, is_fresh, algorithm.improve_steps
        )

    def distances(x: Genes, rows: Batch) -> Index:
        return lax.map(lambda y: breeding.distance(x, y.astype(jnp.int32)), rows)

    children = batching.spread(lambda rows: scored(search, batching.map(child, rows)), iota(size))
    offspring = Offspring(children, jnp.ones(size, bool))
    offspring = with_arrivals(search, offspring, arrivals) if arrivals else offspring
    members, filled = batching.once(_elite.admitting(distances), members, filled, *offspring, timing.stage)
    return concluded(
        search, state._replace(population=members, experience=Brood(born + size, filled)), offspring
    )
