"""A space without lists, in which a depot or its copies separate the routes, gets the search for lists."""

import itertools

import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax
from support import quick_only

from jaxperm import Memetic, Problem, Space, Stop, describe, solve
from jaxperm._evaluators._separators import Separators
from jaxperm._model._space import defect
from jaxperm._precision._samples import random_sample
from jaxperm._structure._probe import padded

RAYS, STOPS, VANS = 4, 16, 6
ONCE, AT_MOST_ONCE = [1] * STOPS, [0] * STOPS
SPACES = {
    "recurring": (Space.bounded([VANS, *ONCE], [VANS, *ONCE]), Separators(0, 1)),
    "as often as needed": (Space.bounded([*ONCE, 0], [*ONCE, VANS]), Separators(STOPS, 1)),
    "at both ends": (Space.bounded([0, *ONCE], [VANS, *ONCE]).with_ends(0, 0), Separators(0, 1)),
    "first copies": (Space.permutation(STOPS + VANS), Separators(0, VANS)),
    "last copies": (Space.permutation(STOPS + VANS), Separators(STOPS, VANS)),
}
OPTIONAL = Space.bounded([0, *AT_MOST_ONCE], [VANS, *ONCE]).with_ends(0, 0), Separators(0, 1)


def routes_in(sequence, separates):
    groups = itertools.groupby([gene for gene in np.asarray(sequence).tolist() if gene >= 0], separates)
    return [list(stops) for is_depot, stops in groups if not is_depot]


@pytest.mark.parametrize(("space", "separators"), [*SPACES.values(), OPTIONAL])
def test_a_sequence_read_as_lists_and_written_again_has_its_routes(space, separators):
    rng, lists, depots = np.random.default_rng(0), separators.in_lists(space), range(*np.cumsum(separators))
    stops = np.delete(np.arange(space.nodes), depots)
    for own, other in zip(
        *(padded(one, [random_sample(one, rng) for _ in range(8)]) for one in (space, lists)), strict=True
    ):
        for x, y in ((own, separators.read(space, own)), (separators.written(space, other), other)):
            assert defect(space, np.asarray(x[x >= 0])) is None
            found = routes_in(y, lambda gene: gene == lists.nodes - 1)
            assert [stops[route].tolist() for route in found] == routes_in(x, depots.__contains__)


class Rays(Problem):
    """The stops lie on rays from the depot, and a van holds those of one ray."""

    objectives, constraints = {"km": "min"}, ["overload"]

    def __init__(self, space, separators, reloads=True):
        turns, steps = np.divmod(np.random.default_rng(0).permutation(STOPS), STOPS // RAYS)
        points = np.insert((1 + steps) * 1j**turns, separators.first, np.zeros(separators.copies))
        self.km, self.demands = abs(points[:, None] - points[None]), (points != 0).astype(np.int32)
        self.space, self.depot, self.reloads = space, separators.first, reloads

    def evaluate(self, sequence):
        stops = jnp.append(jnp.where(sequence < 0, self.depot, sequence), self.depot)

        def visit(load, stop):
            load = jnp.where(self.demands[stop] > 0, load + 1, 0 if self.reloads else load // 2)
            return load, jnp.maximum(load - STOPS // RAYS, 0)

        return self.km[jnp.roll(stops, 1), stops].sum(), lax.scan(visit, jnp.int32(0), stops)[1].sum()


@pytest.mark.parametrize("name", quick_only(SPACES, "last copies"))
def test_each_van_takes_one_ray(name):
    result = solve(Rays(*SPACES[name]), Stop(generations=4), algorithm=Memetic())
    assert "ruin and recreate lists" in result.search
    assert result.feasible
    assert result.best.objectives["km"] == pytest.approx(2 * STOPS)


@pytest.mark.slow
def test_a_node_that_does_not_start_afresh_separates_nothing():
    assert "the lists that a move changes" not in describe(Rays(*SPACES["recurring"], reloads=False))
