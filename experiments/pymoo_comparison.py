"""Evaluations per second beside pymoo, and the fronts that equal time buys."""

import argparse
import os
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context

import numpy as np
from jaxperm.problems.firefighter import Firefighter
from jaxperm.problems.firefighter._generator import random_instance

import jaxperm
from experiments._machine import describe
from experiments._pymoo_firefighter import Outcome, PymooFirefighter, run_pymoo
from jaxperm._hardware._cores import usable_cores

VERTICES, EDGE_PROBABILITY, FIRES, FIREFIGHTERS, POPULATION = 1000, 0.0025, 40, 80, 1024


def instance_for_pymoo(seed: int) -> PymooFirefighter:
    instance = random_instance(VERTICES, EDGE_PROBABILITY, FIRES, 2, seed)
    values = np.column_stack(list(instance.values.values()))
    return PymooFirefighter(instance.edges, instance.fires.tolist(), FIREFIGHTERS, values)


def instance_for_jaxperm(seed: int) -> Firefighter:
    problem = Firefighter.random(
        VERTICES, edge_probability=EDGE_PROBABILITY, fires=FIRES, firefighters=FIREFIGHTERS, seed=seed
    )
    return problem.optimising("value1", "value2")


def _pymoo(seconds: float, seed: int) -> Outcome:
    return run_pymoo(instance_for_pymoo(seed), POPULATION, seconds, seed)


def _jaxperm(seconds: float, seed: int, same_operators: bool) -> Outcome:
    """Compiles in an untimed run first. The rate leaves out the first population, as pymoo's does."""
    problem = instance_for_jaxperm(seed)
    algorithm = problem.presets()["default"].algorithm
    if same_operators:
        algorithm = jaxperm.NSGA2(
            population=POPULATION,
            crossovers=["ox"],
            mutations=["inversion"],
            crossover_rate=1,
            mutation_rate=1,
            construction="sample",
        )
    jaxperm.solve(problem, jaxperm.Stop(generations=1), algorithm=algorithm)
    result = jaxperm.solve(problem, jaxperm.Stop(seconds=seconds), algorithm=algorithm, seed=seed)
    first, last = result.history[0], result.history[-1]
    return Outcome((last.evaluations - first.evaluations) / (last.seconds - first.seconds), result.front)


def _keep_to_cores(count: int) -> None:
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:count])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=10, help="for each run")
    parser.add_argument(
        "--seeds", type=int, default=3, help="each makes a graph, which every solver gets in turn"
    )
    options = parser.parse_args()
    solvers = {
        ("pymoo", 1): partial(_pymoo, options.seconds),
        ("jaxperm, same operators", 1): partial(_jaxperm, options.seconds, same_operators=True),
        ("jaxperm, same operators", usable_cores()): partial(_jaxperm, options.seconds, same_operators=True),
        ("jaxperm, default preset", usable_cores()): partial(_jaxperm, options.seconds, same_operators=False),
    }
    rows: dict[tuple[str, int], list[tuple[float, float]]] = {solver: [] for solver in solvers}
    for seed in range(options.seeds):
        everything = instance_for_pymoo(seed).values.sum(axis=0)
        for (name, cores), run in solvers.items():
            with ProcessPoolExecutor(1, get_context("spawn"), _keep_to_cores, (cores,)) as process:
                rate, front = process.submit(run, seed).result()
            rows[name, cores].append((rate, jaxperm.hypervolume(front / everything, [0, 0], "max")))
    print(
        describe("pymoo"),
        f"; {options.seconds:g} s a run; median (range) of {options.seeds} graphs\n",
        sep="",
    )
    print("| Solver | Cores | Evaluations/s | Times pymoo | Hypervolume |\n| --- | --- | --- | --- | --- |")
    for (name, cores), measured in rows.items():
        rates, volumes = np.transpose(measured)
        ratios = rates / np.transpose(rows["pymoo", 1])[0]
        cells = (
            f"{np.median(values):{form}} ({values.min():{form}} to {values.max():{form}})"
            for values, form in ((rates, ",.0f"), (ratios, ".1f"), (volumes, ".3f"))
        )
        print(f"| {name} | {cores} | {' | '.join(cells)} |")


if __name__ == "__main__":
    main()
