"""Factories as a user writes them: `evaluate` and nothing else. Each reader takes a path."""

import re
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Int

from jaxperm import Problem, Space


def numbers(text: str) -> Any:
    return np.array(text.split(), float).astype(int)


class Machines(Problem):
    """Unrelated parallel machines, each with its own setup times. The last row and column are for padding."""

    objectives = {"makespan": "min"}

    def __init__(self, path: Path) -> None:
        head, tail = path.read_text().split("SSD")
        jobs, machines, _, _, *pairs = numbers(head)
        self.times = np.pad(np.reshape(pairs, (jobs, machines, 2))[..., 1].T, ((0, 0), (0, 1)))
        setups = numbers(re.sub(r"M\d+", "", tail)).reshape(machines, jobs, jobs)
        self.setups = np.pad(setups, ((0, 0), (0, 1), (0, 1)))
        self.space = Space.permutation(int(jobs)).in_lists(int(machines))

    def evaluate(self, sequence: Int[Array, "n"]) -> Any:
        def end(jobs: Any, times: Any, setups: Any) -> Any:
            return times[jobs].sum() + setups[jobs[:-1], jobs[1:]].sum()

        return jax.vmap(end)(self.space.split(sequence), self.times, self.setups).max()


class FlexibleShop(Problem):
    """A node is an operation, and its mode is its machine. Each dispatches the next operation of its job."""

    objectives = {"makespan": "min"}

    def __init__(self, path: Path) -> None:
        head, *lines = path.read_text().strip().splitlines()
        self.idle, jobs, choices = np.zeros(int(head.split()[1]), int), list[int](), list[Any]()
        for job, line in enumerate(lines):
            words = iter(numbers(line))
            for _ in range(next(words)):
                jobs.append(job)
                choices.append([(next(words) - 1, next(words)) for _ in range(next(words))])
        most = max(map(len, choices))
        self.machines, self.times = np.array(
            [one + one[:1] * (most - len(one)) for one in choices]
        ).transpose(2, 0, 1)
        self.jobs, self.firsts = np.array(jobs), np.searchsorted(jobs, np.arange(len(lines)))
        self.space = Space.permutation(len(jobs)).with_modes(list(map(len, choices)))

    def evaluate(self, sequence: Int[Array, "n"]) -> Any:
        nodes, modes = self.space.split_modes(sequence)
        chosen = jnp.zeros_like(modes).at[nodes].set(modes)

        def start(state: Any, job: Any) -> Any:
            following, job_free, machine_free = state
            operation = following[job]
            machine = self.machines[operation, chosen[operation]]
            end = jnp.maximum(job_free[job], machine_free[machine]) + self.times[operation, chosen[operation]]
            return (
                following.at[job].add(1),
                job_free.at[job].set(end),
                machine_free.at[machine].set(end),
            ), None

        return lax.scan(start, (self.firsts, 0 * self.firsts, self.idle), self.jobs[nodes])[0][1].max()


class Tardiness(Problem):
    """One machine with setup times. The last row of those is for the first job."""

    objectives = {"tardiness": "min"}

    def __init__(self, path: Path) -> None:
        parts = re.split(r"Process Times:|Weights:|Duedates:|Setup Times:|End Problem", path.read_text())
        self.times, self.weights, self.due, setups = map(numbers, parts[1:5])
        before, after, times = setups.reshape(-1, 3).T
        self.setups = np.zeros((len(self.due) + 1, len(self.due)), int)
        self.setups[before, after] = times
        self.space = Space.permutation(len(self.due))

    def evaluate(self, order: Int[Array, "n"]) -> Any:
        ends = jnp.cumsum(self.setups[jnp.append(-1, order[:-1]), order] + self.times[order])
        return (self.weights[order] * jnp.maximum(ends - self.due[order], 0)).sum()
