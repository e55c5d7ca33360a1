"""What the methods share whose chains search in cycles: their sizes, their state, and how a cycle starts."""

from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxperm._evaluators._evaluator import Evaluator
from jaxperm._hardware._cores import usable_cores
from jaxperm._local_search._chains import BLOCK, Chain, Improver
from jaxperm._local_search._recreating import recreated
from jaxperm._model._population import Population, rows_of
from jaxperm._model._problem import BaseProblem
from jaxperm._model._space import bounds_of
from jaxperm._model._stop import Stop
from jaxperm.algorithms._parameters import completed, in_sweeps
from jaxperm.algorithms._search import Method, Search, Survival, chain_count
from jaxperm.algorithms._sizes import suggesting
from jaxperm.kernels import iota, random, sort_order, take
from jaxperm.kernels.types import Flag, Genes, Index, Key
from jaxperm.operators._catalogue import OperatorContext, crossover

# Array elements that a chain computes in one generation: about a tenth of a second on a CPU core.
_WORK_PER_GENERATION = 2**27
_FEWEST_STEPS, _MOST_STEPS, _MOST_SWEEPS, _SLOWER_IN_ARRAYS = 16, 2**15, 2**9, 16
ELITE = 12
# The other cycles start from ruin and recreate.
_CROSSED_WITH_LINKS = 0.5
# A search without limits of the user's ends after so many cycles that gain nothing.
_IDLE_CYCLES, LEAST_PATIENCE = 24, 16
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


class InCycles(Method):
    reads: ClassVar[tuple[str, ...]] = ("improve_steps", "improve_limit", "structure", "crossover_rate")
    has_chains = True

    def __init__(self, survival: Survival, improver: Improver) -> None:
        super().__init__(survival)
        self.improver = improver

    @property
    def evaluator(self) -> Evaluator:
        return self.improver.evaluator

    def sized(self, search: Search, stop: Stop) -> Search:
        problem, algorithm, batching, _ = search
        sweeps = in_sweeps(algorithm)
        affordable = _WORK_PER_GENERATION // self.improver.work_in_a_step(problem)
        steps = min(affordable, self._steps_in_a_cycle(problem), _MOST_SWEEPS if sweeps else _MOST_STEPS)
        steps = max(_FEWEST_STEPS, steps // (1 if sweeps or self.evaluator.is_native else _SLOWER_IN_ARRAYS))
        chains = batching.lanes if sweeps else max(2, usable_cores())
        rate = _CROSSED_WITH_LINKS if self.evaluator.links else 1.0
        return suggesting(
            search._replace(algorithm=completed(algorithm, crossover_rate=rate)),
            improve_steps=int(steps // BLOCK * BLOCK or steps),
            improve_limit=chains,
            population=max(ELITE, chains),
        )

    def init(self, search: Search, population: Population) -> Cycles:
        starts = rows_of(population, iota(chain_count(search.algorithm)))
        start = jax.vmap(lambda x: self.improver.init(search.problem, x, search.algorithm.improve_steps))
        zero = jnp.int32(0)
        return Cycles(start(starts.genes.astype(jnp.int32)), starts, zero, zero, zero)

    def start_of_a_cycle(
        self, key: Key, search: Search, x: Genes, y: Genes, is_fresh: Flag, is_greedy: Flag
    ) -> Genes:
        """Where there are links, what is not crossed is ruined and recreated."""
        problem, name = search.problem, self._crossover(search.problem)
        cross: Callable[..., Any] = (
            _halfway if name == _HALFWAY else crossover(name, OperatorContext(problem.space))
        )
        crosses = ~is_fresh & random.chance(key, 0, search.algorithm.crossover_rate)
        x = lax.cond(
            crosses, lambda: cross(random.derive(key, 0), problem, x, y).astype(jnp.int32), lambda: x
        )
        if not (links := self.evaluator.links):
            return x
        recreates = jnp.where(is_fresh, is_greedy, ~crosses)
        return lax.cond(
            recreates, lambda: recreated(random.derive(key, 1), problem.space, links, x, is_fresh), lambda: x
        )

    def parts(self, search: Search) -> dict[str, str]:
        problem, algorithm, *_ = search
        cross = f"{algorithm.crossover_rate:.0%} of the cycles start from {self._crossover(problem)}"
        if self.evaluator.links:
            cross += ", and the others from ruin and recreate"
        effort = f"{chain_count(algorithm):,} chains of {algorithm.improve_steps:,} steps"
        return {"cross": cross, "improve": f"{effort} of {self.improver.description}"}

    def techniques(self, search: Search) -> list[str]:
        return [*self.improver.techniques(), f"the crossover {self._crossover(search.problem)}"]

    def shares_of_moves(self, search: Search, experience: Cycles) -> dict[str, float]:
        return self.improver.shares_of_moves(search.problem, experience.chains)

    def patience(self, search: Search) -> float:
        return patience_in_cycles(
            search, self._steps_in_a_cycle(search.problem) / search.algorithm.improve_steps
        )

    def _steps_in_a_cycle(self, problem: BaseProblem) -> float:
        return self.improver.draws_in_a_cycle(problem) / self.improver.draws_in_a_step()

    def _crossover(self, problem: BaseProblem) -> str:
        likeness, space = self.improver.likeness, problem.space
        if (
            likeness == "order"
            and np.array_equal(*bounds_of(space))
            and (self.evaluator.form or not space.modes)
        ):
            return _HALFWAY
        for_permutations, for_others = _CROSSOVERS[likeness]
        return for_permutations if space.is_permutation else for_others


def patience_in_cycles(search: Search, generations: float) -> float:
    """For cycles of so many generations."""
    dimensions = len(search.problem.searched) if search.problem._seeks_a_front else 1
    cycles = _IDLE_CYCLES * dimensions**3 / min(chain_count(search.algorithm), 8)
    return max(cycles * max(1, generations), LEAST_PATIENCE)


def _halfway(key: Key, problem: BaseProblem, x: Genes, y: Genes) -> Genes:
    """Sorts by a mean of each occurrence's positions, which keeps every order that the parents agree on."""
    space, weight = problem.space, 5 + random.below(key, 0, 7)
    own, others = (sort_order(one % space.nodes if space.modes else one) for one in (x, y))
    genes = take(x, own)
    if space.modes:
        genes = jnp.where(random.below(key, 1 + iota(len(x)), 16) < weight, genes, take(y, others))
    return take(genes, sort_order(weight * own + (16 - weight) * others))
