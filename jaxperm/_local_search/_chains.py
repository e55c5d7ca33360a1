"""Chains that search in cycles, each of which may last many generations."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxperm._local_search._harvest import Harvest
from jaxperm._local_search._insertion import Insertion
from jaxperm._local_search._learning import Course, Learning, Scalar, between
from jaxperm._local_search._learning_move import LearningMove, costs_of
from jaxperm._local_search._reordering import Reordering
from jaxperm._local_search._swap_search import swap_searched
from jaxperm._local_search._tabu_search import tabu_searched
from jaxperm._model._problem import BaseProblem
from jaxperm._structure._structure import Structure
from jaxperm.kernels import Penalties, load, random
from jaxperm.kernels._annealing import run_chain
from jaxperm.kernels.types import Flag, Genes, Index, Key, Share

BLOCK = 128
# The shares of the worse moves that are accepted: in a fresh cycle, in one from good parents, and at the end.
_HOT, _WARM, _COLD = 0.03, 0.014, 0.002
# Sums over pairs freeze later, and the short cycles of a front must not stray far.
_COOLER_FOR_PAIRS, _COOLER_FOR_A_FRONT = 0.35, 0.2
# A cycle has so many draws for each pair of positions. With fewer than the second number, it starts cooler.
_DRAWS_PER_PAIR, _ENOUGH_PER_PAIR = 600, 50
# No one heat suits every problem, so cycles take these multiples in turn.
_HEATS = np.array([1.4, 0.7, 3, 1, 0.35, 1, 8], np.float32)
# An unknown objective may take its shape while most moves are still accepted, so the second cycle is hot.
_HEATS_FOR_THE_UNKNOWN = np.array([1, 12, 0.7, 3, 1.4, 0.35, 1], np.float32)
# The last tenth of a cycle cools by this factor more, to reach the bottom.
_QUENCHING, _QUENCH = 0.1, 0.05
# With prices and without. Beyond the first, prices and the temperature would drive each other up.
_HOTTEST = 2.0, 1e4
# On some unknown objectives, such as a count of bins, a step uphill is hardly ever made good. So the cooler
# cycles also keep below a temperature that falls between these two, however inactive that leaves them.
_CEILING = 0.3, 0.008
_SHORTER_FOR_A_FRONT, _SHORTER_FOR_AN_ORDERING = 20, 5
_TABU_STEPS_PER_OPERATION, _SWAPS_PER_GENE = 100, 20
_FIRST_PRICE, _PRICE_RANGE = 2.0, 1e5
_LEAST_AGILITY, _LEAST_REPRICING = 0.01, 0.01


def cycle_draws(problem: BaseProblem, structure: Structure) -> float:
    length = problem.space.max_length
    if structure.shop:
        return _TABU_STEPS_PER_OPERATION * length
    if structure.swaps:
        return _SWAPS_PER_GENE * length
    shorter = _SHORTER_FOR_AN_ORDERING if structure.margins else 1
    shorter = _SHORTER_FOR_A_FRONT if len(problem.searched) > 1 else shorter
    return _DRAWS_PER_PAIR * length**2 / shorter


def draws_in_a_step(structure: Structure) -> int:
    """Roughly."""
    return 1 if structure.swaps else 16 if any(structure.sums) else 8 if structure.line else 1


def _is_unknown(structure: Structure) -> bool:
    return not (structure.line or structure.sums[0])


class Chain(NamedTuple):
    x: Genes
    learning: Learning
    prices: Float[Array, "C"]
    weights: Float[Array, "M"]
    """Of the objectives."""
    phase: Share
    """How much of its cycle is over."""
    heat: Scalar
    """The activity with which the cycle began."""
    began: Share
    """The search's progress at that time."""
    pace: Scalar
    """The draws in a generation."""

    @classmethod
    def first(cls, problem: BaseProblem, structure: Structure, x: Genes, steps: int) -> "Chain":
        """Its cycle is over, so that it starts one at once."""
        (draw_costs, evaluation), objectives = costs_of(problem, structure), len(problem.searched)
        learning, units = Learning.naive(jnp.array(draw_costs, jnp.float32), evaluation), 1 / structure.scales
        numbers = map(jnp.float32, (1, _HOT, 0, steps * draws_in_a_step(structure)))
        return cls(x, learning, _FIRST_PRICE * units[objectives:], units[:objectives], *numbers)

    def restarted(
        self, structure: Structure, x: Genes, is_fresh: Flag, number: Index, progress: Share
    ) -> "Chain":
        learning = self.learning._replace(temperature=self.learning.warm)
        heats = _HEATS_FOR_THE_UNKNOWN if _is_unknown(structure) else _HEATS
        heat = jnp.where(is_fresh, _HOT, _WARM) * load(jnp.asarray(heats), number % len(heats))
        return self._replace(x=x, learning=learning, phase=jnp.float32(0), heat=heat, began=progress)

    def planned(
        self,
        problem: BaseProblem,
        structure: Structure,
        steps: int,
        before: Share,
        after: Share,
        is_feasible: Flag,
    ) -> tuple[Share, Course]:
        """For a generation in which the search's progress goes from one share to the other: its last phase.

        A cycle that would outlast the search is run faster, and starts cooler.
        """
        stride, left = self.pace / cycle_draws(problem, structure), jnp.maximum(1 - self.began, 1e-6)
        phase = jnp.where(after < 1, jnp.clip((after - self.began) / left, self.phase + stride, 1), 1)
        generations = 1 / jnp.minimum(jnp.maximum(stride, (after - before) / left), 1)
        means = generations * self.pace / (_ENOUGH_PER_PAIR * problem.space.max_length**2)
        hot = jnp.maximum(self.heat * jnp.sqrt(jnp.minimum(means, 1)), 4 * _COLD)
        cooler = _COOLER_FOR_PAIRS if structure.has_pairs else 1
        cooler = _COOLER_FOR_A_FRONT if len(problem.searched) > 1 else cooler
        phases = jnp.stack([self.phase, phase])
        quench = between(jnp.float32(1), jnp.float32(_QUENCH), jnp.maximum(1 - (1 - phases) / _QUENCHING, 0))
        activities = between(hot, jnp.float32(_COLD), phases) * quench * cooler
        hottest = jnp.float32(jnp.where(is_feasible & bool(problem.constraints), *_HOTTEST))
        if _is_unknown(structure):
            ceiling = between(jnp.float32(_CEILING[0]), jnp.float32(_CEILING[1]), phase)
            hottest = jnp.where(is_feasible & (self.heat <= _HOT), ceiling, hottest)
        agility = jnp.clip(16 * BLOCK / (generations * steps), _LEAST_AGILITY, 0.5)
        warm = 0.7 * jnp.minimum(_WARM, hot) * cooler
        return phase, Course(self.weights, activities, warm, hottest, agility, None, None, False)


