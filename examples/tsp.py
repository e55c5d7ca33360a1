"""A travelling salesman problem of your own."""

import jax.numpy as jnp
import numpy as np

import jaxperm


class TSP(jaxperm.Problem):
    objectives = {"length": "min"}

    def __init__(self, cities):
        self.space = jaxperm.Space.permutation(len(cities))
        self.distances = np.linalg.norm(cities[:, None] - cities[None], axis=-1)

    def evaluate(self, tour):
        return self.distances[tour, jnp.roll(tour, 1)].sum()


cities = np.random.default_rng(0).random((50, 2))
result = jaxperm.solve(TSP(cities), jaxperm.Stop(generations=50), seed=1)
print(result.best.objectives, result.best.plan)
