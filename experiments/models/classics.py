"""Classic problems as a user writes them: `evaluate` and nothing else. Each reader takes a path."""

import re
from pathlib import Path
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Int

from jaxperm import Problem, Space


def numbers(path: Path, kind: type = int) -> Any:
    lines = (line for line in path.read_text().splitlines() if not line.lstrip().startswith("#"))
    return np.array([kind(word) for line in lines for word in line.split()])


def section(path: Path, name: str, columns: int) -> Any:
    body = re.findall(rf"{name}\s*\n([^A-Z]*)", path.read_text())[0]
    return np.array(body.split(), float).reshape(-1, columns)


def rounded_distances(path: Path) -> Any:
    points = section(path, "NODE_COORD_SECTION", 3)[:, 1:]
    return (np.linalg.norm(points[:, None] - points[None], axis=-1) + 0.5).astype(np.int32)


class TSP(Problem):
    objectives = {"length": "min"}

    def __init__(self, path: Path) -> None:
        self.distances = rounded_distances(path)
        self.space = Space.permutation(len(self.distances))

    def evaluate(self, tour: Int[Array, "n"]) -> Any:
        return self.distances[tour, jnp.roll(tour, 1)].sum()


class QAP(Problem):
    objectives = {"cost": "min"}

    def __init__(self, path: Path) -> None:
        n, *rest = numbers(path)
        self.flows, self.distances = np.array(rest[-2 * n * n :]).reshape(2, n, n)
        self.space = Space.permutation(int(n))

    def evaluate(self, places: Int[Array, "n"]) -> Any:
        return (self.flows * self.distances[places][:, places]).sum()


class FlowShop(Problem):
    objectives = {"makespan": "min"}

    def __init__(self, path: Path) -> None:
        jobs, machines, _, _, _, *times = numbers(path)
        self.times = np.array(times).reshape(machines, jobs).T
        self.space = Space.permutation(int(jobs))

    def evaluate(self, order: Int[Array, "n"]) -> Any:
        def add_job(ends: Any, times: Any) -> Any:
            def add_stage(ready: Any, stage: Any) -> Any:
                end = jnp.maximum(ready, stage[0]) + stage[1]
                return end, end

            return lax.scan(add_stage, 0, (ends, times))[1], None

        return lax.scan(add_job, jnp.zeros_like(self.times[0]), self.times[order])[0][-1]


class JobShop(Problem):
    """Each job occurs once for each of its operations."""

    objectives = {"makespan": "min"}

    def __init__(self, path: Path) -> None:
        jobs, machines, *pairs = numbers(path)
        self.machines, self.times = np.array(pairs).reshape(jobs, machines, 2).transpose(2, 0, 1)
        self.space = Space.bounded([machines] * jobs, [machines] * jobs)

    def evaluate(self, jobs: Int[Array, "n"]) -> Any:
        def start(state: Any, job: Any) -> Any:
            done, job_free, machine_free = state
            machine = self.machines[job, done[job]]
            end = jnp.maximum(job_free[job], machine_free[machine]) + self.times[job, done[job]]
            return (done.at[job].add(1), job_free.at[job].set(end), machine_free.at[machine].set(end)), None

        per_job, per_machine = jnp.zeros_like(self.times[:, 0]), jnp.zeros_like(self.times[0])
        return lax.scan(start, (per_job, per_job, per_machine), jobs)[0][1].max()


class TimeWindows(Problem):
    """Node i of the sequence is place i + 1. Place 0 is the depot."""

    objectives, constraints = {"travel": "min"}, ["lateness"]

    def __init__(self, path: Path) -> None:
        n, *rest = numbers(path)
        self.times = np.array(rest[: n * n]).reshape(n, n)
        self.opens, self.closes = np.array(rest[n * n :]).reshape(n, 2).T
        self.space = Space.permutation(int(n) - 1)

    def evaluate(self, order: Int[Array, "n"]) -> Any:
        stops = jnp.append(order + 1, 0)
        legs = self.times[jnp.roll(stops, 1), stops]

        def arrive(time: Any, visit: Any) -> Any:
            time = jnp.maximum(time + visit[0], visit[1])
            return time, time

        starts = lax.scan(arrive, 0, (legs, self.opens[stops]))[1]
        return legs.sum(), jnp.maximum(starts - self.closes[stops], 0).sum()


class Orienteering(Problem):
    """Any subset, in any order. Node i is place i + 1, so padding means the depot."""

    objectives, constraints = {"score": "max"}, ["too_long"]

    def __init__(self, path: Path) -> None:
        self.distances = rounded_distances(path)
        self.scores = section(path, "NODE_SCORE_SECTION", 2)[:, 1].astype(np.int32)
        self.limit = int(re.findall(r"COST_LIMIT\s*:\s*(\d+)", path.read_text())[0])
        others = len(self.scores) - 1
        self.space = Space.bounded([0] * others, [1] * others)

    def evaluate(self, visits: Int[Array, "n"]) -> Any:
        stops = jnp.append(visits + 1, 0)
        score = jnp.where(stops > 0, self.scores[stops], 0).sum() + self.scores[0]
        return score, self.distances[jnp.roll(stops, 1), stops].sum() - self.limit


class Fleet(Problem):
    """Several lists in one sequence: each occurrence of the depot, node 0, starts another vehicle's."""

    objectives, constraints = {"distance": "min"}, ["overload"]

    def __init__(self, path: Path) -> None:
        self.distances = rounded_distances(path)
        self.demands = section(path, "DEMAND_SECTION", 2)[:, 1].astype(np.int32)
        self.capacity = int(re.findall(r"CAPACITY\s*:\s*(\d+)", path.read_text())[0])
        counts = [int(self.demands.sum()) // self.capacity + 3] + [1] * (len(self.demands) - 1)
        self.space = Space.bounded(counts, counts)

    def evaluate(self, visits: Int[Array, "n"]) -> Any:
        stops = jnp.append(visits, 0)
        carried = jnp.cumsum(self.demands[stops])
        loads = jnp.diff(lax.cummax(jnp.where(stops == 0, carried, 0)), prepend=0)
        return self.distances[jnp.roll(stops, 1), stops].sum(), jnp.maximum(loads - self.capacity, 0).sum()


class TwoCostTSP(Problem):
    """The path is that of the front, `best.randomAB100.tsp`. Its two tables lie beside it."""

    objectives = {"first": "min", "second": "min"}

    def __init__(self, path: Path) -> None:
        tables = np.zeros((2, 100, 100), np.int32)
        for table, letter in zip(tables, path.name[11:13], strict=True):
            table[np.triu_indices(100)] = numbers(path.with_name(f"random{letter}100.tsp"))
        self.costs = tables + tables.transpose(0, 2, 1)
        self.space = Space.permutation(100)

    def evaluate(self, tour: Int[Array, "n"]) -> Any:
        return self.costs[:, tour, jnp.roll(tour, 1)].sum(axis=1)
