"""The default presets beside published values, by whole commands with one seed."""

import argparse
import math
import statistics
from pathlib import Path

from jaxperm.problems.evrp import EVRP
from jaxperm.problems.evrp._routes import plan_of

import jaxperm
from experiments._machine import describe, solved, table_head, table_row
from experiments._user_evrp import UserEVRP
from experiments.public import Case, cases

_TABLES = ("carp", "large-carp", "cvrp", "large-cvrp", "evrp", "own-evrp", "maintenance", "rules", "gdb")


def _by_command(case: Case, path: Path, seconds: float) -> float:
    flags = ["--objectives", "cost"] if case.model == "carp" else []
    result = solved(case.model, path, *flags, *case.arguments, "--seconds", seconds)
    return float(result.front[0, 0]) if result.feasible else math.inf


def _as_a_user(path: Path, seconds: float) -> float:
    """The built-in checker has the last word."""
    built_in = EVRP.read(path)
    instance = built_in._instance
    sequence = jaxperm.solve(UserEVRP(instance), jaxperm.Stop(seconds=seconds)).best.sequence
    verdict = built_in.check(plan_of(instance, [instance.depot, *sequence, instance.depot]))
    return verdict.objectives["distance"] if verdict.feasible else math.inf


def _ends_of_fronts(folder: Path, seconds: float | None) -> None:
    bounds = {case.file: case.reference for case in cases("gdb-makespan")}
    hits = []
    for case in cases("gdb-cost"):
        front = solved("carp", case.path(folder), "--seconds", seconds or case.seconds).front
        hits.append(front.min(axis=0) == (case.reference, bounds[case.file]))
    table_head("Files", "At the optimal cost", "At the least makespan")
    table_row(len(hits), *map(sum, zip(*hits, strict=True)))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="holds the public files")
    parser.add_argument("table", choices=_TABLES)
    parser.add_argument("names", nargs="*", help="parts of the names of files")
    parser.add_argument("--seconds", type=float, help="by default each case's own")
    options = parser.parse_args()
    print(describe(), end="\n\n")
    if options.table == "gdb":
        _ends_of_fronts(options.folder, options.seconds)
        return
    table_head("Instance", "Seconds", "jaxperm", "Reference", "Ratio")
    ratios = []
    for case in cases(options.table.removeprefix("own-"), options.names):
        path, seconds = case.path(options.folder), options.seconds or case.seconds
        value = _as_a_user(path, seconds) if options.table == "own-evrp" else _by_command(case, path, seconds)
        ratios.append(value / case.reference)
        costs = (f"{cost:,.2f}".removesuffix(".00") for cost in (value, case.reference))
        table_row(case.name, f"{seconds:g}", *costs, f"{ratios[-1]:.4f}")
    if len(ratios) > 1:
        table_row("mean", "", "", "", f"{statistics.fmean(ratios):.4f}")


if __name__ == "__main__":
    main()
