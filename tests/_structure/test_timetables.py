"""A schedule that `evaluate` builds from priorities is searched in the order of its starts."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax
from support import quick_only

from jaxperm import Memetic, Problem, Space, Stop, describe, solve
from jaxperm._compiling._program import Program
from jaxperm._evaluators._scoring import graph_of
from jaxperm._model._validation import precision_for
from jaxperm._precision._samples import random_sample
from jaxperm._recognisers._examination import examine
from jaxperm._structure._hints import Hints

WORKERS, TASKS_EACH, DAYS = 4, 4, 20


class Project(Problem):
    """Each worker's days were cut into a chain of tasks, so the best schedule has no idle time."""

    objectives = {"makespan": "min"}

    def __init__(self, spelling, horizon=WORKERS * DAYS):
        rng, size = np.random.default_rng(0), WORKERS * TASKS_EACH
        cuts = np.sort(
            [rng.choice(np.arange(1, DAYS), TASKS_EACH - 1, replace=False) for _ in range(WORKERS)]
        )
        self.days = np.diff(cuts, prepend=0, append=DAYS).ravel().astype(np.int32)
        self.follows = (np.arange(size)[:, None] == np.arange(size)[None] + 1) & (
            np.arange(size)[:, None] % 2 == 1
        )
        self.spelling, self.horizon, self.space = spelling, horizon, Space.permutation(size)
        if spelling == "precedences":
            self.space = self.space.with_precedences(np.argwhere(self.follows)[:, ::-1])

    def ranks(self, sequence):
        return -sequence if self.spelling == "priorities" else sequence.argsort()

    def starts(self, sequence):
        """In plain Python."""
        busy, ends = np.zeros(self.horizon, int), {}
        while len(ends) < len(sequence):
            ready = (one for one in self.ranks(sequence).argsort() if one not in ends)
            task = next(one for one in ready if set(np.flatnonzero(self.follows[one])) <= set(ends))
            start = max((ends[one] for one in np.flatnonzero(self.follows[task])), default=0)
            while (busy[start : start + self.days[task]] == WORKERS).any():
                start += 1
            ends[task] = start + self.days[task]
            busy[start : ends[task]] += 1
        return np.array([ends[task] for task in range(len(ends))]) - self.days

    def evaluate(self, sequence):
        ranks, days, keeps_starts = self.ranks(sequence), jnp.arange(self.horizon), self.spelling == "starts"

        def place(_, state):
            is_done, times, busy = state
            is_ready = ~is_done & ~(self.follows & ~is_done[None]).any(axis=1)
            task = jnp.argmin(jnp.where(is_ready, ranks, len(ranks)))
            earliest = jnp.where(self.follows[task], times + keeps_starts * self.days, 0).max()
            covers = (days[None] >= days[:, None]) & (days[None] < days[:, None] + self.days[task])
            start = jnp.argmax((days >= earliest) & ~(covers & (busy == WORKERS)[None]).any(axis=1))
            time = (start if keeps_starts else start + self.days[task]).astype(jnp.int32)
            return is_done.at[task].set(True), times.at[task].set(time), busy + covers[start]

        first = jnp.zeros(len(ranks), bool), jnp.zeros_like(self.days), jnp.zeros(self.horizon, jnp.int32)
        return (lax.fori_loop(0, len(ranks), place, first)[1] + keeps_starts * self.days).max()


class Colouring(Problem):
    space, objectives = Space.permutation(40), {"colours": "min"}

    def __init__(self):
        edges = np.triu(np.random.default_rng(0).random((40, 40)) < 0.5, 1)
        self.edges = edges | edges.T

    def evaluate(self, order):
        def paint(colours, vertex):
            is_taken = (self.edges[vertex][None] & (colours[None] == jnp.arange(20)[:, None])).any(axis=1)
            return colours.at[vertex].set(jnp.argmin(is_taken)), None

        return lax.scan(paint, jnp.full(40, -1), order)[0].max() + 1


SPELLINGS = ["ends", "starts", "priorities", "precedences"]


@pytest.mark.parametrize("spelling", quick_only(SPELLINGS, "ends"))
def test_the_order_that_is_read_is_that_of_the_starts(spelling):
    model, rng = Project(spelling), np.random.default_rng(1)
    problem = Program.of(model, Memetic()).problem
    with precision_for(problem):
        form = examine(problem, Hints(), np.inf).evaluator.form
        by_start = jax.jit(lambda own, x: form.by_start(own.space, graph_of(own, x), form.order_of(x)))
        for _ in range(8):
            x = random_sample(model.space, rng).astype(np.int32)
            order, starts = np.asarray(by_start(problem, x)), model.starts(x)
            assert (np.diff(starts[order]) >= 0).all()
            assert (model.starts(form.sequence_of(order)) == starts).all()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("spelling", "batching"), [("priorities", "native"), ("precedences", "native"), ("ends", "vmap")]
)
def test_the_search_leaves_no_worker_idle(spelling, batching):
    model = Project(spelling)
    result = solve(model, Stop(generations=16), batching=batching)
    assert "in the order of the tasks' starts" in result.search
    assert (model.starts(np.array(result.best.sequence)) + model.days).max() == DAYS


@pytest.mark.slow
def test_the_colours_of_a_graph_are_no_times():
    assert "in the order of the tasks' starts" not in describe(Colouring())


@pytest.mark.slow
def test_it_is_the_default_however_dear_evaluate_is():
    assert "in the order of the tasks' starts" in describe(Project("ends", horizon=600))
