"""One side of `compare`, as a script. It uses public names alone, so that it runs on any release."""

import importlib
import json
import os
import sys
import time
from typing import Any

CLASSES = {"carp": "CARP", "cvrp": "CVRP", "evrp": "EVRP"}


def problem_of(name: str, file: str, options: dict[str, Any]) -> Any:
    package = importlib.import_module(f"jaxperm.problems.{name}")
    return getattr(package, CLASSES.get(name, name.capitalize())).read(file, **options)


def main(name: str, file: str, options: dict[str, Any], moves: int, seeds: list[int], core: int) -> None:
    started = time.perf_counter()
    os.sched_setaffinity(0, [core])
    import jaxperm

    problem, runs = problem_of(name, file, options), []
    first = jaxperm.solve(problem, jaxperm.Stop(seconds=1e6, generations=1), repair=False)
    start_up, algorithm = time.perf_counter() - started, first.configuration["algorithm"]
    searched = min(algorithm["population"] * algorithm["improve_rate"], algorithm["improve_limit"])
    each = searched * algorithm["improve_steps"]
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
