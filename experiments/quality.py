"""The default presets beside published values, by whole commands with one seed."""

import argparse
import math
import statistics
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from jaxperm.problems.evrp import EVRP
from jaxperm.problems.evrp._routes import plan_of

import jaxperm
from experiments._machine import describe, solved, table_head, table_row
from experiments._references import reference_values
from experiments._user_evrp import UserEVRP

_FLAGS = {"carp": ("--objectives", "cost")}
# The problem, the objective, and how the reference's source starts.
_SETS = {
    "carp": ("carp", "cost", "HGS-CARP 60"),
    "large-carp": ("carp", "cost", "MADCoM"),
    "cvrp": ("cvrp", "distance", "best known"),
    "evrp": ("evrp", "distance", "competition best"),
    "own-evrp": ("evrp", "distance", "competition best"),
    "maintenance": ("maintenance", "risk", "best known"),
}
# Golden_9's is the value in its file, and the others are the best known.
_WITH_RULES = {
    "Lpr-a-01.txt": 13484, "Lpr-a-03.txt": 76115, "Lpr-b-04.txt": 127038,
    "CMT1.vrp": 524.61, "CMT6.vrp": 555.43, "Golden_9.vrp": 585.43,
}  # fmt: skip


class _Case(NamedTuple):
    path: Path
    reference: float
    value: Callable[[Path, float], float]


def _by_command(problem: str, flags: Any, path: Path, seconds: float) -> float:
    result = solved(problem, path, *flags, "--seconds", seconds)
    return float(result.front[0, 0]) if result.feasible else math.inf


def _as_a_user(path: Path, seconds: float) -> float:
    """The built-in checker has the last word."""
    built_in = EVRP.read(path)
    instance = built_in._instance
    sequence = jaxperm.solve(UserEVRP(instance), jaxperm.Stop(seconds=seconds)).best.sequence
    verdict = built_in.check(plan_of(instance, [instance.depot, *sequence, instance.depot]))
    return verdict.objectives["distance"] if verdict.feasible else math.inf


def _cases(folder: Path, name: str) -> Iterator[_Case]:
    if name == "rules":
        for file, reference in _WITH_RULES.items():
            command = ("cvrp", ("--rounding", "none")) if file.endswith(".vrp") else ("carp", _FLAGS["carp"])
            yield _Case(next(folder.rglob(file)), reference, partial(_by_command, *command))
        return
    problem, objective, wanted = _SETS[name]
    value = _as_a_user if name == "own-evrp" else partial(_by_command, problem, _FLAGS.get(problem, ()))
    for path, reference, source in reference_values(folder, problem, objective):
        if source.startswith(wanted):
            yield _Case(path, reference, value)


def _ends_of_fronts(folder: Path, seconds: float) -> None:
    bounds = {path: value for path, value, _ in reference_values(folder, "carp", "makespan")}
    optima = {path: value for path, value, _ in reference_values(folder, "carp", "cost") if path in bounds}
    hits = [
        solved("carp", path, "--seconds", seconds).front.min(axis=0) == (optimum, bounds[path])
        for path, optimum in optima.items()
    ]
    table_head("Files", "At the optimal cost", "At the least makespan")
    table_row(len(hits), *map(sum, zip(*hits, strict=True)))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="holds reference.csv, or for `rules` the six files")
    parser.add_argument("set", choices=[*_SETS, "rules", "gdb"])
    parser.add_argument("--seconds", type=float, default=60)
    parser.add_argument("--instances", nargs="+", default=[""], help="how their names start")
    options = parser.parse_args()
    print(describe(), end="\n\n")
    if options.set == "gdb":
        _ends_of_fronts(options.folder, options.seconds)
        return
    table_head("Instance", "jaxperm", "Reference", "Ratio")
    ratios = []
    for path, reference, run in _cases(options.folder, options.set):
        if path.stem.startswith(tuple(options.instances)):
            value = run(path, options.seconds)
            ratios.append(value / reference)
            costs = (f"{cost:,.2f}".removesuffix(".00") for cost in (value, reference))
            table_row(path.stem, *costs, f"{ratios[-1]:.4f}")
    table_row("mean", "", "", f"{statistics.fmean(ratios):.4f}")


if __name__ == "__main__":
    main()
