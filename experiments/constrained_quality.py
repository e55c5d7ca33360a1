"""Electric routing and grid maintenance against published values, with one seed."""

import argparse
import math
import statistics
from collections.abc import Callable
from pathlib import Path

from jaxperm.problems.evrp import EVRP
from jaxperm.problems.evrp._routes import plan_of

import jaxperm
from experiments._machine import describe, solved
from experiments._references import reference_values
from experiments._user_evrp import UserEVRP

_OBJECTIVES = {"evrp": "distance", "maintenance": "risk"}
_BEST = {"evrp": "competition best", "maintenance": "best known"}


def _by_command(problem: str, preset: str) -> Callable[[Path, float], float]:
    def value(path: Path, seconds: float) -> float:
        result = solved(problem, path, "--preset", preset, "--seconds", seconds)
        return float(result.front[0, 0]) if result.feasible else math.inf

    return value


def _as_a_user(path: Path, seconds: float) -> float:
    """Leaves three seconds for imports and reading. The built-in checker has the last word."""
    built_in = EVRP.read(path)
    instance = built_in._instance
    sequence = jaxperm.solve(UserEVRP(instance), jaxperm.Stop(seconds=seconds - 3)).best.sequence
    verdict = built_in.check(plan_of(instance, [instance.depot, *sequence, instance.depot]))
    return verdict.objectives["distance"] if verdict.feasible else math.inf


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="holds evrp/, maintenance/ and reference.csv")
    parser.add_argument("problem", choices=list(_OBJECTIVES))
    parser.add_argument("solver", choices=["default", "paper", "generic"], help="generic is for evrp alone")
    parser.add_argument("--seconds", type=float, default=60)
    parser.add_argument("--instances", nargs="+", default=[""], help="how their names start")
    options = parser.parse_args()
    run = _as_a_user if options.solver == "generic" else _by_command(options.problem, options.solver)
    wanted = _BEST[options.problem] if options.solver == "default" else "GMS-CO 60 s"
    print(f"{describe()}\n\n| Instance | jaxperm | {wanted} | Gap |\n| --- | --- | --- | --- |")
    gaps = []
    for path, reference, source in reference_values(
        options.folder, options.problem, _OBJECTIVES[options.problem]
    ):
        if source == wanted and math.isfinite(reference) and path.stem.startswith(tuple(options.instances)):
            value = run(path, options.seconds)
            gaps.append(value / reference - 1)
            print(f"| {path.stem} | {value:,.4f} | {reference:,} | {gaps[-1]:+.4%} |", flush=True)
    print(f"mean gap {statistics.mean(gaps):+.3%}")


if __name__ == "__main__":
    main()
