"""The problems of the stored checkpoints of format 2: one for each form of the default search."""

import jax.numpy as jnp
import numpy as np

import jaxperm


class Tour(jaxperm.Problem):
    space, objectives = jaxperm.Space.permutation(16), {"km": "min"}

    def __init__(self):
        self.km, self.tolls = np.arange(512).reshape(2, 16, 16) ** 3 % 97

    def evaluate(self, tour):
        return self.km[tour, jnp.roll(tour, 1)].sum()


class Rounds(Tour):
    space, objectives, constraints = jaxperm.Space.subset(15, 3, 14), {"tolls": "max"}, ["too_far"]

    def evaluate(self, visits):
        stops = jnp.append(visits, 15)
        legs = jnp.where(stops >= 0, self.km[jnp.roll(stops, 1), stops], 0)
        return jnp.where(visits >= 0, self.tolls[0, visits], 0).sum(), jnp.cumsum(legs).sum() - 900


class Front(Tour):
    objectives = {"km": "min", "tolls": "min"}

    def evaluate(self, tour):
        return super().evaluate(tour), self.tolls[tour, jnp.roll(tour, 1)].sum()
