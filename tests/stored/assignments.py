"""The problems of the stored checkpoints of users' code. The second overflows 32 bits."""

import numpy as np

import jaxperm

ALGORITHM = jaxperm.NSGA2(population=32, crossovers=[], mutations=["insertion"])


class Small(jaxperm.Problem):
    objectives, most = {"cost": "min"}, 100

    def __init__(self):
        self.space = jaxperm.Space.permutation(6)
        self.flow, self.distance = np.random.default_rng(0).integers(self.most, size=(2, 6, 6))

    def evaluate(self, x):
        return (self.flow * self.distance[x][:, x]).sum()


class Large(Small):
    most = 16000


PROBLEMS = {"Small": Small, "Large": Large}
