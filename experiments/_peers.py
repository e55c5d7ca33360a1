"""Other solvers, each in a process of its own: OR-Tools and highspy cannot share one."""

import json
import re
import subprocess
import sys
import time
from collections.abc import Callable
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

Trace = list[tuple[float, float]]
"""The seconds and the cost of each plan that was the best so far."""
Note = Callable[[float], None]


def trace_of(peer: str, path: Path, seconds: float, seed: int = 1) -> Trace:
    """Empty if it has no plan in twice the time. The clock starts once the file is read."""
    command = [sys.executable, "-P", __file__, peer, str(path), str(seconds), str(seed)]
    try:
        done = subprocess.run(command, capture_output=True, check=True, timeout=2 * seconds + 5)
    except subprocess.TimeoutExpired:
        return []
    return list(map(tuple, json.loads(done.stdout.splitlines()[-1])))


def _distances(path: Path) -> list[list[int]]:
    points = np.array(re.findall(r"(?m)^\s*\d+\s+(\S+)\s+(\S+)\s*$", path.read_text()), float)
    return list((np.linalg.norm(points[:, None] - points[None], axis=-1) + 0.5).astype(int).tolist())


def _routing_data(path: Path) -> Any:
    import pyvrp

    return pyvrp.read(path, "round")


def _or_tools(distances: list[list[int]], seconds: float, seed: int, note: Note) -> None:
    from ortools.constraint_solver import pywrapcp, routing_enums_pb2

    routing = pywrapcp.RoutingModel(pywrapcp.RoutingIndexManager(len(distances), 1, 0))
    routing.SetArcCostEvaluatorOfAllVehicles(routing.RegisterTransitMatrix(distances))
    routing.AddAtSolutionCallback(lambda: note(routing.CostVar().Max()))
    parameters = pywrapcp.DefaultRoutingSearchParameters()
    parameters.first_solution_strategy = routing_enums_pb2.FirstSolutionStrategy.PATH_CHEAPEST_ARC
    parameters.local_search_metaheuristic = routing_enums_pb2.LocalSearchMetaheuristic.GUIDED_LOCAL_SEARCH
    parameters.time_limit.FromMilliseconds(round(1000 * seconds))
    routing.SolveWithParameters(parameters)


def _lkh(distances: list[list[int]], seconds: float, seed: int, note: Note) -> None:
    """One run, as elkai takes no limit on time."""
    import elkai

    note(sum(distances[a][b] for a, b in pairwise(elkai.DistanceMatrix(distances).solve_tsp(runs=1))))


def _pyvrp(data: Any, seconds: float, seed: int, note: Note) -> None:
    import pyvrp

    deadline = time.perf_counter() + seconds

    def is_over(best_cost: int) -> bool:
        # Until a plan is feasible, this is the largest whole number.
        if best_cost < 2**62:
            note(best_cost)
        return time.perf_counter() >= deadline

    pyvrp.solve(data, is_over, seed)


_SOLVERS: dict[str, tuple[Callable[[Path], Any], Callable[..., None]]] = {
    "OR-Tools": (_distances, _or_tools),
    "LKH": (_distances, _lkh),
    "PyVRP": (_routing_data, _pyvrp),
}


def _main(peer: str, path: str, seconds: str, seed: str) -> None:
    read, solve = _SOLVERS[peer]
    trace: Trace = []
    instance, start = read(Path(path)), time.perf_counter()

    def note(cost: float) -> None:
        if not trace or cost < trace[-1][1]:
            trace.append((time.perf_counter() - start, cost))

    solve(instance, float(seconds), int(seed), note)
    print(json.dumps(trace))


if __name__ == "__main__":
    _main(*sys.argv[1:])
