"""A quadratic assignment problem with two objectives: put one facility on each site."""

import numpy as np

import jaxperm


class QAP(jaxperm.Problem):
    objectives = {"transport": "min", "separation": "max"}

    def __init__(self, distances, flows, hazards):
        self.space = jaxperm.Space.permutation(len(distances))
        self.distances, self.flows, self.hazards = distances, flows, hazards

    def evaluate(self, sites):
        apart = self.distances[sites][:, sites]
        return {"transport": (self.flows * apart).sum(), "separation": (self.hazards * apart).sum()}


rng = np.random.default_rng(0)
points = rng.integers(0, 30, (20, 2))
distances = np.abs(points[:, None] - points[None]).sum(axis=-1)
flows, hazards = rng.integers(0, 10, (2, 20, 20))
result = jaxperm.solve(QAP(distances, flows, hazards), jaxperm.Stop(generations=100), seed=1)

print(f"{len(result.solutions)} trade-offs, from {result.front[0]} to {result.front[-1]}")
print("hypervolume", jaxperm.hypervolume(result.front, reference=[50_000, 25_000], directions=["min", "max"]))
