"""A simulation: the wide form on this CPU, for the generations that an A100 is estimated to make in a minute.

python -m experiments.wide_form DATA CLASSICS [NAME ...], with the `cuda` extra and JAX_PLATFORMS=cpu
"""

import argparse
import dataclasses
import runpy
from collections.abc import Callable
from pathlib import Path
from typing import Any

import jax
from jaxperm.problems.cvrp import CVRP
from jaxperm.problems.firefighter import Firefighter

import jaxperm
from experiments._gpu_step import AsOnAccelerator, estimated
from experiments._machine import describe, table_head, table_row
from experiments._workloads import shaped_for

_SECONDS = 60
_FIRE, _FIREFIGHTERS = "1000_ep0.0075_0_gilbert_2.in", 4


def _cases(data: Path, classics: Path) -> dict[str, Callable[[], jaxperm.Problem]]:
    def own(model: str, name: str) -> Any:
        return runpy.run_path(str(classics / "models.py"))[model](next(classics.rglob(f"{name}.*")))

    return {
        "Leuven1": lambda: CVRP.read(data / "cvrp" / "Leuven1.vrp"),
        "pr1002": lambda: own("TSP", "pr1002"),
        "sko100a": lambda: own("QAP", "sko100a"),
        "fire": lambda: Firefighter.read(next(data.rglob(_FIRE)), _FIREFIGHTERS),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="holds cvrp/ and firefighter/")
    parser.add_argument("classics", type=Path, help="holds models.py and the files that it reads")
    parser.add_argument("names", nargs="*")
    parser.add_argument("--minutes", type=float, default=20, help="the most for each simulation")
    parser.add_argument("--until-level", action="store_true", help="ends each once it equals the CPU default")
    options = parser.parse_args()
    print(f"{describe()}; one seed; no GPU was used\n")
    table_head(
        "Instance",
        "CPU default, 60 s",
        "Wide form",
        "Rows",
        "Generations",
        "Estimated for an A100",
        "Seconds",
    )
    for name, read in _cases(options.data, options.classics).items():
        if options.names and name not in options.names:
            continue
        problem = read()
        narrow = jaxperm.solve(problem, jaxperm.Stop(seconds=_SECONDS), batching="native").front[0, 0].item()
        default: Any = problem.presets()["default"].algorithm
        search = shaped_for(problem, default, AsOnAccelerator(False, tuple(jax.devices()[:1])))
        generations = int(_SECONDS / estimated(search).seconds)
        target = narrow if options.until_level else None
        wide = jaxperm.solve(
            problem,
            jaxperm.Stop(generations=generations, seconds=60 * options.minutes, target=target),
            algorithm=dataclasses.replace(default, sweeps=True),
            batching="vmap",
        )
        sizes = search.algorithm.population, wide.generations, generations, wide.seconds
        table_row(name, *(f"{number:,.0f}" for number in (narrow, wide.front[0, 0], *sizes)))


if __name__ == "__main__":
    main()
