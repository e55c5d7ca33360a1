"""The annealing for large graphs, which follows a change without replaying the fire."""

import jax
import jax.numpy as jnp
import networkx as nx
import numpy as np
import pytest
from hypothesis import given, strategies as st
from jaxperm.problems.firefighter import Firefighter
from jaxperm.problems.firefighter._arrival import NEVER, Arrival, Terrain
from jaxperm.problems.firefighter._barrier import Weights

from jaxperm import Stop, solve

SIZE = 40


def plain_steps(graph, fires, barrier):
    steps, front = dict.fromkeys(fires, 0), list(fires)
    for vertex in front:
        for neighbour in graph[vertex] if vertex not in barrier else ():
            if neighbour not in steps:
                steps[neighbour] = steps[vertex] + 1
                front.append(neighbour)
    return steps


@jax.jit
def toggled(terrain, arrival, vertices, is_fenced):
    for vertex in vertices:
        arrival = arrival.marked(terrain, vertex, arrival.marks[vertex] ^ 1, jnp.bool_(True))
    arrival = arrival.settled(terrain, is_fenced, 2 * SIZE)
    return arrival.entries, *(arrival.undone(terrain, jnp.bool_(undo)) for undo in (False, True))


@given(seed=st.integers(0, 2**32))
def test_changes_leave_the_steps_and_sums_of_a_whole_fire_and_can_be_undone(seed):
    rng = np.random.default_rng(seed)
    graph = nx.gnp_random_graph(SIZE, rng.choice([0.04, 0.07, 0.2]), seed=seed)
    fires, worth = range(rng.integers(1, 4)), rng.integers(0, 99, SIZE).astype(np.int32)
    terrain = Terrain(Firefighter(graph, fires, 1)._graph, Weights(worth, np.int32(0)))
    steps = np.array([plain_steps(graph, fires, ()).get(vertex, 0) for vertex in graph], np.int32)
    arrival = jax.jit(Arrival.of)(terrain, np.zeros(SIZE, bool), steps)
    for _ in range(25):
        vertices, is_fenced = rng.choice(np.arange(3, SIZE, dtype=np.int32), 3, False), rng.random() < 0.3
        entries, kept, undone = toggled(terrain, arrival, vertices, is_fenced)
        np.testing.assert_equal(*(jax.device_get((one.marks, one.sums[:-1])) for one in (undone, arrival)))
        if entries >= 2 * SIZE:
            continue
        marks, sums = np.asarray(kept.marks), np.zeros(2 * SIZE + 1, int)
        assert is_fenced or set(np.flatnonzero((marks ^ arrival.marks) & 1)) == set(vertices)
        reached = plain_steps(graph, fires, set(np.flatnonzero(marks & 1)))
        assert (marks >> 1).tolist() == [reached.get(vertex, NEVER // 2) for vertex in graph]
        for vertex in reached:
            sums[marks[vertex]] += 1 if marks[vertex] & 1 else worth[vertex]
        assert kept.sums[:-1].tolist() == sums.tolist()
        assert kept.highest >= marks[marks < NEVER].max()
        arrival = kept


@pytest.mark.slow
@pytest.mark.parametrize(("fires", "firefighters", "gain"), [(80, 40, 1.05), (80, 0, 1), (6400, 5, 1)])
def test_the_default_gains_on_the_greedy_plans_where_there_is_a_choice(fires, firefighters, gain):
    problem = Firefighter.random(6400, fires=fires, firefighters=firefighters, values=0)
    result = solve(problem, Stop(generations=1))
    assert result.best.objectives["saved"] == result.history[-1].best["saved"]
    assert result.best.objectives["saved"] >= gain * result.history[0].best["saved"]
