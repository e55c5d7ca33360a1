"""The gap to the best known CVRP solutions, beside PyVRP at equal wall time and at equal processor time."""

import argparse
import math
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np

from experiments._machine import describe, solved, table_head, table_row
from experiments._peers import Trace, trace_of
from experiments.public import Case, cases
from jaxperm._hardware._cores import usable_cores


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="holds the public files")
    parser.add_argument("--seconds", type=float, default=30)
    options = parser.parse_args()
    limits = options.seconds, usable_cores() * options.seconds
    print(describe("pyvrp"), end="\n\n")
    table_head("Instance", "jaxperm", "PyVRP, equal wall time", "PyVRP, equal processor time")

    def by_pyvrp(case: Case) -> Trace:
        return trace_of("PyVRP", case.path(options.folder), limits[-1], case.reference)

    with ThreadPoolExecutor(usable_cores()) as pool:
        traces = list(pool.map(by_pyvrp, cases("cvrp")))
    gaps = []
    for case, trace in zip(cases("cvrp"), traces, strict=True):
        ours = solved("cvrp", case.path(options.folder), "--seconds", options.seconds, "--seed", 1).front[
            0, 0
        ]
        theirs = (min((cost for at, cost in trace if at <= limit), default=math.inf) for limit in limits)
        gaps.append([cost / case.reference - 1 for cost in (ours, *theirs)])
        table_row(case.name, *(f"{gap:.2%}" for gap in gaps[-1]))
    table_row("mean", *(f"{gap:.2%}" for gap in np.mean(gaps, axis=0)))


if __name__ == "__main__":
    main()
