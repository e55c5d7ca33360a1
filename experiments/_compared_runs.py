"""One side of `compare`, as a script. It uses public names alone, so that it runs on any release."""

import importlib
import json
import os
import sys
import time
from typing import Any

CLASSES = {"carp": "CARP", "cvrp": "CVRP", "evrp": "EVRP"}


def problem_of(name: str, file: str, options: dict[str, Any]) -> Any:
    import jax.numpy as jnp
    import numpy as np

    import jaxperm

    class Tour(jaxperm.Problem):
        objectives = {"length": "min"}

        def __init__(self, cities: np.ndarray) -> None:
            self.space = jaxperm.Space.permutation(len(cities))
            self.distances = np.linalg.norm(cities[:, None] - cities[None], axis=-1)

        def evaluate(self, tour: Any) -> Any:
            return self.distances[tour, jnp.roll(tour, 1)].sum()

    if name == "tour":
        return Tour(np.random.default_rng(0).random((200, 2)))
    package = importlib.import_module(f"jaxperm.problems.{name}")
    return getattr(package, CLASSES.get(name, name.capitalize())).read(file, **options)


def main(name: str, file: str, options: dict[str, Any], moves: int, seeds: list[int], core: int) -> None:
    started = time.perf_counter()
    os.sched_setaffinity(0, [core])
    import jaxperm

    problem, runs = problem_of(name, file, options), []
    jaxperm.solve(problem, jaxperm.Stop(seconds=1e6, generations=1), repair=False)
    start_up, algorithm = time.perf_counter() - started, problem.presets()["default"].algorithm
    searched = min(algorithm.population * algorithm.improve_rate, algorithm.improve_limit)
    each = searched * algorithm.improve_steps
    # With a limit on seconds, the schedule cools once over all the generations.
    stop = jaxperm.Stop(generations=max(1, round(moves / each)), seconds=1e6)
    for seed in seeds:
        result = jaxperm.solve(problem, stop, seed=seed, repair=False)
        signs = [1 if way == "min" else -1 for way in result.objectives.values()]
        seconds = result.history[-1].seconds - result.history[0].seconds
        effort = {"moves": result.generations * each, "seconds": max(seconds, 1e-4)}
        runs.append({"front": (result.front * [signs]).tolist(), "feasible": result.feasible, **effort})
    print(json.dumps({"start_up": start_up, "runs": runs}))


if __name__ == "__main__":
    main(**json.loads(sys.argv[1]))
