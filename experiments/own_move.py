"""What the manual's incremental move gains over annealing by `evaluate`. python -m experiments.own_move"""

import runpy
from pathlib import Path
from typing import Any

import numpy as np

import jaxperm
from experiments._machine import describe, table_head, table_row

CITIES, SECONDS = 1000, 10


def main() -> None:
    examples = Path(__file__).parents[1] / "examples"
    kinds = {name: runpy.run_path(str(examples / name))["TSP"] for name in ("tsp.py", "own_move.py")}
    print(f"{CITIES:,} cities, {SECONDS} s once compiled. {describe()}\n")
    table_head("Search", "Moves/s", "Length")
    searches: dict[str, Any] = {
        "`Annealing` that calls `evaluate` for each move": ("tsp.py", jaxperm.Annealing.on_each_core(2**15)),
        "`Annealing` with the move of `examples/own_move.py`": ("own_move.py", "default"),
        "the default of `examples/tsp.py`, which finds the links by itself": ("tsp.py", "default"),
    }
    for title, (name, algorithm) in searches.items():
        problem = kinds[name](np.random.default_rng(0).random((CITIES, 2)))
        jaxperm.solve(problem, jaxperm.Stop(generations=1), algorithm=algorithm)
        result = jaxperm.solve(problem, jaxperm.Stop(seconds=SECONDS), algorithm=algorithm)
        children = result.evaluations - result.history[0].evaluations
        speed = children * result.configuration["algorithm"]["improve_steps"] / result.seconds
        is_comparable = (name, algorithm) != ("tsp.py", "default")
        table_row(title, f"{speed:,.0f}" if is_comparable else "", f"{result.best.objectives['length']:.2f}")


if __name__ == "__main__":
    main()
