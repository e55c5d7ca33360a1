"""What the default gains on the greedy plans, on graphs of 100,000 vertices whose fires cannot be ringed."""

import argparse
from functools import partial

import numpy as np
import scipy.sparse
from jaxperm.problems.firefighter import Firefighter

import jaxperm
from experiments._machine import describe, table_head, table_row

_VERTICES = 100_000


def _grid(fires: int, firefighters: int) -> Firefighter:
    path = scipy.sparse.eye_array(round(_VERTICES**0.5), k=1)
    burning = np.random.default_rng(0).choice(path.shape[0] ** 2, fires, replace=False)
    return Firefighter(scipy.sparse.kronsum(path, path).tocsr(), burning.tolist(), firefighters)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=60)
    stop = jaxperm.Stop(seconds=parser.parse_args().seconds)
    print(describe(), end="\n\n")
    table_head("Graph", "Fires", "Firefighters", "Greedy", "Default", "Ratio")
    sparse = partial(Firefighter.random, _VERTICES, values=0)
    for name, make, fires, crew in (
        ("random", sparse, 20, 10),
        ("random", sparse, 400, 200),
        ("grid", _grid, 10, 4),
    ):
        result = jaxperm.solve(make(fires=fires, firefighters=crew), stop)
        greedy, saved = result.history[0].best["saved"], result.best.objectives["saved"]
        table_row(name, fires, crew, f"{greedy:,}", f"{saved:,}", f"{saved / greedy:.2f}")


if __name__ == "__main__":
    main()
