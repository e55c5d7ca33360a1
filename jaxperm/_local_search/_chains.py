"""Chains that search in cycles, each of which may last many generations, and what improves them."""

from typing import Any, ClassVar, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxperm._evaluators._evaluator import Evaluator
from jaxperm._local_search._learning import Course, Learning, Scalar, between
from jaxperm._local_search._learning_move import costs_of
from jaxperm._model._population import rank_weights
from jaxperm._model._problem import BaseProblem
from jaxperm.kernels import Penalties, Pytree, load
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
# One that goes with one-way links is rugged, and gains more from many short and cool cycles.
_HEATS_ALONG_LINKS, _SHORTER_ALONG_LINKS = np.array([1, 0.5, 0.7, 0.25, 1, 0.35, 0.15], np.float32), 2
# The last tenth of a cycle cools by this factor more, to reach the bottom.
_QUENCHING, _QUENCH = 0.1, 0.05
# With prices and without. Beyond the first, prices and the temperature would drive each other up.
_HOTTEST = 2.0, 1e4
# On some unknown objectives, such as a count of bins, a step uphill is hardly ever made good. So the cooler
# cycles also keep below a temperature that falls between these two, however inactive that leaves them.
_CEILING = 0.3, 0.008
_FIRST_PRICE, _PRICE_RANGE, _LEAST_AGILITY = 2.0, 1e5, 0.01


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


class Improver(Pytree):
    """The part of a search that advances a chain. A subclass gives its `step`, and what that costs."""

    description: ClassVar[str]
    has_sweep_form: ClassVar[bool] = False
    """False if it follows each sequence in loops of its own."""
    keeps_rules: ClassVar[bool] = False
    """Whether its moves know of the precedences of a space."""

    def __init__(self, evaluator: Evaluator) -> None:
        self.evaluator = evaluator

    def step(
        self, key: Key, problem: BaseProblem, chain: Chain, course: Course, steps: Any
    ) -> tuple[Chain, Genes]:
        """The chain after so many steps, and the best sequence that it saw."""
        raise NotImplementedError

    def work_in_a_step(self, problem: BaseProblem) -> float:
        """In array elements."""
        raise NotImplementedError

    def draws_in_a_step(self) -> int:
        return 1

    def draws_in_a_cycle(self, problem: BaseProblem) -> float:
        draws = _DRAWS_PER_PAIR * problem.space.max_length**2
        return draws / _SHORTER_ALONG_LINKS if self.evaluator.follows_one_way_links else draws

    @property
    def likeness(self) -> str:
        """What good sequences have in common: their "links", their "places" or their "order"."""
        if self.evaluator.has_pairs:
            return "places"
        return "links" if self.evaluator.links and self.evaluator.scan is None else "order"

    def techniques(self) -> list[str]:
        return [self.description]

    def shares_of_moves(self, problem: BaseProblem, chains: Chain) -> dict[str, float]:
        """On the host: the time that the chains have come to give each kind, the greatest first."""
        return {}

    @property
    def _is_unknown(self) -> bool:
        return not (self.evaluator.form or self.evaluator.sums[0])

    def init(self, problem: BaseProblem, x: Genes, steps: int) -> Chain:
        """Its cycle is over, so that it starts one at once."""
        (draw_costs, evaluation), objectives = costs_of(problem, self.evaluator), len(problem.searched)
        learning = Learning.naive(jnp.array(draw_costs, jnp.float32), evaluation)
        units = 1 / self.evaluator.scales
        numbers = map(jnp.float32, (1, _HOT, 0, steps * self.draws_in_a_step()))
        shares = jnp.array(rank_weights(objectives), units.dtype) if problem._is_ranked else 1
        return Chain(x, learning, _FIRST_PRICE * units[objectives:], shares * units[:objectives], *numbers)

    def penalties(self, problem: BaseProblem, chain: Chain, course: Course) -> Penalties | None:
        """How the chain's prices change, if there are constraints."""
        units, change = 1 / self.evaluator.scales[len(problem.searched) :], 1 + course.agility
        limits = units / _PRICE_RANGE, units * _PRICE_RANGE
        return Penalties(chain.prices, *limits, change, 1 / change) if len(units) else None

    def restarted(self, chain: Chain, x: Genes, is_fresh: Flag, number: Index, progress: Share) -> Chain:
        learning = chain.learning._replace(temperature=chain.learning.warm)
        heats = _HEATS_FOR_THE_UNKNOWN if self._is_unknown else _HEATS
        heats = _HEATS_ALONG_LINKS if self.evaluator.follows_one_way_links else heats
        heat = jnp.where(is_fresh, _HOT, _WARM) * load(jnp.asarray(heats), number % len(heats))
        return chain._replace(x=x, learning=learning, phase=jnp.float32(0), heat=heat, began=progress)

    def planned(
        self, problem: BaseProblem, chain: Chain, steps: int, before: Share, after: Share, is_feasible: Flag
    ) -> tuple[Share, Course]:
        """For a generation in which the search's progress goes from one share to the other: its last phase.

        A cycle that would outlast the search is run faster, and starts cooler.
        """
        stride, left = chain.pace / self.draws_in_a_cycle(problem), jnp.maximum(1 - chain.began, 1e-6)
        phase = jnp.where(after < 1, jnp.clip((after - chain.began) / left, chain.phase + stride, 1), 1)
        generations = 1 / jnp.minimum(jnp.maximum(stride, (after - before) / left), 1)
        means = generations * chain.pace / (_ENOUGH_PER_PAIR * problem.space.max_length**2)
        hot = jnp.maximum(chain.heat * jnp.sqrt(jnp.minimum(means, 1)), 4 * _COLD)
        cooler = _COOLER_FOR_PAIRS if self.evaluator.has_pairs else 1
        cooler = _COOLER_FOR_A_FRONT if problem._seeks_a_front else cooler
        phases = jnp.stack([chain.phase, phase])
        quench = between(jnp.float32(1), jnp.float32(_QUENCH), jnp.maximum(1 - (1 - phases) / _QUENCHING, 0))
        activities = between(hot, jnp.float32(_COLD), phases) * quench * cooler
        hottest = jnp.float32(jnp.where(is_feasible & bool(problem.constraints), *_HOTTEST))
        if self._is_unknown:
            ceiling = between(jnp.float32(_CEILING[0]), jnp.float32(_CEILING[1]), phase)
            hottest = jnp.where(is_feasible & (chain.heat <= _HOT), ceiling, hottest)
        agility = jnp.clip(16 * BLOCK / (generations * steps), _LEAST_AGILITY, 0.5)
        warm = 0.7 * jnp.minimum(_WARM, hot) * cooler
        return phase, Course(chain.weights, activities, warm, hottest, agility, None, None, False)
