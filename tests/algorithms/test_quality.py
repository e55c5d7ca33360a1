"""What each special search reaches in a fixed number of moves, on instances too large for brute force."""

import jax.numpy as jnp
import numpy as np
import pytest
from _structure.test_findings import pairs, shop_model, tour

from experiments._own_models import Model
from jaxperm import Memetic, Space, Stop, solve

pytestmark = pytest.mark.slow


def best_of(model, method, generations, seed=0, **sizes):
    result = solve(model, Stop(generations=generations), algorithm=Memetic(**sizes), seed=seed)
    assert any(method in one for one in result.structure["used"])
    return result.history[1].best["cost"], result.best.objectives["cost"]


def test_edge_assembly_finds_the_shortest_tour_of_a_grid():
    """No link is shorter than 100, and an even grid has a tour of such links alone."""
    points = np.random.default_rng(0).permutation(np.indices((18, 18)).reshape(2, -1).T) * 100
    km = np.linalg.norm(points[:, None] - points[None], axis=-1).round().astype(int)
    built, crossed = best_of(Model(Space.permutation(324), tour, km), "edge assembly", 32, population=24)
    assert built > crossed == 324 * 100


def test_tabu_search_finds_a_planted_assignment():
    """By the rearrangement inequality, nothing beats the largest flows on the shortest distances."""
    rng = np.random.default_rng(0)
    points, places = rng.integers(100, size=(60, 2)), rng.permutation(60)
    distances = abs(points[:, None] - points[None]).sum(axis=-1)
    flows = (200 - distances[places][:, places]) // 20 * (1 - np.eye(60, dtype=int))
    model = Model(Space.permutation(60), pairs, flows, distances)
    sizes = {"improve_steps": 256, "improve_limit": 2}
    costs = [best_of(model, "scores every swap", 160, seed, **sizes)[1] for seed in range(5)]
    assert np.median(costs) == pairs(jnp.array(places), flows, distances)


def test_tabu_search_fills_the_busiest_machine_of_a_job_shop():
    """With five times as many jobs as machines, the optimum is within a hair of that bound."""
    model = shop_model(np.random.default_rng(0).integers(1, 100, (30, 6)))
    routes, times = model.data
    bound = np.bincount(routes.ravel(), times.ravel()).max()
    assert (
        bound <= best_of(model, "critical paths", 8, improve_steps=1024, improve_limit=2)[1] <= 1.01 * bound
    )
