"""One run of a user's model, in a process of its own with an empty cache."""

import heapq
import json
import resource
import sys
from pathlib import Path
from typing import Any

import jax.numpy as jnp
import numpy as np

from experiments import _projects
from experiments._machine import in_an_empty_cache
from experiments.models import by_list, classics, day as days, fleets, shops
from experiments.public import Case
from jaxperm import ListProblem, Problem, Repair, Space, Stop, hypervolume, score, solve

MODELS = vars(classics) | vars(fleets) | vars(shops)


def apart(run: str, seconds: float, seed: int, *arguments: Any) -> Any:
    """What the function of this module with the name `run` returns."""
    return json.loads(in_an_empty_cache("-m", "experiments._runs", run, seconds, seed, *arguments))


def mean_gap(case: Case, folder: Path, seconds: float | None, seeds: int, form: str = "written") -> str:
    own = form, case.model, case.path(folder), case.reference, *case.arguments
    gaps = [apart("gap", seconds or case.seconds, 1 + seed, *own) for seed in range(seeds)]
    return "infeasible" if None in gaps else f"{np.mean(gaps):.2f}%"


def gap(stop: Stop, seed: int, form: str, model: str, path: str, best: str, *arguments: str) -> Any:
    """In percent, or None if nothing is feasible. For a front, that of the hypervolume."""
    problem = MODELS[model](Path(path), *arguments)
    problem = problem if form == "written" else getattr(by_list, model)(problem)
    repair = Repair(method="set-partitioning", share=1) if form == "partitioned" else False
    result = solve(problem, stop, seed=seed, repair=repair)
    if not result.feasible:
        return None
    if len(problem.objectives) > 1:
        known = np.loadtxt(path)
        ours, theirs = (hypervolume(front, known.max(axis=0)) for front in (result.front, known))
        return 100 * (1 - ours / theirs)
    ((name, direction),) = problem.objectives.items()
    return 100 * (score(problem, result.best)[name] / float(best) - 1) * (1 if direction == "min" else -1)


def day(stop: Stop, seed: int, solver: str) -> Any:
    """The cost by the day's own checker, or None if that finds a fault."""
    made = days.make()
    routes = (
        _by_pyvrp(made, stop, seed)
        if solver == "PyVRP"
        else solve(by_list.Day(made), stop, seed=seed).best.plan["lists"]
    )
    cost, faults = days.check(made, routes)
    return None if faults else cost


def _by_pyvrp(made: Any, stop: Stop, seed: int) -> list[list[int]]:
    import pyvrp

    model, clients = pyvrp.Model(), range(2 * len(made.pick), made.n)
    places = [model.add_location(*point) for point in made.xy]
    hours = {"tw_early": made.opens[-1], "tw_late": made.closes[-1]}
    depots = [model.add_depot(place, **hours) for place in places[made.n :]]
    for depot, capacity, fixed, rate in made.kinds:
        own = depots[depot - made.n]
        model.add_vehicle_type(made.per_kind, capacity, own, own, fixed, unit_distance_cost=rate, **hours)
    for at in clients:
        times = made.service[at], made.opens[at], made.closes[at]
        model.add_client(
            places[at], int(made.demand[at]), 0, *times, prize=made.prize[at], required=not made.prize[at]
        )
    for pair in zip(made.pick, made.drop, strict=True):
        both = [one[at] for at in pair for one in (made.opens, made.closes, made.service)]
        shipment: list[Any] = [*(places[at] for at in pair), *both, int(made.change[pair[0]])]
        model.add_shipment(*shipment)
    for one, other in np.ndindex(made.dist.shape):
        model.add_edge(places[one], places[other], made.dist[one, other], made.time[one, other])
    best = model.solve(pyvrp.stop.MaxRuntime(stop.seconds or 0), seed=seed, display=False).best
    routes, used = [list[int]() for _ in made.depot], [0] * len(made.kinds)
    for route in best.routes():
        kind = route.vehicle_type()
        routes[kind * made.per_kind + used[kind]] = [
            clients[one.idx]
            if one.is_client()
            else int((made.pick if one.is_pickup() else made.drop)[one.idx])
            for one in route.schedule()
            if not one.is_depot()
        ]
        used[kind] += 1
    return routes


class Jobs(Problem):
    objectives = {"makespan": "min"}

    def __init__(self, jobs: int, machines: int) -> None:
        self.space = Space.permutation(jobs).in_lists(machines)
        self.times = np.append(np.random.default_rng(0).integers(1, 1000, jobs), 0)

    def evaluate(self, sequence: Any) -> Any:
        return self.times[self.space.split(sequence)].sum(axis=1).max()


def jobs(stop: Stop, seed: int, solver: str) -> Any:
    """The makespan of 5,000 jobs on 500 machines."""
    problem = Jobs(5000, 500)
    if solver == "jaxperm":
        return solve(problem, stop, seed=seed).best.objectives["makespan"]
    ends = [0] * 500
    for time in sorted(problem.times.tolist(), reverse=True):
        heapq.heapreplace(ends, ends[0] + time)
    return max(ends)


def project(stop: Stop, seed: int, kind: str, solver: str) -> Any:
    """Its makespan."""
    problem = _projects.Project(int(kind))
    if solver == "CP-SAT":
        return _projects.by_cp_sat(problem, stop.seconds or 0, seed)
    return solve(problem, stop, seed=seed).best.objectives["makespan"]


class Rounds(ListProblem):
    """It has no table of distances, so its data grows only as its stops do."""

    objectives, constraints = {"km": "min"}, ["overload"]

    def __init__(self, stops: int, vans: int) -> None:
        rng, self.space = np.random.default_rng(0), Space.permutation(stops).in_lists(vans)
        self.x, self.y = np.pad(rng.uniform(-50, 50, (2, stops)), ((0, 0), (0, 1)))
        self.demands = np.append(rng.integers(1, 10, stops), 0)

    def start(self, van: Any) -> Any:
        return by_list.DEPOT, 0

    def visit(self, van: Any, state: Any, stop: Any) -> Any:
        here, load = state
        km = jnp.sqrt((self.x[here] - self.x[stop]) ** 2 + (self.y[here] - self.y[stop]) ** 2)
        return (stop, load + self.demands[stop]), {"km": km}

    def finish(self, van: Any, state: Any) -> Any:
        return self.visit(van, state, by_list.DEPOT)[1] | {"overload": state[1] - 60}


def growth(stop: Stop, seed: int, stops: str) -> Any:
    """The end of the first generation, the moves a second, the peak megabytes, and feasibility."""
    result = solve(Rounds(int(stops), int(stops) // 8), stop, seed=seed)
    sizes, first = result.configuration["algorithm"], result.history[1]
    moves = (result.generations - first.generation) * sizes["improve_steps"] * sizes["improve_limit"]
    megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    return first.seconds, moves / (result.seconds - first.seconds), megabytes, result.feasible


if __name__ == "__main__":
    run, seconds, seed, *arguments = sys.argv[1:]
    runs: dict[str, Any] = {"gap": gap, "day": day, "jobs": jobs, "project": project, "growth": growth}
    print(json.dumps(runs[run](Stop(seconds=float(seconds)), int(seed), *arguments)))
