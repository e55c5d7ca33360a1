"""A shop whose modes choose its machines is found, and searched on its critical paths."""

import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax

from jaxperm import Memetic, Problem, Space, Stop, solve

pytestmark = pytest.mark.slow
JOBS, STEPS, MACHINES = 4, 4, 4


class ByOperation(Problem):
    """A node is an operation, but only says whose turn it is. Its own operation has its mode."""

    objectives = {"makespan": "min"}

    def __init__(self, seed):
        """In mode 0, a Latin square of steps of 10 fills every machine. No other mode is faster."""
        rng = np.random.default_rng(seed)
        planted = rng.permutation((np.arange(JOBS)[:, None] + np.arange(STEPS)[None]) % MACHINES).ravel()
        self.machines = (planted[:, None] + np.arange(3)[None]) % MACHINES
        self.times = np.column_stack([np.full(len(planted), 10), rng.integers(11, 20, (len(planted), 2))])
        shuffled = rng.permuted(np.tile(np.arange(3), (len(planted), 1)), axis=1)
        self.machines, self.times = (
            np.take_along_axis(one, shuffled, 1) for one in (self.machines, self.times)
        )
        self.space = Space.permutation(JOBS * STEPS).with_modes(3)

    def scheduled(self, jobs, mode_of):
        def start(state, turn):
            (done, job_free, machine_free), (job, at) = state, turn
            operation = job * STEPS + done[job]
            chosen = operation, mode_of(operation, at)
            end = jnp.maximum(job_free[job], machine_free[self.machines[chosen]]) + self.times[chosen]
            return (
                done.at[job].add(1),
                job_free.at[job].set(end),
                machine_free.at[self.machines[chosen]].set(end),
            ), None

        idle = tuple(jnp.zeros(size, int) for size in (JOBS, JOBS, MACHINES))
        return lax.scan(start, idle, (jobs, jnp.arange(len(jobs))))[0][1].max()

    def evaluate(self, sequence):
        nodes, modes = self.space.split_modes(sequence)
        by_node = jnp.zeros_like(modes).at[nodes].set(modes)
        return self.scheduled(nodes // STEPS, lambda operation, at: by_node[operation])


class ByJob(ByOperation):
    """A node is a job, which occurs once for each of its steps."""

    def __init__(self, seed):
        super().__init__(seed)
        self.space = Space.bounded([STEPS] * JOBS, [STEPS] * JOBS).with_modes(3)

    def evaluate(self, sequence):
        jobs, modes = self.space.split_modes(sequence)
        return self.scheduled(jobs, lambda operation, at: modes[at])


@pytest.mark.parametrize(("kind", "seed"), [(ByOperation, 0), (ByOperation, 1), (ByJob, 0)])
def test_it_finds_the_planted_schedule(kind, seed):
    result = solve(kind(seed), Stop(generations=8), algorithm=Memetic(improve_limit=2))
    assert "also changes machines" in result.search
    assert (result.best.objectives["makespan"], result.notes) == (10 * STEPS, ())
