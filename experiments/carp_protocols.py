"""Table 3 of Lacomme, Prins and Sevaux, "Multiobjective Capacitated Arc Routing Problem"."""

import argparse
from pathlib import Path

import numpy as np
from jaxperm.problems.carp import CARP, distance_to_front

import jaxperm
from experiments._machine import describe
from experiments._references import reference_values

# The paper measures against these lower bounds, which are below the optima.
_PAPER_BOUNDS = {"gdb8": 344, "gdb12": 448}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="holds carp/ and reference.csv")
    parser.add_argument(
        "--protocols", nargs="+", default=["mo2", "mo3", "mo4", "mo5", "mo6"], help="beside MO1"
    )
    options = parser.parse_args()
    costs = {path: value for path, value, _ in reference_values(options.folder, "carp", "cost")}
    rows: dict[str, list[list[float]]] = {protocol: [] for protocol in ["mo1", *options.protocols]}
    for path, makespan, _ in reference_values(options.folder, "carp", "makespan"):
        problem, bounds = CARP.read(path), np.array([_PAPER_BOUNDS.get(path.stem, costs[path]), makespan])
        fronts = {protocol: jaxperm.solve(problem, algorithm=protocol).front for protocol in rows}
        for protocol, front in fronts.items():
            left, right = 100 * (front[[0, -1]] / bounds - 1)
            measures = [distance_to_front(front, fronts["mo1"], normalised) for normalised in (False, True)]
            rows[protocol].append(
                [len(front), left[0], left[0] == 0, left[1], *right, right[1] == 0, *measures]
            )
    print(describe(), "\n")
    print(
        "| Protocol | Points | Left cost | Optimal | Left makespan | Right cost | Right makespan | "
        "At bound | Measure | Normalised |\n" + "| --- " * 10 + "|"
    )
    for protocol, table in rows.items():
        cells = (
            f"{sum(column):.0f}" if at in (2, 6) else f"{np.mean(column):.2f}"
            for at, column in enumerate(np.transpose(table))
        )
        print(f"| {protocol.upper()} | {' | '.join(cells)} |")


if __name__ == "__main__":
    main()