def _gap_move(structure: Structure, course: Course) -> Insertion | Reordering | None:
    if structure.margins:
        return Reordering(structure.margins, course)
    return Insertion(structure.line, course) if structure.line else None


def advanced(
    key: Key,
    problem: BaseProblem,
    structure: Structure,
    chain: Chain,
    course: Course,
    steps: Any,
    harvest: Harvest | None,
) -> tuple[Chain, Genes, Harvest | None]:
    """Also gives the best sequence that it saw."""
    if structure.shop:
        last, best = tabu_searched(key, structure.shop, chain.x, steps)
        return chain._replace(x=last), best, None
    if structure.swaps and (sums := structure.sums[0]) and sums.pairs:
        last, best = swap_searched(key, sums.pairs, structure.scales[0], chain.x, steps)
        return chain._replace(x=last), best, None
    if insertion := _gap_move(structure, course):
        first = insertion.started(random.bits(key, -1), chain.x, chain.learning)
        state, best, *_ = run_chain(key, insertion, first, steps, lambda done: 1, BLOCK, 0, None)[0]
        return chain._replace(x=state.x, learning=state.learning), best, None
    move, units = LearningMove(problem, structure, course), 1 / structure.scales[len(problem.searched) :]
    limits = units / _PRICE_RANGE, units * _PRICE_RANGE
    change = jnp.maximum(course.agility, _LEAST_REPRICING)
    penalties = Penalties(chain.prices, *limits, 1 + change, 1 / (1 + change)) if len(units) else None
    start = move.started(chain.x, chain.learning, harvest)
    (walk, best, *_), prices = run_chain(key, move, start, steps, lambda done: 1, BLOCK, 0, penalties)
    onward = chain._replace(x=move.plan(walk), learning=walk.learning, pace=walk.draws.astype(jnp.float32))
    return onward._replace(prices=chain.prices if prices is None else prices), best, walk.harvest
