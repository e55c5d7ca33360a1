"""Draws the gap against time beside other solvers, on a user's tour and on vehicle routing."""

import argparse
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from jaxperm.problems.cvrp import CVRP
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import jaxperm
from experiments._machine import describe, table_head, table_row
from experiments._peers import Trace, trace_of
from experiments.models.classics import TSP
from experiments.public import cases

_SECONDS, _MOMENTS = 30, (3, 10, 30)
_COLOURS = {"jaxperm": "C0", "OR-Tools": "C1", "LKH": "C2", "PyVRP": "C4"}


def _traces(problem: jaxperm.Problem, path: Path, best: float, *peers: str) -> dict[str, Trace]:
    history = jaxperm.solve(problem, jaxperm.Stop(seconds=_SECONDS), seed=1).history
    ours = [(now.seconds, *now.best.values()) for now in history]
    with ThreadPoolExecutor(len(peers)) as pool:
        theirs = list(pool.map(partial(trace_of, path=path, seconds=_SECONDS, best=best), peers))
    return dict(zip(("jaxperm", *peers), (ours, *theirs), strict=True))  # type: ignore[arg-type]


def _show(ax: Axes, title: str, name: str, best: float, traces: dict[str, Trace]) -> None:
    for solver, trace in traces.items():
        seconds, costs = np.reshape([*trace, *((_SECONDS, cost) for _, cost in trace[-1:])], (-1, 2)).T
        gaps = 100 * (costs / best - 1)
        style = "--" if solver == "LKH" else "-"
        ax.step(
            seconds,
            gaps,
            style,
            where="post",
            color=_COLOURS[solver],
            marker="o",
            markevery=[0],
            label=solver,
        )
        reached = (gaps[seconds <= moment] for moment in _MOMENTS)
        table_row(name, solver, *(f"{own.min():.2f}%" if own.size else "no plan" for own in reached))
    ax.set_yscale("symlog", linthresh=1)
    ax.set_yticks(ticks := [0, 0.5, 1, 2, 5, 10, 20], [f"{tick:g}%" for tick in ticks])
    ax.set(title=title, xlabel="seconds, compiling included", xlim=(0, _SECONDS), ylim=(-0.1, 30))
    ax.grid(alpha=0.3)
    ax.legend()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="holds the public files")
    parser.add_argument("picture", type=Path)
    options = parser.parse_args()
    print(describe("ortools", "elkai", "pyvrp"), end="\n\n")
    table_head("Instance", "Solver", *(f"After {moment} s" for moment in _MOMENTS))
    figure = Figure(figsize=(10, 3.6), layout="constrained")
    left, right = figure.subplots(1, 2)
    (tour,), (routes,) = cases("classics", ["pr1002"]), cases("cvrp", ["X-n1001"])
    panels: list[Any] = [
        (left, "A tour of 1,002 cities, from evaluate alone", tour, TSP, ["OR-Tools", "LKH"]),
        (right, "Vehicle routing, 1,000 customers", routes, CVRP.read, ["PyVRP"]),
    ]
    for ax, title, case, read, peers in panels:
        path = case.path(options.folder)
        _show(ax, title, case.name, case.reference, _traces(read(path), path, case.reference, *peers))
    left.set_ylabel("above the best known")
    figure.savefig(options.picture, dpi=100)


if __name__ == "__main__":
    main()
