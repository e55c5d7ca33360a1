"""Solves a TSPLIB file with OR-Tools or LKH, as a script: OR-Tools and highspy cannot share a process."""

import re
import sys
import time
from itertools import pairwise
from pathlib import Path

import numpy as np


def _or_tools(distances: list[list[int]], seconds: float) -> int:
    from ortools.constraint_solver import pywrapcp, routing_enums_pb2

    routing = pywrapcp.RoutingModel(pywrapcp.RoutingIndexManager(len(distances), 1, 0))
    routing.SetArcCostEvaluatorOfAllVehicles(routing.RegisterTransitMatrix(distances))
    parameters = pywrapcp.DefaultRoutingSearchParameters()
    parameters.first_solution_strategy = routing_enums_pb2.FirstSolutionStrategy.PATH_CHEAPEST_ARC
    parameters.local_search_metaheuristic = routing_enums_pb2.LocalSearchMetaheuristic.GUIDED_LOCAL_SEARCH
    parameters.time_limit.FromMilliseconds(round(1000 * seconds))
    return int(routing.SolveWithParameters(parameters).ObjectiveValue())


def _lkh(distances: list[list[int]], seconds: float) -> int:
    """One run, as elkai takes no limit on time."""
    import elkai

    return sum(distances[a][b] for a, b in pairwise(elkai.DistanceMatrix(distances).solve_tsp(runs=1)))


if __name__ == "__main__":
    peer, path, seconds = sys.argv[1:]
    rows = re.findall(r"(?m)^\s*\d+\s+(\S+)\s+(\S+)\s*$", Path(path).read_text())
    points = np.array(rows, float)
    table = (np.linalg.norm(points[:, None] - points[None], axis=-1) + 0.5).astype(int).tolist()
    start = time.perf_counter()
    print({"OR-Tools": _or_tools, "LKH": _lkh}[peer](table, float(seconds)), time.perf_counter() - start)
