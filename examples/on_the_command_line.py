"""A problem for the commands and for studies: `jaxperm solve on_the_command_line.py:Cities cities.txt`."""

import jax.numpy as jnp
import numpy as np

import jaxperm


class Cities(jaxperm.Problem):
    objectives = {"length": "min"}

    def __init__(self, points):
        self.space, self.points = jaxperm.Space.permutation(len(points)), points

    @classmethod
    def read(cls, path):
        return cls(np.loadtxt(path))

    @classmethod
    def random(cls, size, seed):
        """For a study's `generate`."""
        return cls(np.random.default_rng(seed).random((size, 2)))

    def evaluate(self, tour):
        return jnp.linalg.norm(self.points[tour] - self.points[jnp.roll(tour, 1)], axis=1).sum()

    def draw(self, plan, ax):
        ax.plot(*self.points[plan["sequence"] + plan["sequence"][:1]].T, "o-")
