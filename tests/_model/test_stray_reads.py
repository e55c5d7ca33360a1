"""A read at padding, at a separator or beyond a table's end is refused if it shows in a score."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax
from support import quick_only

from experiments._own_models import Model
from jaxperm import Memetic, Problem, ProblemError, Space, Stop, score, solve
from jaxperm._compiling._program import Program

N = 8
RNG = np.random.default_rng(0)
VALUES, KM = RNG.integers(1, 99, N), RNG.integers(1, 99, (N, N)) * (1 - np.eye(N, dtype=int))
SPARE, DEPOT = np.hstack([VALUES, 0]), np.pad(KM, (0, 1), constant_values=5)
ORDERS, SUBSETS, LISTS = Space.permutation(N), Space.subset(N, 1, 6), Space.permutation(N).in_lists(2)
WITH_RETURNS = Space.bounded([1] * N, [1] * (N - 1) + [4])


def tour(x, km):
    return km[x, jnp.roll(x, 1)].sum()


def in_a_scan(x, values):
    return lax.scan(lambda time, node: (jnp.maximum(time, 3) + values[node], None), 0, x)[0]


def in_a_while_loop(x, values):
    return lax.while_loop(
        lambda now: now[0] < len(x), lambda now: (now[0] + 1, now[1] + values[x[now[0]]]), (0, 0)
    )[1]


def chosen(x, values):
    return (jnp.zeros(len(values), int).at[x].set(1) * values).sum()


PADDING, SEPARATOR, BEYOND = "at the padding of -1", "at the separator", "beyond its end"
WRONG = {
    "a knapsack": (Model(Space.bounded([0] * N, [2] * N), lambda x, v: v[x].sum(), VALUES), PADDING),
    "a tour through some": (Model(SUBSETS, tour, KM), PADDING),
    "in a scan": (Model(SUBSETS, in_a_scan, VALUES), PADDING),
    "in a while loop": (Model(SUBSETS, in_a_while_loop, VALUES), PADDING),
    "a write": (Model(SUBSETS, chosen, VALUES), PADDING),
    "a flat table": (Model(SUBSETS, lambda x, km: km[x * N + jnp.roll(x, 1)].sum(), KM.ravel()), PADDING),
    "rows of split": (
        Model(LISTS, lambda x, v: jax.vmap(lambda own: in_a_scan(own, v))(LISTS.split(x)).max(), VALUES),
        PADDING,
    ),
    "breaks": (Model(WITH_RETURNS, lambda x, v: v[x].sum(), VALUES), PADDING),
    "no row for the separator": (Model(LISTS, tour, KM), SEPARATOR),
    "ids from 1": (Model(ORDERS, lambda x, km: tour(x + 1, km), KM), BEYOND),
    "take": (Model(ORDERS, lambda x, v: jnp.take(v, x)[0] * 1.0, VALUES[:3] / 2), BEYOND),
}
RIGHT = {
    "a spare entry": Model(SUBSETS, in_a_scan, SPARE),
    "where": Model(SUBSETS, lambda x, v: jnp.where(x >= 0, v[x], 999).min(), VALUES),
    "times a mask": Model(SUBSETS, lambda x, v: (100 / v[x] * (x >= 0)).sum(), VALUES),
    "a spare slot": Model(SUBSETS, chosen, SPARE),
    "a depot in front": Model(SUBSETS, lambda x, km: tour(jnp.append(x + 1, 0), km), DEPOT),
    "a depot behind": Model(LISTS, tour, DEPOT),
    "a depot that repeats": Model(WITH_RETURNS, tour, KM),
    "places with a depot": Model(
        SUBSETS, lambda x, at, km: tour(at[x], km), np.hstack([VALUES % 3, -1]), KM[:4, :4]
    ),
    "clipped on purpose": Model(ORDERS, lambda x, v: v.at[3 * x].get(mode="clip") @ x, VALUES),
    "a write that is dropped": Model(LISTS, chosen, VALUES),
}


@pytest.mark.parametrize(
    "name", quick_only(WRONG, "a knapsack", "a write", "no row for the separator", "ids from 1")
)
def test_a_stray_read_is_refused_with_its_line(name):
    model, cause = WRONG[name]
    with pytest.raises(ProblemError, match=rf"test_stray_reads.py, line \d+ \(`.*`\): Model .* {cause}"):
        Program.of(model, Memetic())


@pytest.mark.parametrize("name", quick_only(RIGHT, "a spare entry", "times a mask", "a depot that repeats"))
def test_masks_and_spare_entries_pass(name):
    assert Program.of(RIGHT[name], Memetic()).reads._sound


def test_the_line_is_that_of_the_read_that_matters():
    def cost(x, values):
        masked = jnp.where(x >= 0, values[x], 0)
        unmasked = values[x]
        return masked.sum() + unmasked.sum() + (values[x] * (x >= 0)).sum()

    with pytest.raises(ProblemError, match=r"`unmasked = values\[x\]`.*one more entry at the end"):
        solve(Model(SUBSETS, cost, VALUES))


def test_a_table_need_not_reach_beyond_what_is_feasible():
    class Priced(Model):
        constraints = ["late"]

    def cost(x, prices):
        return prices[2 * x[0]], x[0] - 3

    assert score(Priced(ORDERS, cost, VALUES), np.arange(N)[::-1])["late"] == 4
    with pytest.raises(ProblemError, match=BEYOND):
        score(Priced(ORDERS, cost, VALUES[:4]), np.roll(np.arange(N), -3))


class Shift(Problem):
    space, objectives = SUBSETS, {"end": "min"}
    breaks = np.arange(N + 1)

    def __init__(self):
        self.opens, self.durations = 1.7e9 + SPARE / 8, SPARE.tolist()

    def timetable(self, jobs):
        def work(time, job):
            end = jnp.maximum(time, self.opens[job]) + self.durations[job] + self.breaks[job] * (job >= 0)
            return end, end

        return lax.scan(work, 0.0, jobs)[1]

    def evaluate(self, jobs):
        return self.timetable(jobs)[-1]

    def broken(self, jobs):
        return len(None)


def test_a_users_methods_take_a_results_sequence_outside_a_search():
    shift, ends = Shift(), []
    best = solve(shift, Stop(generations=0), algorithm=Memetic(structure=False)).best
    for job in best.sequence:
        ends.append(max([*ends, shift.opens[job]]) + shift.durations[job] + job)
    for sequence in (best.sequence, list(best.sequence), np.array(best.sequence), jnp.array(best.sequence)):
        assert shift.timetable(sequence)[: len(ends)].tolist() == ends
    assert shift.evaluate(best.sequence) == best.objectives["end"]
    with pytest.raises(TypeError, match="has no len"):
        shift.broken(best.sequence)
