"""Anneals any sequence, by moves of every kind that the space allows."""

from typing import Any

import jax.numpy as jnp
import numpy as np

from jaxperm._local_search._chains import BLOCK, Chain, Improver
from jaxperm._local_search._learning import Course
from jaxperm._local_search._learning_move import LearningMove, costs_of, kinds_of
from jaxperm._local_search._new_points import NewPoints
from jaxperm._model._problem import BaseProblem
from jaxperm.kernels._annealing import run_chain
from jaxperm.kernels.types import Genes, Key

_SHORTER_FOR_A_FRONT = 20
# A known sum rejects most draws before they count as a step.
_DRAWS_WITH_A_SUM = 16


class GeneralAnnealing(Improver):
    description = "annealing that learns which moves pay"
    has_sweep_form = True

    def step(
        self, key: Key, problem: BaseProblem, chain: Chain, course: Course, steps: Any
    ) -> tuple[Chain, Genes]:
        return self.collecting(key, problem, chain, course, steps, None)[:2]

    def collecting(
        self,
        key: Key,
        problem: BaseProblem,
        chain: Chain,
        course: Course,
        steps: Any,
        new_points: NewPoints | None,
    ) -> tuple[Chain, Genes, NewPoints | None]:
        """As `step`, and also keeps the sequences that would add to the course's front."""
        move = LearningMove(problem, self.evaluator, course)
        penalties = self.penalties(problem, chain, course)
        start = move.started(chain.x, chain.learning, new_points)
        (walk, best, *_), prices = run_chain(key, move, start, steps, lambda done: 1, BLOCK, 0, penalties)
        onward = chain._replace(
            x=move.plan(walk), learning=walk.learning, pace=walk.draws.astype(jnp.float32)
        )
        return onward._replace(prices=chain.prices if prices is None else prices), best, walk.new_points

    def work_in_a_step(self, problem: BaseProblem) -> float:
        draw_costs, evaluation = costs_of(problem, self.evaluator)
        return evaluation + self.draws_in_a_step() * min(draw_costs)

    def draws_in_a_step(self) -> int:
        return _DRAWS_WITH_A_SUM if any(self.evaluator.sums) else 1

    def draws_in_a_cycle(self, problem: BaseProblem) -> float:
        return super().draws_in_a_cycle(problem) / (_SHORTER_FOR_A_FRONT if problem._seeks_a_front else 1)

    def techniques(self) -> list[str]:
        evaluator = self.evaluator
        possible = {
            "moves scored without `evaluate`": not evaluator.unexplained,
            "moves rejected before `evaluate`": any(evaluator.sums) and bool(evaluator.unexplained),
            "a scan resumed from the first change": evaluator.scan is not None,
            "neighbour lists": evaluator.neighbours is not None,
            "greedy starts": bool(evaluator.links),
            "ruin and recreate": bool(evaluator.links),
        }
        return [name for name, is_used in possible.items() if is_used]

    def shares_of_moves(self, problem: BaseProblem, chains: Chain) -> dict[str, float]:
        kinds, learning = kinds_of(problem, self.evaluator), chains.learning
        merits = np.reshape(learning.rewards / learning.efforts, (-1, len(kinds)))
        shares = (merits / np.maximum(merits.sum(axis=1, keepdims=True), 1e-30)).mean(axis=0, dtype=float)
        return {kinds[at].label: round(shares[at].item(), 3) for at in np.argsort(-shares, kind="stable")}
