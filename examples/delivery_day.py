"""A delivery day with windows, two depots, mixed vans, pairs, optional orders and a break for each driver.

python examples/delivery_day.py [FILE] [SECONDS]

FILE is a workbook like delivery_day.xlsx. With the package vrplib, it may be one of Solomon's files (.txt)
or of PyVRP's (.vrp). The script writes day_plan.xlsx and day_plan.png.
"""

import sys
from pathlib import Path

import jax.numpy as jnp
import numpy as np
import pandas as pd
from matplotlib import pyplot
from scipy.spatial.distance import cdist

import jaxperm
import jaxperm.plot

WORKBOOK = Path(__file__).with_suffix(".xlsx")
# Of a road, for each km as the crow flies.
KM, MINUTES = 1.3, 1.95


class Day(jaxperm.ListProblem):
    objectives, constraints = {"cost": "min"}, ["late", "overload"]

    def __init__(self, orders, depots, vans, km, minutes):
        """`km` and `minutes` go between all places: the orders, and then the depots."""
        places = pd.concat([orders, depots])
        self.km, self.minutes, self.coordinates = km, minutes, places[["x", "y"]].to_numpy(float)
        self.places = arrays(places, "opens", "closes", "service", "demand", "collects", "prize", "known")
        self.vans = arrays(vans, "capacity", "fixed_cost", "km_cost", "break_from", "break_minutes")
        self.depots = places.index.get_indexer(vans.depot)
        space = jaxperm.Space.bounded(1 * orders.prize.isna(), [1] * len(orders), labels=orders.index)
        self.space = space.in_lists(vans.index).with_pairs(orders.goes_to.dropna().items())

    def start(self, van):
        times = dict.fromkeys(["sets_off", "start", "end"], self.places["opens"][self.depots[van]])
        return {"place": self.depots[van], **times, "has_rested": False, "collected": 0, "peak_load": 0}

    def visit(self, van, state, stop):
        here, place = state["place"], {name: column[stop] for name, column in self.places.items()}
        rests = ~state["has_rested"] & (state["end"] >= self.vans["break_from"][van])
        is_free = jnp.maximum(state["end"] + rests * self.vans["break_minutes"][van], place["known"])
        start = jnp.maximum(is_free + self.minutes[here, stop], place["opens"])
        state |= {"place": stop, "sets_off": start - self.minutes[here, stop], "start": start}
        state |= {"end": start + place["service"], "has_rested": state["has_rested"] | rests}
        state["collected"] += place["collects"]
        # A demand is aboard from the depot on, so it raises every load before its stop.
        state["peak_load"] = jnp.maximum(state["peak_load"] + place["demand"], state["collected"])
        cost = self.vans["km_cost"][van] * self.km[here, stop]
        return state, {"cost": cost, "late": start - place["closes"]}

    def finish(self, van, state):
        state, scores = self.visit(van, state, self.depots[van])
        scores["cost"] += self.vans["fixed_cost"][van]
        return scores | {"overload": state["peak_load"] - self.vans["capacity"][van]}

    def leave_out(self, stop):
        return {"cost": self.places["prize"][stop]}


def arrays(table, *names):
    """An empty cell, or a column that is not there, counts as 0."""
    return {name: column.to_numpy(float) for name, column in table.reindex(columns=names).fillna(0).items()}


def read_sheet(path, name):
    """Times of day become minutes."""
    table = pd.read_excel(path, name, index_col=0)
    for column in table.columns.intersection(["opens", "closes", "break_from"]):
        clocks = table[column].astype(str).str.replace(r"^(\d+:\d+)$", r"\1:00", regex=True)
        table[column] = pd.to_timedelta(clocks) / pd.Timedelta(minutes=1)
    return table


def day_of(orders, depots, vans):
    points = pd.concat([orders, depots])[["x", "y"]].to_numpy(float)
    straight = cdist(points, points)
    return Day(orders, depots, vans, KM * straight, np.ceil(MINUTES * straight))


def read(path):
    path = Path(path)
    if path.suffix != ".xlsx":
        return read_benchmark(path)
    return day_of(*(read_sheet(path, name) for name in ("orders", "depots", "vans")))


def read_benchmark(path):
    """Places are numbered from 0, as in the field's solution files. Distances are not rounded."""
    import vrplib

    data = vrplib.read_instance(path, "solomon" if path.suffix == ".txt" else "vrplib")
    distances, homes = data.pop("edge_weight"), data.pop("depot", [0])
    windows = data.pop("time_window", np.array([[0, 2 * distances.max(axis=1).sum()]]))
    places = pd.DataFrame(data.pop("node_coord"), columns=["x", "y"])
    places[["opens", "closes"]] = np.broadcast_to(windows, places.shape)
    places = places.assign(demand=data.pop("demand"), service=data.pop("service_time", 0), goes_to=None)
    places["prize"] = data.pop("prize", 0)
    places["prize"] = places.prize.where(places.prize > 0)
    vans = pd.DataFrame(index=range(data.pop("vehicles", len(places)))).assign(
        depot=data.pop("vehicles_depot", homes[0] + 1) - 1,
        capacity=data.pop("capacity"),
        fixed_cost=data.pop("vehicles_fixed_cost", 0),
        km_cost=data.pop("vehicles_unit_distance_cost", 1),
    )
    if rules := set(data) - {
        "name",
        "comment",
        "type",
        "dimension",
        "edge_weight_type",
        "edge_weight_format",
    }:
        raise jaxperm.InputError(f"{path}: this model knows nothing of {', '.join(sorted(rules))}")
    orders, depots = places.drop(homes), places.loc[homes].assign(service=0)
    distances = distances[np.ix_(*[[*orders.index, *depots.index]] * 2)]
    return Day(orders, depots, vans, distances, distances)


def draw(day, plan, path, has_a_clock=True):
    figure, (left, right) = pyplot.subplots(1, 2, figsize=(18, 8), width_ratios=[2, 3], layout="constrained")
    jaxperm.plot.solution(day, plan, ax=left)
    jaxperm.plot.gantt(day, plan, ax=right)
    if has_a_clock:
        right.set_xticks(range(7 * 60, 19 * 60, 60), [f"{hour}:00" for hour in range(7, 19)])
    figure.savefig(path, dpi=110)
    pyplot.close(figure)


def main(path=WORKBOOK, seconds=40):
    day = read(path)
    found = jaxperm.solve(day, jaxperm.Stop(seconds=float(seconds)))
    plan = found.explain()
    print(plan, plan.lists.query("stops > 0"), plan.unplaced[["node", "reason"]].to_string(), sep="\n\n")
    plan.save("day_plan.xlsx")
    draw(day, found, "day_plan.png", has_a_clock=Path(path).suffix == ".xlsx")
    return found


if __name__ == "__main__":
    main(*sys.argv[1:])
