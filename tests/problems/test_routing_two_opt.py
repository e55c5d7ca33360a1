"""Sweeps of 2-opt and 2-opt*, against moves made on plain lists."""

import itertools

import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, strategies as st
from jaxperm.problems.routing._plans import genes_of, trips_of
from jaxperm.problems.routing._two_opt import two_opt_sweep
from routing_support import Town, on_rows, scattered
from support import both_paths

import jaxperm

seeds, TASKS = st.integers(0, 2**32 - 1), 24


def swept(network, genes, temperature, word):
    return two_opt_sweep(network, genes, jnp.full(len(genes), temperature), word)


def sweep(network, trips, temperature, seed, path="native"):
    rows = genes_of(trips)[None], np.float32([temperature]), np.uint32([seed])
    return trips_of(np.asarray(on_rows(swept, path)(network, *rows)[0]))


def turned(stretch):
    return [arc ^ 1 for arc in reversed(stretch)]


def outcomes(trips):
    """Of every move: the trips that it changes, and what becomes of them."""
    for trip in trips:
        for first, end in itertools.combinations(range(len(trip) + 1), 2):
            yield [trip], [trip[:first] + turned(trip[first:end]) + trip[end:]]
    for one, other in itertools.permutations(trips, 2):
        for at, there in itertools.product(range(len(one) + 1), range(len(other) + 1)):
            yield [one, other], [one[:at] + other[there:], other[:there] + one[at:]]
            yield [one, other], [one[:at] + turned(other[:there]), turned(one[at:]) + other[there:]]


@given(seed=seeds, directed=st.booleans())
def test_every_new_trip_comes_of_one_move_and_both_paths_agree(seed, directed):
    town = Town(seed, TASKS, directed)
    before = town.random_trips()
    after = sweep(town.network, before, 20, seed)
    assert town.is_plan(after)
    assert after == sweep(town.network, before, 20, seed, "vmap")
    gone = [trip for trip in before if trip not in after]
    made = [trip for _, new in outcomes(gone) if all(one in after for one in new if one) for trip in new]
    assert all(trip in before or trip in made for trip in after)


@given(seed=seeds, directed=st.booleans())
def test_a_cold_sweep_never_lengthens_a_plan(seed, directed):
    town = Town(seed, TASKS, directed)
    before = town.random_trips()
    assert town.scores(sweep(town.network, before, 0, seed))[0] <= town.scores(before)[0]


@both_paths
def test_hot_sweeps_fill_trips_up_to_the_limit_on_their_length(path):
    town, longest = Town(3, TASKS, directed=False), []
    trips = [[2 * task] for task in range(TASKS)]
    limit = town.scores(trips)[1] + 12
    network = town.network._replace(longest=np.int32(limit), capacity=np.int32(10**6))
    for seed in range(100):
        trips = sweep(network, trips, 5, seed, path)
        longest.append(town.scores(trips)[1])
    assert max(longest) == limit


def test_cold_sweeps_untangle_a_long_trip():
    problem = scattered(60)
    network, trips = problem._network._replace(capacity=np.int32(10**6)), [list(range(0, 120, 2))]
    lengths = []
    for seed in range(200):
        lengths.append(problem.check(problem._plan_of(trips)).objectives["distance"])
        trips = sweep(network, trips, 0, seed)
    assert lengths == sorted(lengths, reverse=True)
    assert lengths[-1] < lengths[0] / 3


@pytest.mark.slow
def test_a_search_that_is_stopped_while_it_is_hot_has_a_better_plan_than_its_first():
    stop, algorithm = jaxperm.Stop(generations=400, seconds=3600), jaxperm.Memetic(population=2)
    result = jaxperm.solve(
        scattered(400), stop, algorithm=algorithm, callback=lambda now: now.generation == 30
    )
    assert result.best.objectives["distance"] < 0.99 * result.history[0].best["distance"]
