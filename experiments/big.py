"""The largest instances: how well the limit on time is kept, the memory, and what the search gains.

python -m experiments.big [NAME ...]
"""

import json
import resource
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

from jaxperm.problems.carp import CARP
from jaxperm.problems.cvrp import CVRP

from experiments._machine import describe, in_an_empty_cache, table_head, table_row, timed_command
from experiments._own_models import tour_from_coordinates
from experiments._runs import Jobs, Rounds
from jaxperm import Problem, Stop, solve

# The arguments of `jaxperm generate` or a function that makes the problem, and the limit in seconds.
_CASES: dict[str, tuple[str | Callable[[], Problem], float]] = {
    "cvrp, 240,000 customers": ("cvrp --customers 240000", 10),
    "cvrp, 1,000,000 customers": ("cvrp --customers 1000000", 60),
    "carp, 20,200 streets": ("carp --vertices 12625 --required 1", 10),
    "carp, 80,000 streets": ("carp --vertices 50000 --required 1", 30),
    "own fleet, 5,000 stops in 500 lists": (lambda: Rounds(5000, 500), 10),
    "own machines, 5,000 jobs in 500 lists": (lambda: Jobs(5000, 500), 10),
    "own tour, 20,000 points": (lambda: tour_from_coordinates(20_000), 30),
    "own tour, 100,000 points": (lambda: tour_from_coordinates(100_000), 20),
}


def _measured(name: str, file: Path) -> list[str]:
    (source, limit), start = _CASES[name], time.perf_counter()
    problem = source() if callable(source) else (CARP if name.startswith("carp") else CVRP).read(file)
    read = time.perf_counter()
    result = solve(problem, Stop(seconds=limit))
    times = read - start, time.perf_counter() - read
    gigabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9
    objective = next(iter(result.objectives))
    first = f"{result.history[0].best[objective]:,.0f}" if result.generations else ""
    last = f"{result.best.objectives[objective]:,.0f}" + ("" if result.feasible else ", infeasible")
    return [f"{limit:g}", *(f"{seconds:.1f}" for seconds in times), f"{gigabytes:.2f}", first, last]


def main(names: list[str]) -> None:
    print(describe(), end="\n\n")
    table_head("Instance", "Limit, s", "Reading, s", "Solving, s", "Peak, GB", "First population", "Result")
    for name, (source, _) in _CASES.items():
        if any(part in name for part in names or [""]):
            with tempfile.TemporaryDirectory() as scratch:
                file = Path(scratch, "town.dat" if name.startswith("carp") else "customers.vrp")
                if isinstance(source, str):
                    timed_command("generate", *source.split(), "--out", file)
                table_row(name, *json.loads(in_an_empty_cache("-m", "experiments.big", "--one", name, file)))


if __name__ == "__main__":
    if sys.argv[1:2] == ["--one"]:
        print(json.dumps(_measured(sys.argv[2], Path(sys.argv[3]))))
    else:
        main(sys.argv[1:])
