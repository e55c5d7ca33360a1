"""Draws the gap against time beside other solvers, on a user's tour and on vehicle routing."""

import argparse
import runpy
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
from jaxperm.problems.cvrp import CVRP
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import jaxperm
from experiments._machine import describe, table_head, table_row
from experiments._peers import Trace, trace_of

_SECONDS, _MOMENTS = 30, (3, 10, 30)
_COLOURS = {"jaxperm": "C0", "OR-Tools": "C1", "LKH": "C2", "PyVRP": "C4"}


def _traces(problem: jaxperm.Problem, path: Path, *peers: str) -> dict[str, Trace]:
    history = jaxperm.solve(problem, jaxperm.Stop(seconds=_SECONDS), seed=1).history
    ours = [(now.seconds, *now.best.values()) for now in history]
    with ThreadPoolExecutor(len(peers)) as pool:
        theirs = list(pool.map(partial(trace_of, path=path, seconds=_SECONDS), peers))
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
    parser.add_argument("data", type=Path, help="holds cvrp/")
    parser.add_argument("classics", type=Path, help="holds models.py and tsp/")
    parser.add_argument("picture", type=Path)
    options = parser.parse_args()
    print(describe("ortools", "elkai", "pyvrp"), end="\n\n")
    table_head("Instance", "Solver", *(f"After {moment} s" for moment in _MOMENTS))
    figure = Figure(figsize=(10, 3.6), layout="constrained")
    left, right = figure.subplots(1, 2)
    tour, routes = options.classics / "tsp" / "pr1002.tsp", options.data / "cvrp" / "X-n1001-k43.vrp"
    own = runpy.run_path(str(options.classics / "models.py"))["TSP"](tour)
    _show(
        left,
        "A tour of 1,002 cities, from evaluate alone",
        tour.stem,
        259_045,
        _traces(own, tour, "OR-Tools", "LKH"),
    )
    _show(
        right,
        "Vehicle routing, 1,000 customers",
        routes.stem,
        72_355,
        _traces(CVRP.read(routes), routes, "PyVRP"),
    )
    left.set_ylabel("above the best known")
    figure.savefig(options.picture, dpi=100)


if __name__ == "__main__":
    main()
