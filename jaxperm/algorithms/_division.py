"""The members improve different parts of one sequence, as the problem's `Division` says."""

import dataclasses
from typing import Any, cast

import jax
import jax.numpy as jnp

from jaxperm._model._population import rows_of
from jaxperm._model._stop import Stop
from jaxperm._model._teamwork import Breeding, Division
from jaxperm._model._user_code import sequence_from
from jaxperm.algorithms import _elite
from jaxperm.algorithms._arrivals import Arrivals, Offspring
from jaxperm.algorithms._competition import concluded, scored, with_arrivals
from jaxperm.algorithms._parameters import Annealing, in_sweeps
from jaxperm.algorithms._search import Info, Method, Search, State, chain_count
from jaxperm.algorithms._team_sizes import most_at_work, team_of, usual_workers
from jaxperm.algorithms._timing import Timing
from jaxperm.kernels import iota, loop, precedes, random, sort_order
from jaxperm.kernels.types import Flag, Genes, Index, Key

# Launches take most of a sweep's time, so further members cost little.
_SWEEPS, _MEMBERS_PER_LANE = 256, 4
# The share of the generations that cool a copy: early in a search, and then until it is cold enough itself.
_EARLY_COPIES, _COPIES = 1 / 4, 1 / 16
_EARLY, _COLD_FROM = 0.04, 0.5


class DividedSequence(Method):
    title = "one sequence, whose parts the members improve"
    reads = ("improve_steps", "improve_limit")
    has_chains = True

    def sized(self, search: Search, stop: Stop) -> Search:
        workers = usual_workers(search)
        if not in_sweeps(search.algorithm):
            return team_of(
                search, stop, workers, 1, search.algorithm.improve_steps or Annealing.improve_steps
            )
        for_the_length = 1 << (search.problem.space.max_length // 2).bit_length()
        workers = min(max(_MEMBERS_PER_LANE * workers, for_the_length), most_at_work(search))
        return team_of(search, stop, workers, 1, _SWEEPS)

    def step(
        self, key: Key, search: Search, state: State, timing: Timing, arrivals: Arrivals | None
    ) -> tuple[State, Info, Offspring]:
        """Every row of the population holds the one sequence. An arrival that is better takes its place."""
        problem, algorithm, batching, _ = search
        division = _division_of(search)
        # Sweeps are array code, which a native loop cannot hold.
        batching = dataclasses.replace(batching, native=batching.native and not in_sweeps(algorithm))
        members = chain_count(algorithm)
        between_merges = division.moves(members)
        most: Any = max if isinstance(algorithm.improve_steps + between_merges, int) else jnp.maximum
        rounds = most(1, algorithm.improve_steps // most(1, between_merges))
        is_cooling_a_copy = _cools_a_copy(key, state, timing)
        end = jnp.where(is_cooling_a_copy, 1, timing.after)

        def merged(number: Index, x: Genes) -> Genes:
            own = random.derive(key, number)
            shares = ((number + side).astype(jnp.float32) / rounds for side in (0, 1))
            span = tuple(timing.before + (end - timing.before) * share for share in shares)
            parts = batching.once(
                lambda key, x: division.divide(key, x, members), random.derive(own, members), x
            )

            def improved(member: Index) -> Any:
                moves = algorithm.improve_steps // rounds
                return division.improve(random.derive(own, member), parts, member, moves, span)

            results = batching.spread(lambda rows: batching.map(improved, rows), iota(members))
            return batching.once(lambda *both: sequence_from(problem, division.merge, *both), parts, results)

        x = loop(0, rounds, merged, state.population.genes[0])
        offspring = Offspring(scored(search, x[None]), jnp.ones(1, bool))
        offspring = with_arrivals(search, offspring, arrivals) if arrivals else offspring
        # The copy is only for the archive, so the sequence that it was made from takes its place here.
        hot = jax.tree.map(
            lambda rows, old: rows.at[-1].set(jnp.where(is_cooling_a_copy, old[0], rows[-1])),
            offspring.children,
            state.population,
        )
        best = batching.once(sort_order, ~offspring.is_born, *_elite.standing(hot))[0]
        population = rows_of(hot, jnp.full(algorithm.population, best))
        state, info, offspring = concluded(search, state._replace(population=population), offspring)
        return state, info._replace(evaluations=info.evaluations + members - 1), offspring

    def parts(self, search: Search) -> dict[str, str]:
        members, moves = chain_count(search.algorithm), search.algorithm.improve_steps
        return {
            "improve": f"{members:,} parts by {moves:,} of the problem's own moves each",
            "replace": "the sequence by its merged parts",
        }


def _cools_a_copy(key: Key, state: State, timing: Timing) -> Flag:
    """A hot sequence is poor. So that an early stop finds a good one, some generations cool a copy of it."""
    best, own = (
        _elite.standing(rows_of(rows, iota(1))) for rows in (state.archive.members, state.population)
    )
    is_hot = precedes(best, own)[0] & (timing.before < _COLD_FROM)
    return is_hot & random.chance(key, 0, jnp.where(timing.before < _EARLY, _EARLY_COPIES, _COPIES))


def _division_of(search: Search) -> Division:
    teamwork = search.problem.teamwork(in_sweeps(search.algorithm))
    return cast(Division, teamwork.in_a_hurry if isinstance(teamwork, Breeding) else teamwork)
