"""What the manual's incremental move gains over annealing by `evaluate`. python -m experiments.own_move"""

import runpy
from pathlib import Path

import numpy as np

import jaxperm
from experiments._machine import describe, table_head, table_row

CITIES, SECONDS = 1000, 10


def main() -> None:
    examples = Path(__file__).parents[1] / "examples"
    kinds = {name: runpy.run_path(str(examples / name))["TSP"] for name in ("tsp.py", "own_move.py")}
    print(f"{CITIES:,} cities, {SECONDS} s once compiled. {describe()}\n")
    table_head("Model", "Moves/s", "Length")
    for name, kind in kinds.items():
        problem = kind(np.random.default_rng(0).random((CITIES, 2)))
        algorithm = jaxperm.Annealing.on_each_core(2**15) if name == "tsp.py" else "default"
        jaxperm.solve(problem, jaxperm.Stop(generations=1), algorithm=algorithm)
        result = jaxperm.solve(problem, jaxperm.Stop(seconds=SECONDS), algorithm=algorithm)
        moves = (result.evaluations - result.history[0].evaluations) * result.configuration["algorithm"][
            "improve_steps"
        ]
        table_row(
            f"`examples/{name}`", f"{moves / result.seconds:,.0f}", f"{result.best.objectives['length']:.2f}"
        )


if __name__ == "__main__":
    main()
