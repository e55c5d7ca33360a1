"""The memetic algorithm for one objective: chains search, and a population keeps their best."""

from functools import partial
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxperm._hardware._hosts import fetched
from jaxperm._local_search._chains import Chain
from jaxperm._model._population import Population, concatenate, pick, rows_of
from jaxperm.algorithms import _elite
from jaxperm.algorithms._arrivals import Arrivals, Offspring
from jaxperm.algorithms._competition import concluded, scored, with_arrivals
from jaxperm.algorithms._cycles import LEAST_PATIENCE, Cycles, InCycles
from jaxperm.algorithms._search import Info, Search, State
from jaxperm.algorithms._timing import Timing
from jaxperm.kernels import count, iota, random
from jaxperm.kernels.types import Genes, Index, Key

_AGREEING_CYCLES = 4


class AnnealedPopulation(InCycles):
    title = "chains that search in cycles, and a population of their best"

    def step(
        self, key: Key, search: Search, state: State, timing: Timing, arrivals: Arrivals | None
    ) -> tuple[State, Info, Offspring]:
        problem, algorithm, batching, _ = search
        improver, neighbours = self.improver, self.evaluator.neighbours
        members = state.population
        chains, _, started, filled, _ = state.experience
        steps, restarts = algorithm.improve_steps, chains.phase >= 1

        is_feasible = state.archive.members.scores.penalty[0] == 0

        def restarted(key: Key, chain: Chain, number: Index) -> Chain:
            x, y, is_fresh = _elite.parents(key, members, filled, number, timing.stage)
            x = self.start_of_a_cycle(random.derive(key, 1), search, x, y, is_fresh, number % 2 == 1)
            return improver.restarted(chain, x, is_fresh, number, timing.before)

        def run(chain: Chain, row: Index, number: Index) -> tuple[Chain, Genes]:
            own = random.derive(key, row)
            chain = lax.cond(
                chain.phase >= 1, lambda: restarted(random.derive(own, 0), chain, number), lambda: chain
            )
            phase, course = improver.planned(problem, chain, steps, timing.before, timing.after, is_feasible)
            course = course._replace(neighbours=None if neighbours is None else neighbours[0])
            chain, best = improver.step(random.derive(own, 1), problem, chain, course, steps)
            return chain._replace(phase=phase), best.astype(members.genes.dtype)

        def make(*batch: Any) -> tuple[Chain, Population]:
            chains, genes = batching.map(run, *batch)
            return chains, scored(search, genes)

        numbers = started + jnp.cumsum(restarts, dtype=jnp.int32) - restarts
        chains, children = batching.spread(make, chains, iota(len(restarts)), numbers)
        distances = partial(_elite.distances, problem.space, improver.likeness)
        return after_a_generation(search, state, (chains, children), distances, timing, arrivals)

    def parts(self, search: Search) -> dict[str, str]:
        return super().parts(search) | {"replace": f"{_elite.DESCRIPTION} in their {self.improver.likeness}"}

    def has_settled(self, search: Search, stalled: int, experience: Cycles) -> bool:
        return have_agreed(search, stalled, experience)


def after_a_generation(
    search: Search,
    state: State,
    outcome: tuple[Any, Population],
    distances: _elite.Measure,
    timing: Timing,
    arrivals: Arrivals | None,
) -> tuple[State, Info, Offspring]:
    """Takes the chains and what each has found. The best of an ended cycle may join the population."""
    (earlier, bests, started, filled, agreeing), (chains, children) = state.experience, outcome
    restarts, have_ended, rows = earlier.phase >= 1, chains.phase >= 1, iota(len(chains.phase))
    bests = pick(children, _elite.better_of(children, bests), jnp.where(restarts, rows, len(rows) + rows))
    offspring, offered, is_offered = Offspring(children, rows >= 0), bests, have_ended
    if arrivals:
        offspring = with_arrivals(search, offspring, arrivals)
        newcomers = rows_of(offspring.children, iota(len(arrivals.genes)))
        offered = concatenate(newcomers, bests)
        is_offered = jnp.append(offspring.is_born[: len(arrivals.genes)], is_offered)
    members, filled = search.batching.once(
        _elite.admitting(distances), state.population, filled, offered, is_offered, timing.stage
    )
    state, info, offspring = concluded(search, state._replace(population=members), offspring)
    record = state.archive.members.scores.objectives[:1]
    agrees = have_ended & (bests.scores.penalty == 0) & (bests.scores.objectives == record).all(axis=1)
    experience = Cycles(
        chains, bests, started + count(restarts), filled, agreeing * ~info.advanced + count(agrees)
    )
    return state._replace(experience=experience), info, offspring


def have_agreed(search: Search, stalled: int, experience: Cycles) -> bool:
    """Whether the cycles have found the best score over and over."""
    if stalled < LEAST_PATIENCE:
        return False
    return bool(np.sum(fetched(search.batching, experience.agreeing)) >= _AGREEING_CYCLES)
