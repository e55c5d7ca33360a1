"""Writes the workbooks of the worked examples, from random numbers. The morning's plan takes a minute.

python -m experiments.example_data
"""

import datetime
import runpy
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import jaxperm

EXAMPLES = Path(__file__).parents[1] / "examples"
_PAIRS, _OPTIONAL = 20, 30
# The capacity, and the costs for a day and for a km, in euros.
_VANS = {"small": (90, 80, 0.4), "large": (180, 120, 0.8)}


def _clock(hours: Any) -> list[datetime.time]:
    return [datetime.time(int(one), round(one % 1 * 60)) for one in np.atleast_1d(hours)]


def _orders(rng: np.random.Generator, first: int, count: int) -> Any:
    towns = np.random.default_rng(0).uniform(5, 35, (8, 2))
    in_a_town = towns[rng.integers(len(towns), size=count)] + rng.normal(0, 2, (count, 2))
    points = np.where(rng.random((count, 1)) < 0.6, in_a_town, rng.uniform(0, 40, (count, 2))).round(2)
    opens = rng.integers(8, 15, count)
    windows = np.where(rng.random(count) < 0.3, [[8], [17]], [opens, opens + rng.integers(1, 4, count)])
    columns = {
        "x": points[:, 0],
        "y": points[:, 1],
        "opens": _clock(windows[0]),
        "closes": _clock(windows[1]),
    }
    amounts = {"service": rng.integers(5, 13, count), "demand": rng.integers(1, 12, count)}
    return pd.DataFrame(columns | amounts, pd.RangeIndex(first, first + count, name="order"))


def day() -> dict[str, Any]:
    rng = np.random.default_rng(1)
    orders = _orders(rng, 0, 300).reindex(
        columns=["x", "y", "opens", "closes", "service", "demand", "collects", "goes_to", "prize"]
    )
    pickups, drops = np.arange(2 * _PAIRS).reshape(-1, 2).T
    orders.loc[pickups, ["opens", "closes"]], orders.loc[drops, ["opens", "closes"]] = (
        _clock([8, 13]),
        _clock([9, 17]),
    )
    orders.loc[pickups, "collects"] = orders.demand[pickups]
    orders.loc[drops, "collects"] = -orders.demand[pickups].to_numpy()
    orders.loc[pickups, "goes_to"], orders.loc[: 2 * _PAIRS - 1, "demand"] = drops, 0
    orders.loc[orders.index[-_OPTIONAL:], "prize"] = rng.integers(2, 15, _OPTIONAL)
    hours = {"opens": _clock([7, 7]), "closes": _clock([18, 18])}
    depots = pd.DataFrame({"x": [12, 29], "y": [14, 26], **hours}, pd.Index(["west", "east"], name="depot"))
    vans = pd.DataFrame(
        [
            (f"{depot} {kind} {number}", depot, *figures, *_clock(11.5), 30)
            for depot in depots.index
            for kind, figures in _VANS.items()
            for number in range(1, 7)
        ],
        columns=["van", "depot", "capacity", "fixed_cost", "km_cost", "break_from", "break_minutes"],
    )
    return {"orders": orders, "depots": depots, "vans": vans.set_index("van")}


def noon() -> dict[str, Any]:
    morning = runpy.run_path(str(EXAMPLES / "delivery_day.py"))["read"](EXAMPLES / "delivery_day.xlsx")
    plan = jaxperm.solve(morning, jaxperm.Stop(seconds=60)).frame()
    orders = _orders(np.random.default_rng(2), 300, 5).assign(opens=_clock([13] * 5), closes=_clock([17] * 5))
    return {"orders": orders, "plan": plan[["list", "position", "node"]].set_index("list")}


def week() -> dict[str, Any]:
    rng, count, machines, families = np.random.default_rng(0), 120, 8, list("ABCDEFGHIJ")
    names = pd.Index([f"J{number}" for number in range(1, count + 1)], name="job")
    minutes = (rng.integers(60, 420, (count, 1)) * rng.uniform(0.7, 1.4, (count, machines))).astype(int)
    is_able = rng.random((count, machines)) < 0.4
    is_able[np.arange(count), rng.integers(machines, size=count)] = True
    setups, release = rng.integers(30, 150, (len(families),) * 2), rng.integers(0, 2400, count)
    np.fill_diagonal(setups, 5)
    jobs = {
        "family": rng.choice(families, count),
        "release": release,
        "due": release + rng.integers(400, 1800, count),
    }
    return {
        "jobs": pd.DataFrame(jobs | {"weight": rng.integers(1, 6, count)}, names),
        "minutes": pd.DataFrame(minutes, names, [f"M{at}" for at in range(1, machines + 1)]).where(is_able),
        "setups": pd.DataFrame(setups, pd.Index(families, name="from"), families),
    }


if __name__ == "__main__":
    for name, sheets_of in (("delivery_day", day), ("factory_week", week), ("noon", noon)):
        sheets = sheets_of()
        with pd.ExcelWriter(EXAMPLES / f"{name}.xlsx") as book:
            for title, table in sheets.items():
                table.to_excel(book, sheet_name=title)
