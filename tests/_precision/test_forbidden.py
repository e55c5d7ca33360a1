"""Links that are forbidden by infinity or by the largest integer."""

import itertools
import math
import sys

import jax.numpy as jnp
import numpy as np
import pytest
from support import slow

from experiments._own_models import Model
from jaxperm import Memetic, Space, Stop, score, solve
from jaxperm._compiling._program import Program

MOST = sys.maxsize
SQUARE = np.array([[0, 10, MOST, 10], [10, 0, 10, 14], [MOST, 10, 0, 10], [10, 14, 10, 0]])


def tour(x, km):
    return km[x, jnp.roll(x, 1)].sum()


def latency(x, km):
    return jnp.cumsum(km[x[:-1], x[1:]]).sum()


def circle(size, barrier, share):
    """Its best tour goes round, and no barrier is in the way of that."""
    rng = np.random.default_rng(0)
    places = rng.permutation(size)
    steps = np.minimum((apart := abs(places[:, None] - places[None])), size - apart)
    return np.where((rng.random((size, size)) < share) & (steps > 1), barrier, 10 * steps)


def test_a_sum_stops_at_the_end_of_64_bits():
    model = Model(Space.permutation(4), tour, SQUARE)
    scores = {score(model, order)["cost"] for order in itertools.permutations(range(4))}
    assert scores == {40, math.inf}
    assert solve(model, Stop(generations=2)).best.objectives == {"cost": 40}


def test_no_deadline_may_be_the_largest_integer():
    def lateness(x, durations, due):
        return jnp.maximum(jnp.cumsum(durations[x]) - due[x], 0).sum()

    model = Model(Space.permutation(3), lateness, np.array([5, 6, 7]), np.array([MOST, 8, MOST]))
    assert score(model, [0, 1, 2]) == {"cost": 3}


@pytest.mark.parametrize(
    ("cost", "barrier", "best"),
    [
        (tour, np.inf, 600),
        slow(tour, MOST, 600),
        slow(tour, np.nan, 600),
        slow(lambda x, km: -tour(x, -km) / 1000 + 0.0 * x[0], np.inf, 0.6),
        slow(
            lambda x, km: jnp.where(km[x, jnp.roll(x, 1)] < 0, jnp.inf, km[x, jnp.roll(x, 1)]).sum(), -1, 600
        ),
        slow(latency, np.inf, 5 * 60 * 59),
        slow(latency, MOST, 5 * 60 * 59),
    ],
)
def test_a_search_finds_its_way_round_what_is_forbidden(cost, barrier, best):
    model = Model(Space.permutation(60), cost, circle(60, barrier, 0.6))
    result = solve(model, Stop(generations=64, target=best * 1.000001))
    assert result.best.objectives["cost"] == pytest.approx(best)


def test_a_function_that_tests_for_infinity_keeps_it():
    def counted(x, km):
        legs = km[x, jnp.roll(x, 1)]
        return jnp.where(jnp.isinf(legs), 1000, legs).sum()

    km = circle(20, np.inf, 0.3)
    plain, testing = (Program.of(Model(Space.permutation(20), one, km), Memetic()) for one in (tour, counted))
    assert plain.softened() is not None and testing.softened() is None
