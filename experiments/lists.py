"""Fleets and factories: the gaps of users' models, some cases beside a peer, and the growth with the stops.

python -m experiments.lists FOLDER {gaps,partitioning,projects,peers,growth} [NAME ...]
"""

import argparse
import statistics
from pathlib import Path
from typing import Any

from experiments import _projects
from experiments._machine import describe, table_head, table_row
from experiments._runs import apart, mean_gap
from experiments.models import by_list
from experiments.public import cases


def _mean(options: argparse.Namespace, form: str, name: str, seconds: float, *arguments: Any) -> str:
    values = [apart(name, seconds, 1 + seed, *arguments) for seed in range(options.seeds)]
    return "infeasible" if None in values else form.format(statistics.fmean(values))


def _gap_rows(options: argparse.Namespace, *forms: str) -> None:
    for case in cases("lists", options.names):
        gaps = (
            mean_gap(case, options.folder, options.seconds, options.seeds, form)
            if form == "written" or hasattr(by_list, case.model)
            else ""
            for form in forms
        )
        table_row(case.model, case.file, *gaps)


def _gaps(options: argparse.Namespace) -> None:
    table_head("Model", "File", "With `evaluate`", "As a `ListProblem`")
    _gap_rows(options, "written", "rewritten")


def _partitioning(options: argparse.Namespace) -> None:
    table_head("Model", "File", "Without set partitioning", "With it")
    _gap_rows(options, "rewritten", "partitioned")


def _project_table(options: argparse.Namespace) -> None:
    solvers = "jaxperm", "CP-SAT"
    table_head("Resources that a task needs", "Strength of the limits", *solvers)
    for kind, (share, strength) in enumerate(_projects.KINDS):
        makespans = (_mean(options, "{:.0f}", "project", options.seconds, kind, solver) for solver in solvers)
        table_row(f"{share:.0%}", strength, *makespans)


def _peers(options: argparse.Namespace) -> None:
    table_head("Case", "Seconds", "Measure", "jaxperm", "Peer")
    day, by_pyvrp = (
        _mean(options, "{:,.0f}", "day", seconds, solver)
        for solver, seconds in (("jaxperm", options.seconds), ("PyVRP", 2 * options.seconds))
    )
    title = "A day of 300 stops with pairs, optional stops and two depots"
    table_row(title, f"{options.seconds:g}", "cost", day, f"PyVRP in {2 * options.seconds:g} s: {by_pyvrp}")
    jobs, by_rule = (_mean(options, "{:,.0f}", "jobs", 20, solver) for solver in ("jaxperm", "longest first"))
    table_row(
        "5,000 jobs on 500 machines, with `evaluate`", 20, "makespan", jobs, f"longest first: {by_rule}"
    )


def _growth(options: argparse.Namespace) -> None:
    table_head("Stops", "First generation, s", "Moves a second", "Peak MB", "Feasible")
    for stops in (1000, 3000, 10_000):
        first, speed, megabytes, is_feasible = apart("growth", options.seconds, 1, stops)
        table_row(
            f"{stops:,}", f"{first:.1f}", f"{speed:,.0f}", f"{megabytes:,.0f}", "yes" if is_feasible else "no"
        )


def main() -> None:
    tables = {
        "gaps": _gaps,
        "partitioning": _partitioning,
        "projects": _project_table,
        "peers": _peers,
        "growth": _growth,
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="holds the public files")
    parser.add_argument("table", choices=tables)
    parser.add_argument("names", nargs="*", help="parts of the names of models or files")
    parser.add_argument("--seconds", type=float, default=30)
    parser.add_argument("--seeds", type=int, default=1, help="the figures are their means")
    options = parser.parse_args()
    print(f"{describe()}\n")
    tables[options.table](options)


if __name__ == "__main__":
    main()
