"""The gap to the best known CVRP solutions, beside PyVRP. Each side's time includes reading the file."""

import argparse
import os
import statistics
import time
from pathlib import Path

import pyvrp

from experiments._machine import describe, solved
from experiments._references import reference_values
from jaxperm._hardware._cores import usable_cores


def _pyvrp(path: Path, seconds: float, seed: int) -> float:
    deadline = time.perf_counter() + seconds
    result = pyvrp.solve(pyvrp.read(path, "round"), lambda best: time.perf_counter() >= deadline, seed)
    return float(result.cost())


def _jaxperm(path: Path, seconds: float, seed: int, cores: int) -> float:
    """The whole command, with imports and any compiling."""
    allowed = os.sched_getaffinity(0)
    os.sched_setaffinity(0, sorted(allowed)[:cores])
    try:
        return float(solved("cvrp", path, "--seconds", seconds, "--seed", seed).front[0, 0])
    finally:
        os.sched_setaffinity(0, allowed)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="holds cvrp/ and reference.csv")
    parser.add_argument("--instances", nargs="+", default=["X-", "Leuven1"], help="how their names start")
    parser.add_argument("--seconds", type=float, default=60)
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--cores", type=int, nargs="+", default=[usable_cores(), 1], help="for jaxperm")
    options = parser.parse_args()
    print(f"{describe('pyvrp')}; {options.seconds:g} s, mean of {options.seeds} seeds\n")
    names = ["Instance", "PyVRP, cores: 1", *(f"jaxperm, cores: {cores}" for cores in options.cores)]
    print(f"| {' | '.join(names)} |\n{'| --- ' * len(names)}|")
    for path, best, _ in reference_values(options.folder, "cvrp", "distance"):
        if path.stem.startswith(tuple(options.instances)):
            runs = [
                [
                    _pyvrp(path, options.seconds, seed),
                    *(_jaxperm(path, options.seconds, seed, cores) for cores in options.cores),
                ]
                for seed in range(1, options.seeds + 1)
            ]
            gaps = (f"{statistics.mean(costs) / best - 1:.2%}" for costs in zip(*runs, strict=True))
            print(f"| {path.stem} | {' | '.join(gaps)} |", flush=True)


if __name__ == "__main__":
    main()
