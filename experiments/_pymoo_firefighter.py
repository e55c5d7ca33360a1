"""The firefighter problem as a careful user of pymoo would write it."""

import time
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float, Int
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.core.problem import Problem
from pymoo.operators.crossover.ox import OrderCrossover
from pymoo.operators.mutation.inversion import InversionMutation
from pymoo.operators.sampling.rnd import PermutationRandomSampling

_UNTOUCHED, _DEFENDED, _BURNT = range(3)


class Outcome(NamedTuple):
    evaluations_per_second: float
    front: Float[np.ndarray, "points M"]


class PymooFirefighter(Problem):
    """Visits only the fire's front in each step, on adjacency lists and a byte array."""

    def __init__(
        self,
        edges: Int[np.ndarray, "m 2"],
        fires: list[int],
        firefighters: int,
        values: Float[np.ndarray, "n M"],
    ) -> None:
        super().__init__(n_var=len(values), n_obj=values.shape[1], xl=0, xu=len(values) - 1, vtype=int)
        self.fires, self.firefighters, self.values = fires, firefighters, values
        self.neighbours: list[list[int]] = [[] for _ in values]
        for u, v in edges.tolist():
            self.neighbours[u].append(v)
            self.neighbours[v].append(u)

    def saved_values(self, sequence: list[int]) -> Float[np.ndarray, "M"]:
        state, front, waiting = bytearray(len(sequence)), self.fires, iter(sequence)
        for vertex in front:
            state[vertex] = _BURNT
        while front:
            idle = self.firefighters
            for vertex in waiting:
                if not state[vertex]:
                    state[vertex] = _DEFENDED
                    idle -= 1
                    if not idle:
                        break
            burning, front = front, []
            for vertex in burning:
                for neighbour in self.neighbours[vertex]:
                    if not state[neighbour]:
                        state[neighbour] = _BURNT
                        front.append(neighbour)
        return (np.frombuffer(state, np.uint8) != _BURNT) @ self.values

    def _evaluate(self, x: Int[np.ndarray, "P n"], out: dict[str, Any], *args: Any, **kwargs: Any) -> None:
        out["F"] = -np.array([self.saved_values(sequence) for sequence in x.tolist()])


def run_pymoo(problem: PymooFirefighter, population: int, seconds: float, seed: int) -> Outcome:
    """The clock starts after the first population. Every child is crossed and mutated."""
    algorithm = NSGA2(
        pop_size=population,
        sampling=PermutationRandomSampling(),
        crossover=OrderCrossover(prob=1.0),
        mutation=InversionMutation(prob=1.0),
        eliminate_duplicates=False,
    )
    algorithm.setup(problem, termination=("n_gen", 10**9), seed=seed)
    algorithm.next()
    start = time.perf_counter()
    while (elapsed := time.perf_counter() - start) < seconds:
        algorithm.next()
    return Outcome((algorithm.evaluator.n_eval - population) / elapsed, -algorithm.opt.get("F"))
