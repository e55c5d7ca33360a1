"""The gap to the best known CVRP solutions, beside PyVRP, whose seeds run side by side on a core each."""

import argparse
import statistics
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np

from experiments._machine import describe, solved, table_head, table_row
from experiments._peers import trace_of
from experiments._references import reference_values
from jaxperm._hardware._cores import usable_cores


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="holds cvrp/ and reference.csv")
    parser.add_argument("--instances", nargs="+", default=["X-"], help="how their names start")
    parser.add_argument("--seconds", type=float, default=60)
    parser.add_argument("--seeds", type=int, default=3)
    options = parser.parse_args()
    print(f"{describe('pyvrp')}; {options.seconds:g} s, mean of {options.seeds} seeds\n")
    table_head("Instance", "jaxperm", "PyVRP", "Ratio of distances")
    seeds, shares = range(1, options.seeds + 1), []

    def row(name: str, ours: float, theirs: float) -> None:
        table_row(name, f"{ours - 1:.2%}", f"{theirs - 1:.2%}", f"{ours / theirs:.4f}")

    for path, best, _ in reference_values(options.folder, "cvrp", "distance"):
        if path.stem.startswith(tuple(options.instances)):
            with ThreadPoolExecutor(usable_cores()) as pool:
                traces = list(pool.map(partial(trace_of, "PyVRP", path, options.seconds), seeds))
            results = (solved("cvrp", path, "--seconds", options.seconds, "--seed", seed) for seed in seeds)
            costs = [result.front[0, 0] for result in results], [trace[-1][1] for trace in traces]
            shares.append([statistics.fmean(own) / best for own in costs])
            row(path.stem, *shares[-1])
    row("mean", *np.mean(shares, axis=0))


if __name__ == "__main__":
    main()
