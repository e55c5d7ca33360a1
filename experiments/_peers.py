"""Other solvers, each in a process of its own: OR-Tools and highspy cannot share one."""

import json
import math
import re
import subprocess
import sys
import time
from collections.abc import Callable
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np

Trace = list[tuple[float, float]]
"""The seconds and the cost of each plan that was the best so far."""
Note = Callable[[float], bool]
"""Takes the cost of a plan, and says whether the search may end."""


def trace_of(peer: str, path: Path, seconds: float, best: float) -> Trace:
    """The clock starts once the file is read. A peer that reaches the `best` known cost may stop."""
    command = [sys.executable, "-P", __file__, peer, str(path), str(seconds), str(best)]
    try:
        done = subprocess.run(command, capture_output=True, check=True, timeout=2 * seconds + 5)
    except subprocess.TimeoutExpired:
        return []
    return list(map(tuple, json.loads(done.stdout.splitlines()[-1])))


def _points(path: Path) -> Any:
    return np.array(re.findall(r"(?m)^\s*\d+\s+(\S+)\s+(\S+)\s*$", path.read_text()), float)


def _distances(path: Path) -> list[list[int]]:
    points = _points(path)
    return list((np.linalg.norm(points[:, None] - points[None], axis=-1) + 0.5).astype(int).tolist())


def _routing_data(path: Path) -> Any:
    import pyvrp

    return pyvrp.read(path, "round")


def _or_tools(distances: list[list[int]], seconds: float, note: Note) -> None:
    from ortools.constraint_solver import pywrapcp, routing_enums_pb2

    routing = pywrapcp.RoutingModel(pywrapcp.RoutingIndexManager(len(distances), 1, 0))
    routing.SetArcCostEvaluatorOfAllVehicles(routing.RegisterTransitMatrix(distances))
    routing.AddAtSolutionCallback(lambda: note(routing.CostVar().Max()))
    parameters = pywrapcp.DefaultRoutingSearchParameters()
    parameters.first_solution_strategy = routing_enums_pb2.FirstSolutionStrategy.PATH_CHEAPEST_ARC
    parameters.local_search_metaheuristic = routing_enums_pb2.LocalSearchMetaheuristic.GUIDED_LOCAL_SEARCH
    parameters.time_limit.FromMilliseconds(round(1000 * seconds))
    routing.SolveWithParameters(parameters)


def _lkh(path: Path, seconds: float, note: Note) -> None:
    """One run after another. elkai's own classes pass on neither a limit on time nor a seed."""
    from elkai import _elkai

    points, deadline = _points(path), time.perf_counter() + seconds
    for seed in count(1):
        limit = f"TOTAL_TIME_LIMIT = {max(deadline - time.perf_counter(), 0.01):.2f}"
        settings = f"RUNS = 1\nSEED = {seed}\n{limit}\nPROBLEM_FILE = :stdin:\n"
        tour = points[np.array(_elkai.solve_problem(settings, path.read_text())) - 1]
        if note(int((np.linalg.norm(tour - np.roll(tour, 1, axis=0), axis=1) + 0.5).astype(int).sum())):
            return


def _pyvrp(data: Any, seconds: float, note: Note) -> None:
    import pyvrp

    # Until a plan is feasible, the cost is the largest whole number.
    pyvrp.solve(data, lambda cost: note(cost if cost < 2**62 else math.inf), seed=1)


_SOLVERS: dict[str, tuple[Callable[[Path], Any], Callable[..., None]]] = {
    "OR-Tools": (_distances, _or_tools),
    "LKH": (Path, _lkh),
    "PyVRP": (_routing_data, _pyvrp),
}


def _main(peer: str, path: str, seconds: str, best: str) -> None:
    read, solve = _SOLVERS[peer]
    trace: Trace = []
    instance, start = read(Path(path)), time.perf_counter()

    def note(cost: float) -> bool:
        taken = time.perf_counter() - start
        if cost < (trace[-1][1] if trace else math.inf):
            trace.append((taken, cost))
        return taken >= float(seconds) or cost <= float(best)

    solve(instance, float(seconds), note)
    print(json.dumps(trace))


if __name__ == "__main__":
    _main(*sys.argv[1:])
