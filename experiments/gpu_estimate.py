"""What a generation of each paper's genetic algorithm would cost on an H100, by XLA's own compiler.

No GPU is used, and every time for one is an estimate. Needs the `cuda` extra, and JAX_PLATFORMS=cpu.
"""

import argparse

from experiments._gpu_step import estimated
from experiments._machine import describe, table_head, table_row
from experiments._workloads import GENETIC_ALGORITHMS, genetic_algorithm


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--papers", nargs="+", default=list(GENETIC_ALGORITHMS), choices=GENETIC_ALGORITHMS)
    parser.add_argument("--population", type=int, default=100_000)
    options = parser.parse_args()
    print(f"{describe()}; a population of {options.population:,}; GPU times are estimates\n")
    loops = "Loops by row", "Loops of the host"
    table_head("Algorithm", "Launches", "GB moved", "GB held", *loops, "Estimated ms", "Estimated children/s")
    for author in options.papers:
        estimate = estimated(*genetic_algorithm(author, options.population))
        table_row(
            author,
            f"{estimate.costs.launches:,.0f}",
            *(f"{size / 1e9:,.1f}" for size in (estimate.costs.bytes, estimate.memory)),
            estimate.loops_by_row,
            estimate.loops_of_the_host,
            f"{1000 * estimate.seconds:,.0f}",
            f"{round(options.population / estimate.seconds, -4):,.0f}",
        )


if __name__ == "__main__":
    main()
