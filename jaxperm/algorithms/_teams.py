"""The memetic algorithm for a problem that says how its members can work together."""

import dataclasses
from typing import Any, NamedTuple, cast

import jax.numpy as jnp
from jax import lax

from jaxperm._hardware._cores import usable_cores
from jaxperm._model._population import Population, rows_of
from jaxperm._model._problem import BaseProblem
from jaxperm._model._stop import Stop
from jaxperm._model._teamwork import Breeding, Division
from jaxperm._model._user_code import sequence_from
from jaxperm._support._errors import ProblemError
from jaxperm.algorithms import _elite
from jaxperm.algorithms._annealed_population import chain_count, concluded, with_arrivals
from jaxperm.algorithms._arrivals import Arrivals, Offspring
from jaxperm.algorithms._generation import Info, Search, State, scored
from jaxperm.algorithms._parameters import Algorithm, Memetic, has_local_search
from jaxperm.algorithms._sweeping import in_sweeps, suggesting
from jaxperm.algorithms._timing import Timing
from jaxperm.kernels import iota, loop, random, sort_order
from jaxperm.kernels.types import Batch, Genes, Index, Key

_MEMBERS_PER_CHILD = 6
_MOST_AT_WORK, _MOST_GENES_AT_WORK = 4096, 2**25
# Launches take most of a sweep's time, so further members cost little.
_SWEEPS, _MEMBERS_PER_LANE = 256, 4
# Under a clock, more members than this make fewer moves each, so that a generation stays short.
_AT_FULL_EFFORT, _FEWEST_MOVES = 32, 256
# More cores make a larger population, so they do not shorten this.
_SECONDS_TO_BREED = 35


class Brood(NamedTuple):
    born: Index
    filled: Index
    """The members at the top that have been improved."""


def teamwork_of(problem: BaseProblem, algorithm: Algorithm) -> Division | Breeding | None:
    teamwork = _offered(problem, algorithm)
    if isinstance(teamwork, Breeding) and not cast(Memetic, algorithm)._has_time_to_breed:
        return teamwork.in_a_hurry or teamwork
    return teamwork


def _offered(problem: BaseProblem, algorithm: Algorithm) -> Division | Breeding | None:
    """A user who names operators or a local search gets just those."""
    if not isinstance(algorithm, Memetic) or algorithm.elitist or len(problem.searched) > 1:
        return None
    has_own = algorithm.crossovers or algorithm.mutations or algorithm.local_search != "improve"
    teamwork = None if has_own or not has_local_search(algorithm) else problem.teamwork(in_sweeps(algorithm))
    if not isinstance(teamwork, Division | Breeding | None):
        raise ProblemError(
            f"teamwork must return a jaxperm.Division, a jaxperm.Breeding or None: {teamwork!r}"
        )
    if isinstance(teamwork, Breeding) and not isinstance(teamwork.in_a_hurry, Division | None):
        raise ProblemError(f"in_a_hurry must be a jaxperm.Division or None: {teamwork.in_a_hurry!r}")
    return teamwork


def fitted_to(search: Search, stop: Stop) -> Search:
    """Chooses between breeding and its stand-in by the limits, and then the sizes."""
    offered: Any = _offered(search.problem, search.algorithm)
    is_counted = stop.generations is not None or stop.evaluations is not None
    if not isinstance(offered, Breeding) or not offered.in_a_hurry:
        return _sized(search, offered, stop)
    if is_counted or (stop.seconds or 0) < _SECONDS_TO_BREED:
        return _sized(search, offered.in_a_hurry, stop)
    # Marked only here, so that searches without a choice share one program under all limits.
    search = _sized(search, offered, stop)
    return search._replace(algorithm=search.algorithm._changed(_has_time_to_breed=True))


def _sized(search: Search, teamwork: Division | Breeding, stop: Stop) -> Search:
    """Chooses the sizes that nobody gave. Given a population, the cores have a say only under a clock."""
    problem, algorithm, batching = search
    most = max(2, min(_MOST_AT_WORK, _MOST_GENES_AT_WORK // problem.space.max_length))
    workers = min(batching.lanes, most) if in_sweeps(algorithm) else max(2, usable_cores())
    if isinstance(teamwork, Breeding):
        members_each, moves = _MEMBERS_PER_CHILD, int(teamwork.moves)
    elif in_sweeps(algorithm):
        members_each, moves = 1, _SWEEPS
        workers = min(
            max(_MEMBERS_PER_LANE * workers, 1 << (problem.space.max_length // 2).bit_length()), most
        )
    else:
        members_each, moves = 1, algorithm.improve_steps
    search = suggesting(search, population=members_each * workers)
    search = suggesting(search, improve_limit=max(2, min(search.algorithm.population // members_each, most)))
    if stop.seconds is not None and not in_sweeps(algorithm):
        shared = moves * max(_AT_FULL_EFFORT, 4 * workers) // chain_count(search.algorithm)
        moves = min(moves, max(shared, _FEWEST_MOVES))
    return suggesting(search, improve_steps=moves)


def divided_step(
    key: Key, search: Search, state: State, timing: Timing, arrivals: Arrivals | None
) -> tuple[State, Info, Offspring]:
    """Every row of the population holds the one sequence. An arrival that is better takes its place."""
    problem, algorithm, batching = search
    division: Any = teamwork_of(problem, algorithm)
    # Sweeps are array code, which a native loop cannot hold.
    batching = dataclasses.replace(batching, native=batching.native and not in_sweeps(algorithm))
    members = chain_count(algorithm)
    between_merges = division.moves(members)
    most: Any = max if isinstance(algorithm.improve_steps + between_merges, int) else jnp.maximum
    rounds = most(1, algorithm.improve_steps // most(1, between_merges))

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
    breeding: Any = teamwork_of(problem, algorithm)
    members, (born, filled), size = state.population, state.experience, chain_count(algorithm)

    # Two native calls, which compile side by side.
    def crossed(row: Index) -> Any:
        own = random.derive(key, row)
        x, y, is_fresh = _elite.parents(random.derive(own, 0), members, filled, born + row, timing.stage)
        return breeding.cross(random.derive(own, 1), x, y, is_fresh)

    def improved(row: Index, start: Any) -> Genes:
        return sequence_from(
            problem, breeding.improve, random.derive(key, ~row), start, algorithm.improve_steps
        )

    def make(rows: Index) -> Population:
        return scored(search, batching.map(improved, rows, batching.map(crossed, rows)))

    def distances(x: Genes, rows: Batch) -> Index:
        return lax.map(lambda y: breeding.distance(x, y.astype(jnp.int32)), rows)

    children = batching.spread(make, iota(size))
    offspring = Offspring(children, jnp.ones(size, bool))
    offspring = with_arrivals(search, offspring, arrivals) if arrivals else offspring
    members, filled = batching.once(_elite.admitting(distances), members, filled, *offspring, timing.stage)
    return concluded(
        search, state._replace(population=members, experience=Brood(born + size, filled)), offspring
    )
