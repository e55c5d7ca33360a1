"""The problem of the stored study, and of the tests of studies."""

import json
import os

import jax.numpy as jnp
import numpy as np

import jaxperm


class Tours(jaxperm.Problem):
    objectives = {"length": "min", "toll": "min"}

    def __init__(self, seed, trouble=None):
        self.space = jaxperm.Space.permutation(9)
        self.tables = np.random.default_rng(seed).integers(1, 99, (2, 9, 9), np.int32)
        self.trouble = np.int32([None, "raises", "crashes"].index(trouble))

    @classmethod
    def read(cls, path):
        return cls(**json.loads(path.read_text()))

    def evaluate(self, tour):
        return self.tables[:, tour, jnp.roll(tour, 1)].sum(axis=1)

    def decode(self, sequence):
        if self.trouble == 2:
            os._exit(7)
        return {"sequence": sequence.tolist(), "share": 1 // int(self.trouble != 1)}
