"""Projects with limited resources, whose `evaluate` builds a schedule from priorities."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxperm import Problem, Space

TASKS, RESOURCES = 120, 4
# The share of the resources that a task needs, and how far each limit is from the least to the most of use.
KINDS = [(0.5, 0.2), (1, 0.1), (0.75, 0.3), (0.25, 0.1)]


class Project(Problem):
    """The most urgent task whose predecessors are placed starts as early as the resources allow."""

    objectives, space = {"makespan": "min"}, Space.permutation(TASKS)

    def __init__(self, kind: int) -> None:
        rng, (share, strength) = np.random.default_rng(kind), KINDS[kind]
        self.days, uses = rng.integers(1, 11, TASKS), rng.random((TASKS, RESOURCES)) < share
        uses[np.arange(TASKS), rng.integers(RESOURCES, size=TASKS)] = True
        self.needs, self.follows = rng.integers(1, 11, uses.shape) * uses, np.zeros((TASKS, TASKS), bool)
        self.horizon, ends = int(self.days.sum()), np.zeros(TASKS, int)
        unlimited = np.zeros((self.horizon, RESOURCES), int)
        for task in range(TASKS):
            if task >= 3:
                earlier = np.arange(max(0, task - 40), task)
                self.follows[task, rng.choice(earlier, rng.integers(1, 4), replace=False)] = True
            ends[task] = ends[self.follows[task]].max(initial=0) + self.days[task]
            unlimited[ends[task] - self.days[task] : ends[task]] += self.needs[task]
        least = self.needs.max(axis=0)
        self.limits = np.round(least + strength * (unlimited.max(axis=0) - least)).astype(int)

    def evaluate(self, order: Any) -> Any:
        ranks, days = jnp.argsort(order), jnp.arange(self.horizon)

        def place(_: Any, state: Any) -> Any:
            is_done, ends, used = state
            is_ready = ~is_done & ~(self.follows & ~is_done[None]).any(axis=1)
            task = jnp.argmin(jnp.where(is_ready, ranks, TASKS))
            length, needs = self.days[task], self.needs[task][None]
            full = jnp.append(0, jnp.cumsum((used + needs > self.limits[None]).any(axis=1)))
            fits = full[jnp.minimum(days + length, self.horizon)] == full[:-1]
            start = jnp.argmax(fits & (days >= jnp.where(self.follows[task], ends, 0).max()))
            used += ((days >= start) & (days < start + length))[:, None] * needs
            return is_done.at[task].set(True), ends.at[task].set(start + length), used

        first = jnp.zeros(TASKS, bool), jnp.zeros(TASKS, int), jnp.zeros((self.horizon, RESOURCES), int)
        return lax.fori_loop(0, TASKS, place, first)[1].max()


def by_cp_sat(project: Project, seconds: float, seed: int) -> float:
    from ortools.sat.python import cp_model

    model, days = cp_model.CpModel(), project.days.tolist()
    *starts, end = (model.new_int_var(0, project.horizon, "") for _ in range(TASKS + 1))
    spans = [model.new_fixed_size_interval_var(*task, "") for task in zip(starts, days, strict=True)]
    for later, earlier in np.argwhere(project.follows):
        model.add(starts[later] >= starts[earlier] + days[earlier])
    for needs, limit in zip(project.needs.T.tolist(), project.limits.tolist(), strict=True):
        model.add_cumulative(spans, needs, limit)
    model.add_max_equality(end, [start + length for start, length in zip(starts, days, strict=True)])
    model.minimize(end)
    solver = cp_model.CpSolver()
    solver.parameters.max_time_in_seconds, solver.parameters.random_seed = seconds, seed
    solver.parameters.num_workers = 2
    solver.solve(model)
    return float(solver.objective_value)
