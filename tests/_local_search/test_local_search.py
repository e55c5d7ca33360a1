"""The local search that needs nothing but `evaluate`."""

import dataclasses
from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest
from operators.test_sequence_operators import assert_inside, random_member, random_space
from support import Assignment, Packing, mapped, tables

from jaxperm import NSGA2, Stop, solve
from jaxperm._hardware._batching import Batching
from jaxperm._local_search._neighbourhood import neighbour
from jaxperm._local_search._searches import annealed, descended
from jaxperm.algorithms._plan import genetic


@pytest.mark.parametrize("seed", range(8))
def test_a_neighbour_stays_inside_the_space(seed):
    rng = np.random.default_rng(seed)
    space = random_space(rng)
    xs = np.array([random_member(rng, space) for _ in range(1000)])
    rows = jax.jit(jax.vmap(lambda word, x: neighbour(word, space, x)))(
        rng.integers(2**32, size=1000, dtype=np.uint32), xs
    )
    for row in np.asarray(rows):
        assert_inside(space, row, seed)
    assert (rows != xs).any(axis=1).mean() > 0.2 or (xs < 0).all()


@pytest.mark.slow
@pytest.mark.delicate
def test_scoring_neighbours_side_by_side_changes_no_result_and_a_descent_worsens_nothing():
    problem, rng = Packing(), np.random.default_rng(0)
    xs = np.array([random_member(rng, problem.space) for _ in range(20)])

    def both(key, x):
        on_device = jax.tree.map(jnp.asarray, problem)
        return [search(key, on_device, x, 300, jnp.float32(0.2)) for search in (annealed, descended)]

    keys = jax.random.split(jax.random.key(0), 20)
    native, vectorised = (jax.device_get(mapped(both, path)(keys, xs)) for path in ("native", "vmap"))
    np.testing.assert_equal(native, vectorised)

    def merit(x):
        worth, *excesses = problem.evaluate(x)
        return np.maximum(excesses, 0).sum(), -worth

    assert all(merit(after) <= merit(before) for before, after in zip(xs, native[1], strict=True))
    assert all(sum(merit(x)[0] == 0 for x in rows) >= 15 for rows in native)


def test_a_problem_with_only_evaluate_and_bounds_is_solved_by_default():
    for seed in range(3):
        result = solve(Packing(seed))
        assert (result.feasible, result.best.objectives["worth"]) == (True, Packing(seed).optimum())
    assert result.configuration["algorithm"]["improve_steps"] > 0


@pytest.mark.slow
def test_the_temperature_follows_an_optax_schedule():
    problem = Assignment(tables(size=30))
    chain = NSGA2(population=2, crossovers=[], mutations=[], elitist=False, improve_steps=500)
    hot, cooling = (
        solve(problem, Stop(generations=30), algorithm=dataclasses.replace(chain, temperature=schedule)).best
        for schedule in (optax.constant_schedule(50), optax.linear_schedule(0.3, 0, 1000))
    )
    assert cooling.objectives["cost"] < hot.objectives["cost"] / 2


def test_the_default_effort_shrinks_as_evaluate_gets_dearer():
    class Slow(Assignment):
        def __init__(self, rounds):
            super().__init__(tables(size=50))
            self.rounds = rounds

        def evaluate(self, sequence):
            return jax.lax.fori_loop(
                0, self.rounds, lambda _, total: total + super(Slow, self).evaluate(sequence), jnp.zeros(1)
            )

    def moves(problem):
        request = replace(problem.presets()["default"].algorithm, local_search="descent")
        return genetic(problem, request, Batching.for_host()).algorithm.improve_steps

    assert moves(Slow(1)) > moves(Slow(1000)) > moves(Slow(10**6)) == 0
