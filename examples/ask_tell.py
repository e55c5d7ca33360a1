"""An objective in plain Python: order jobs on one machine so that they are late as little as possible."""

import numpy as np

import jaxperm

rng = np.random.default_rng(0)
durations, deadlines = rng.integers(1, 20, 15), rng.integers(20, 120, 15)


def tardiness(order):
    clock = late = 0
    for job in order:
        clock += durations[job]
        late += max(0, clock - deadlines[job])
    return late


search = jaxperm.AskTell(jaxperm.Space.permutation(15), {"tardiness": "min"}, seed=1)
for _ in range(60):
    search.tell([tardiness(order) for order in search.ask()])
result = search.result()
print(result.best.objectives, result.best.plan)
