"""A model with every kind of thing that a user may edit between two solves. As a script, it takes edits."""

import itertools
import json
import sys
import types

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

import jaxperm

ALGORITHM = jaxperm.NSGA2(population=32, crossovers=[], mutations=["insertion"])
SIZE = 4
RATE = WAIT = STEP = 1
TOLLS = np.arange(SIZE, dtype=np.int32)
PRICES = np.ones(SIZE, np.int32)
SETTINGS = types.SimpleNamespace(shift=0)


def fee(value):
    return value


@jax.jit
def waiting(x):
    return WAIT * jnp.cumsum(jnp.asarray(PRICES)[x]).sum()


def add_step(total, node):
    return 2 * total + STEP * node, None


class Model(jaxperm.Problem):
    space, objectives = jaxperm.Space.permutation(SIZE), {"cost": "min"}
    weight, table = 1, np.arange(SIZE)

    def __init__(self):
        self.own, self.numbers, self.tariff = np.arange(SIZE), [0] * SIZE, lambda value: value

    def bonus(self, x):
        return x[0]

    def evaluate(self, x):
        tables = RATE * jnp.asarray(TOLLS)[x] + self.table[x] + self.own[x] + self.numbers[x]
        total = (tables * np.arange(SIZE)).sum() + waiting(x) + lax.scan(add_step, 0, x)[0]
        return self.tariff(fee(self.weight * total + self.bonus(x))) + SETTINGS.shift


def plain(problem, x):
    x = np.array(x)
    tables = RATE * TOLLS[x] + problem.table[x] + problem.own[x] + np.array(problem.numbers)[x]
    total = tables @ np.arange(SIZE) + WAIT * PRICES[x].cumsum().sum() + STEP * x @ 2 ** np.arange(SIZE)[::-1]
    return int(problem.tariff(fee(problem.weight * total + problem.bonus(x))) + SETTINGS.shift)


EDITS = {
    "global": lambda problem, n: globals().update(RATE=n),
    "global of a jitted helper": lambda problem, n: globals().update(WAIT=n),
    "global of a loop's body": lambda problem, n: globals().update(STEP=n),
    "global array in place": lambda problem, n: TOLLS.put(n % SIZE, n),
    "array of a jitted helper in place": lambda problem, n: PRICES.put(n % SIZE, n),
    "attribute of a global": lambda problem, n: setattr(SETTINGS, "shift", n),
    "helper": lambda problem, n: globals().update(fee=lambda value: value + 100 * n),
    "class attribute": lambda problem, n: setattr(Model, "weight", n),
    "class array in place": lambda problem, n: Model.table.put(n % SIZE, n),
    "method": lambda problem, n: setattr(Model, "bonus", lambda self, x: 9 * x[n % SIZE]),
    "direction": lambda problem, n: Model.objectives.update(cost="min" if n % 2 else "max"),
    "own array in place": lambda problem, n: problem.own.put(n % SIZE, n),
    "list in place": lambda problem, n: problem.numbers.__setitem__(n % SIZE, n),
    "function in an attribute": lambda problem, n: setattr(problem, "tariff", lambda value: n * value),
}


def found_and_right(problem):
    """The reported value, the search's own, the true one of the reported sequence, and the optimum."""
    result = jaxperm.solve(problem, jaxperm.Stop(generations=15), algorithm=ALGORITHM)
    values = [plain(problem, x) for x in itertools.permutations(range(SIZE))]
    optimum = (min if Model.objectives["cost"] == "min" else max)(values)
    found = result.best.objectives["cost"], result.history[-1].best["cost"]
    return [*found, plain(problem, result.best.sequence), optimum]


if __name__ == "__main__":
    model = Model()
    for group in json.loads(sys.argv[1]):
        # As in a notebook, this leaves the helper's trace in JAX's own cache.
        waiting(np.arange(SIZE, dtype=np.int32))
        for name, number in group:
            EDITS[name](model, number)
        print(json.dumps(found_and_right(model)))
