"""The worked examples as a planner meets them: a mistyped window, noon, ranks, and a limit on minutes.

python -m experiments.planning {typo,noon,ranked,minutes}
"""

import argparse
import importlib
import statistics
import sys
import time
from pathlib import Path
from typing import Any

import jax
import networkx
import numpy as np
import pandas as pd
from jaxperm.problems.carp import CARP

from experiments._machine import describe, table_head, table_row
from jaxperm import Stop, explain, replan, solve

EXAMPLES = Path(__file__).parents[1] / "examples"
_MISTYPED, _BIG = 137, 10_000


def _sheets(day: Any) -> list[Any]:
    return [day.read_sheet(day.WORKBOOK, name) for name in ("orders", "depots", "vans")]


def _typo(day: Any, seconds: float, seeds: range) -> None:
    (orders, *others), costs = _sheets(day), {}
    solve(day.day_of(orders, *others), Stop(seconds=0))
    table_head("Stop 137", "Cost with each seed", "Mean", "Against the first row", "Stops named")
    for title, window in (
        ("as it should be", {}),
        ("closes at 3:00", {"closes": 180}),
        ("is open from 2:00 to 3:00", {"opens": 120, "closes": 180}),
    ):
        own = orders.copy()
        for column, minutes in window.items():
            own.loc[_MISTYPED, column] = minutes
        results = [solve(day.day_of(own, *others), Stop(seconds=seconds), seed=seed) for seed in seeds]
        each = [result.best.objectives["cost"] for result in results]
        named = {
            fault.partition(" at ")[2].partition(",")[0] or fault
            for result in results
            for fault in result.best.faults
        }
        costs[title] = statistics.fmean(each)
        rise = costs[title] / next(iter(costs.values())) - 1
        table_row(
            title,
            ", ".join(f"{cost:,.0f}" for cost in each),
            f"{costs[title]:,.0f}",
            f"{rise:+.1%}",
            ", ".join(sorted(named)),
        )


def _noon(day: Any, seconds: float, seeds: range) -> None:
    (orders, *others), news, compiled = _sheets(day), EXAMPLES / "noon.xlsx", list[str]()
    jax.monitoring.register_event_duration_secs_listener(
        lambda event, *_, **__: compiled.append(event) if "backend_compile" in event else None
    )
    morning, plan = day.day_of(orders, *others), pd.read_excel(news, "plan")
    stops, more = explain(morning, plan).stops, day.read_sheet(news, "orders")
    table_head(
        "Call", "Orders", "Pinned", "Seconds", "Compiled", "Points", "Cost if no stop moves", "Least cost"
    )
    for call, (hour, count, limit) in enumerate([(0, 0, 0), (12, 5, 2.2), (10, 3, 2.2), (12, 5, seconds)], 1):
        begun, own = stops.node[stops.sets_off < 60 * hour], pd.concat([orders, more[:count]])
        later = day.day_of(own.assign(known=60 * hour * ~own.index.isin(begun)), *others)
        start, before = time.perf_counter(), len(compiled)
        front = replan(
            later, plan, Stop(seconds=limit), pin_starts=begun, moved="objective", seed=seeds[0]
        ).front
        costs = (f"{cost:,.0f}" for cost in (front[front[:, 1] == 0, 0].item(), front[0, 0]))
        table_row(
            call,
            len(own),
            len(begun),
            f"{time.perf_counter() - start:.2f}",
            len(compiled) - before,
            len(front),
            *costs,
        )


def _ranked(day: Any, seconds: float, seeds: range) -> None:
    class Counted(day.Day):
        objectives = {"vans": "min", "cost": "min"}

        def finish(self, van: Any, state: Any) -> Any:
            return super().finish(van, state) | {"vans": 1}

    orders, depots, vans = _sheets(day)
    orders, usual = orders.assign(prize=None), day.day_of(orders, depots, vans)
    free, dear = (
        Counted(orders, depots, vans.assign(fixed_cost=cost), usual.km, usual.minutes) for cost in (0, _BIG)
    )
    week = importlib.import_module("factory_week")
    week = week.read(week.WORKBOOK)
    table_head("Problem", "Objectives", "With each seed")
    for title, way, problem, constant in (
        ("the day, with no fixed costs", "vans, then cost", free.optimising("vans", "cost", ranked=True), 0),
        ("", f"cost with {_BIG:,} for each van", dear.optimising("cost"), _BIG),
        ("the week", "tardiness, then setups", week, 0),
        ("", "tardiness alone", week.optimising("tardiness"), 0),
    ):
        solve(problem, Stop(seconds=0))
        points = (solve(problem, Stop(seconds=seconds), seed=seed).best.objectives.values() for seed in seeds)
        table_row(
            title,
            way,
            "; ".join(f"{first:,} and {second - constant * first:,.0f}" for first, second in points),
        )


def _minutes(day: Any, seconds: float, seeds: range) -> None:
    rng, streets = (
        np.random.default_rng(0),
        pd.DataFrame(networkx.grid_2d_graph(26, 26).edges, columns=["from", "to"]),
    )
    streets = streets.map("{0[0]}-{0[1]}".format).assign(cost=rng.integers(150, 400, len(streets)))
    streets = streets.assign(
        demand=streets.cost // 8 * (rng.random(len(streets)) < 0.5), minutes=streets.cost / 500
    )
    table_head(f"{np.count_nonzero(streets.demand)} streets to serve", "Cost with each seed")
    for title, limit in (("without a limit", None), ("with a limit on the minutes", 1000)):
        own = streets if limit else streets.drop(columns="minutes")
        town = CARP(own, "2-4", 4000, max_minutes=limit).optimising("cost")
        costs = (
            solve(town, Stop(seconds=1.5 * seconds), seed=seed).best.objectives["cost"] for seed in seeds
        )
        table_row(title, ", ".join(f"{cost:,}" for cost in costs))


def main() -> None:
    tables = {"typo": _typo, "noon": _noon, "ranked": _ranked, "minutes": _minutes}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("table", choices=tables)
    parser.add_argument("--seconds", type=float, default=20)
    parser.add_argument("--seeds", type=int, default=3)
    options = parser.parse_args()
    sys.path.append(str(EXAMPLES))
    print(f"{describe()}\n")
    tables[options.table](
        importlib.import_module("delivery_day"), options.seconds, range(1, options.seeds + 1)
    )


if __name__ == "__main__":
    main()
