"""Arc routing without a table of distances, against that table."""

import numpy as np
import pytest
from jaxperm.problems.carp import CARP, _cells, _instance
from jaxperm.problems.routing._network import distance_table

import jaxperm

SIDE = 16


def grid(seed, one_way_share):
    """Some streets cost nothing, and some need no service. Those on the rim run both ways."""
    rng, streets = np.random.default_rng(seed), []
    for x, y in np.ndindex(SIDE, SIDE):
        for end in ((x + 1, y), (x, y + 1)):
            if max(end) < SIDE:
                is_one_way = end[0] > x and 0 < y < SIDE - 1 and rng.random() < one_way_share
                ends = ((x, y), end)[:: rng.choice([1, -1])]
                streets.append((*ends, int(rng.integers(0, 20)), int(rng.integers(0, 4)), bool(is_one_way)))
    return streets


@pytest.fixture(params=[(0, 0), (0.5, 0), (0, 7)], ids=["two-way", "one-way", "dumping"])
def twins(request, monkeypatch):
    """The same instance with a table and with hubs."""
    share, dumping = request.param
    arguments, rules = (grid(0, share), (3, 5), 40), {"dumping_cost": dumping, "max_cost": 600}
    with_table = CARP(*arguments, **rules)
    monkeypatch.setattr(_instance, "FEW_PLACES", 0)
    monkeypatch.setattr(_cells, "_LEAST_ROOM_IN_A_CELL", 24)
    return with_table, CARP(*arguments, **rules)


def between_ends(problem):
    places = np.append(0, problem._network.places)
    return distance_table(problem._network)[places[:, None], places[None]]


def test_no_distance_is_too_short_and_those_that_matter_are_exact(twins):
    true, estimated = map(between_ends, twins)
    assert (estimated >= true).all()
    assert (estimated > true).any()
    assert (estimated[0] == true[0]).all()
    assert (estimated[:, 0] == true[:, 0]).all()
    nearest = np.argsort(true, axis=1)[:, :32]
    assert np.take_along_axis(estimated == true, nearest, axis=1).mean() > 0.99


def test_the_device_reads_the_same_distances(twins):
    network = twins[1]._network
    places = np.append(0, network.places)
    assert (network.distance(places[:, None], places[None]) == between_ends(twins[1])).all()


def test_each_task_lists_itself_and_then_near_ones(twins):
    true, found = (problem._network.neighbours for problem in twins)
    assert (found[:, 0] == np.arange(len(found))).all()
    assert all(len(set(row)) == len(row) for row in found.tolist())
    assert np.mean([np.isin(near[:16], row).mean() for near, row in zip(true, found, strict=True)]) > 0.95


def test_the_checker_finds_the_shortest_ways_even_where_the_search_does_not(twins, monkeypatch):
    with_table, with_hubs = twins
    tasks = np.random.default_rng(0).permutation(with_hubs._network.size)
    plan = with_hubs._plan_of([(2 * part).tolist() for part in np.array_split(tasks, 9)])
    verdict = with_hubs.check(plan)
    assert "distances" not in vars(with_hubs._instance)
    monkeypatch.undo()
    assert verdict == with_table.check(plan)


@pytest.mark.slow
def test_a_search_with_hubs_comes_close_to_one_with_the_table(monkeypatch):
    def cost():
        problem = CARP(grid(1, 0.3), (3, 5), 40).optimising("cost")
        algorithm = jaxperm.Memetic(population=2, improve_steps=2048, sweeps=False)
        result = jaxperm.solve(problem, jaxperm.Stop(generations=16), algorithm=algorithm)
        assert result.feasible
        return result.best.objectives["cost"]

    with_table = cost()
    monkeypatch.setattr(_instance, "FEW_PLACES", 0)
    monkeypatch.setattr(_cells, "_LEAST_ROOM_IN_A_CELL", 24)
    assert cost() < 1.02 * with_table
