"""Fleets and factories: the gaps of users' models, some cases beside a peer, and the growth with the stops.

python -m experiments.lists FOLDER {gaps,partitioning,projects,peers,growth} [NAME ...]
"""

import argparse
import csv
import json
import statistics
from pathlib import Path
from typing import Any

from experiments import _list_models, _projects
from experiments._machine import describe, in_an_empty_cache, table_head, table_row


def _run(options: argparse.Namespace, name: str, seconds: float, seed: int, *arguments: Any) -> Any:
    return json.loads(
        in_an_empty_cache("-m", "experiments._list_runs", options.folder, name, seconds, seed, *arguments)
    )


def _mean(options: argparse.Namespace, form: str, name: str, seconds: float, *arguments: Any) -> str:
    values = [_run(options, name, seconds, 1 + seed, *arguments) for seed in range(options.seeds)]
    return "infeasible" if None in values else form.format(statistics.fmean(values))


def _cases(options: argparse.Namespace) -> list[dict[str, str]]:
    cases = csv.DictReader((options.folder / "cases.csv").read_text().splitlines())
    return [case for case in cases if any(name in ",".join(case.values()) for name in options.names)]


def _gap_row(options: argparse.Namespace, case: dict[str, str], *forms: str) -> None:
    gaps = (
        _mean(options, "{:.2f}%", "gap", options.seconds, form, *case.values())
        if form == "written" or hasattr(_list_models, case["model"])
        else ""
        for form in forms
    )
    table_row(case["model"], Path(case["path"]).name, *gaps)


def _gaps(options: argparse.Namespace) -> None:
    table_head("Model", "File", "With `evaluate`", "As a `ListProblem`")
    for case in _cases(options):
        _gap_row(options, case, "written", "rewritten")


def _partitioning(options: argparse.Namespace) -> None:
    table_head("Model", "File", "Without set partitioning", "With it")
    for case in _cases(options):
        _gap_row(options, case, "rewritten", "partitioned")


def _project_table(options: argparse.Namespace) -> None:
    solvers = "jaxperm", "NSGA-II", "CP-SAT"
    table_head("Resources that a task needs", "Strength of the limits", *solvers)
    for kind, (share, strength) in enumerate(_projects.KINDS):
        makespans = (_mean(options, "{:.0f}", "project", options.seconds, kind, solver) for solver in solvers)
        table_row(f"{share:.0%}", strength, *makespans)


def _peers(options: argparse.Namespace) -> None:
    table_head("Case", "Seconds", "Measure", "jaxperm", "Peer")
    cases = [
        (
            "A day of 300 stops with pairs, optional stops and two depots",
            "day",
            options.seconds,
            "cost",
            "PyVRP",
        ),
        ("5,000 jobs on 500 machines, with `evaluate`", "jobs", 20, "makespan", "longest first"),
    ]
    for title, name, seconds, measure, peer in cases:
        ours, theirs = (_mean(options, "{:,.1f}", name, seconds, solver) for solver in ("jaxperm", peer))
        table_row(title, f"{seconds:g}", measure, ours, f"{peer}: {theirs}")


def _growth(options: argparse.Namespace) -> None:
    table_head("Stops", "First generation, s", "Moves a second", "Peak MB", "Feasible")
    for stops in (1000, 3000, 10_000):
        first, speed, megabytes, is_feasible = _run(options, "growth", options.seconds, 1, stops)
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
    parser.add_argument("folder", type=Path, help="holds cases.csv, the files and the models")
    parser.add_argument("table", choices=tables)
    parser.add_argument("names", nargs="*", default=[""], help="parts of the rows of cases.csv")
    parser.add_argument("--seconds", type=float, default=30)
    parser.add_argument("--seeds", type=int, default=2, help="the figures are their means")
    options = parser.parse_args()
    print(f"{describe()}\n")
    tables[options.table](options)


if __name__ == "__main__":
    main()
