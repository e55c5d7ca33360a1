"""The travelling salesman with a move of its own, which is scored from four distances."""

import jax.numpy as jnp
import numpy as np

import jaxperm
from jaxperm import kernels
from jaxperm.kernels import load, random


class TwoOpt(kernels.Move):
    """Reverses a stretch of the tour. A state is the tour, and how much longer it is than the first."""

    keeps = "blocks"

    def __init__(self, distances):
        self.distances = distances

    def propose(self, state, word, terms):
        tour, size = state[0], len(state[0])
        one, other = (1 + (random.remix(word, counter) % (size - 1)).astype(jnp.int32) for counter in (0, 1))
        first, last = jnp.minimum(one, other), jnp.maximum(one, other)
        a, b, c, d = (load(tour, place) for place in (first - 1, first, last, (last + 1) % size))
        rise = self.distances[a, c] + self.distances[b, d] - self.distances[a, b] - self.distances[c, d]
        return (first, last, rise), rise

    def settle(self, state, change, is_accepted):
        (first, last, rise), places = change, kernels.iota(len(state[0]))

        def reverse(_, state):
            inside = (first <= places) & (places <= last)
            return kernels.take(state[0], jnp.where(inside, first + last - places, places)), state[1] + rise

        # Most moves are refused, and a loop of no trips costs nothing.
        return kernels.loop(0, is_accepted.astype(jnp.int32), reverse, state)

    def standing(self, state):
        return jnp.int32(0), state[1]

    def plan(self, state):
        return state[0]


class TSP(jaxperm.Problem):
    objectives = {"length": "min"}

    def __init__(self, cities):
        self.space = jaxperm.Space.permutation(len(cities))
        self.distances = np.linalg.norm(cities[:, None] - cities[None], axis=-1)
        self.usual_link = float(np.sort(self.distances)[:, 1].mean())

    def evaluate(self, tour):
        return self.distances[tour, jnp.roll(tour, 1)].sum()

    def improve(self, key, tour, steps, progress):
        heat, start = self.usual_link * 0.03**progress, (tour, jnp.zeros((), self.distances.dtype))
        return kernels.anneal(
            key, TwoOpt(self.distances), start, steps, lambda done: heat, block=steps, forgets=1
        )

    def presets(self):
        return {"default": jaxperm.Preset(jaxperm.Annealing.on_each_core(2**20), jaxperm.Stop(seconds=60))}


cities = np.random.default_rng(0).random((50, 2))
result = jaxperm.solve(TSP(cities), jaxperm.Stop(generations=16, seconds=60))
print(result.best.objectives)
