"""Fleets as a user writes them: `evaluate` and nothing else. Each reader takes a path.

Customer i is node i, and the depots come last in every table, so that padding (-1) stands for a depot.
"""

import re
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Int

from jaxperm import Problem, Space


def read_vrplib(path: Path) -> Any:
    """Settings by name, and each section as rows without their first column."""
    text = path.read_text()
    fields = dict(re.findall(r"^([A-Z_]+)\s*:\s*(.*?)\s*$", text, re.M))
    for name, body in re.findall(r"^([A-Z_]+)_SECTION\s*\n([^A-Z]*)", text, re.M):
        fields[name] = [[float(word) for word in line.split()[1:]] for line in body.strip().splitlines()]
    return fields


def depots_last(rows: Any, depots: int = 1) -> Any:
    return np.roll(np.array(rows), -depots, axis=0).squeeze()


def distances(points: Any) -> Any:
    return np.linalg.norm(points[:, None] - points[None], axis=-1)


class TimeWindowFleet(Problem):
    """Times and distances are in tenths, rounded down, as in the DIMACS challenge."""

    objectives, constraints = {"distance": "min"}, ["late", "overload"]

    def __init__(self, path: Path) -> None:
        data = read_vrplib(path)
        self.travel = (10 * distances(depots_last(data["NODE_COORD"]))).astype(int)
        self.opens, self.closes = 10 * depots_last(data["TIME_WINDOW"]).T.astype(int)
        self.demands, self.capacity = depots_last(data["DEMAND"]).astype(int), int(data["CAPACITY"])
        self.service = np.append(np.full(len(self.demands) - 1, 10 * int(data["SERVICE_TIME"])), 0)
        self.space = Space.permutation(len(self.demands) - 1).in_lists(int(data["VEHICLES"]))

    def route(self, customers: Any) -> Any:
        def visit(state: Any, stop: Any) -> Any:
            here, time = state
            start = jnp.maximum(time + self.travel[here, stop], self.opens[stop])
            return (stop, start + self.service[stop]), (self.travel[here, stop], start - self.closes[stop])

        stops = jnp.append(customers, -1)
        legs, late = lax.scan(visit, (stops[-1], 0), stops)[1]
        return (
            legs.sum(),
            jnp.maximum(late, 0).sum(),
            jnp.maximum(self.demands[stops].sum() - self.capacity, 0),
        )

    def evaluate(self, sequence: Int[Array, "n"]) -> Any:
        return tuple(scores.sum() for scores in jax.vmap(self.route)(self.space.split(sequence)))


class FlatTimeWindowFleet(TimeWindowFleet):
    """The same problem in one scan along the whole sequence, whose separator stands for the depot."""

    def evaluate(self, sequence: Int[Array, "n"]) -> Any:
        depot = len(self.demands) - 1
        stops = jnp.append(sequence, depot)
        legs = self.travel[jnp.roll(stops, 1), stops]

        def visit(vehicle: Any, step: Any) -> Any:
            (time, load), (stop, leg) = vehicle, step
            time, load = jnp.maximum(time + leg, self.opens[stop]), load + self.demands[stop]
            goes_on = stop != depot
            state = (time + self.service[stop]) * goes_on, load * goes_on
            return state, (time - self.closes[stop], (load - self.capacity) * ~goes_on)

        late, overload = lax.scan(visit, (0, 0), (stops, legs))[1]
        return legs.sum(), jnp.maximum(late, 0).sum(), jnp.maximum(overload, 0).sum()


class PrizeFleet(TimeWindowFleet):
    """Every customer is optional, and one that is left out costs its prize."""

    objectives = {"cost": "min"}

    def __init__(self, path: Path) -> None:
        super().__init__(path)
        self.prizes, customers = (
            10 * depots_last(read_vrplib(path)["PRIZE"]).astype(int),
            len(self.demands) - 1,
        )
        self.space = Space.bounded([0] * customers, [1] * customers).in_lists(self.space.lists)

    def evaluate(self, sequence: Int[Array, "n"]) -> Any:
        distance, late, overload = super().evaluate(sequence)
        return distance + self.prizes.sum() - self.prizes[sequence].sum(), late, overload


class MixedFleet(Problem):
    """Each vehicle has a capacity, a cost of being used, and a cost for each unit of distance."""

    objectives, constraints = {"cost": "min"}, ["overload"]

    def __init__(self, path: Path) -> None:
        data = read_vrplib(path)
        self.distances, self.demands = (
            distances(depots_last(data["NODE_COORD"])),
            depots_last(data["DEMAND"]).astype(int),
        )
        self.capacities = np.ravel(data["CAPACITY"]).astype(int)
        self.fixed = np.ravel(data.get("VEHICLES_FIXED_COST", 0 * self.capacities)) / 100
        self.rates = np.ravel(data["VEHICLES_UNIT_DISTANCE_COST"]) / 100
        self.space = Space.permutation(len(self.demands) - 1).in_lists(len(self.capacities))

    def evaluate(self, sequence: Int[Array, "n"]) -> Any:
        routes = self.space.split(sequence)
        stops = jnp.pad(routes, ((0, 0), (1, 1)), constant_values=-1)
        lengths = self.distances[stops[:, :-1], stops[:, 1:]].sum(axis=1)
        cost = self.rates * lengths + self.fixed * (routes[:, 0] >= 0)
        return cost.sum(), jnp.maximum(self.demands[routes].sum(axis=1) - self.capacities, 0).sum()


class Couriers(Problem):
    """One vehicle picks each load up and later delivers it. The fleet is the least that is known to do."""

    objectives, constraints = {"distance": "min"}, ["late", "overload", "unpaired"]

    def __init__(self, path: Path, vehicles: str) -> None:
        rows = depots_last(np.loadtxt(path, skiprows=1))
        self.capacity, self.travel = int(path.read_text().split()[1]), distances(rows[:, 1:3])
        self.loads, (self.opens, self.closes, self.service) = rows[:, 3].astype(int), rows[:, 4:7].T
        (self.pickups,) = np.nonzero(rows[:, 8])
        self.deliveries = rows[self.pickups, 8].astype(int) - 1
        self.space = Space.permutation(len(rows) - 1).in_lists(int(vehicles))

    def evaluate(self, sequence: Int[Array, "n"]) -> Any:
        depot = len(self.loads) - 1
        stops = jnp.append(sequence, depot)
        legs = self.travel[jnp.roll(stops, 1), stops]

        def visit(vehicle: Any, step: Any) -> Any:
            (time, load), (stop, leg) = vehicle, step
            time, load = jnp.maximum(time + leg, self.opens[stop]), load + self.loads[stop]
            goes_on = stop != depot
            state = (time + self.service[stop]) * goes_on, load * goes_on
            return state, (time - self.closes[stop], load - self.capacity)

        late, overload = lax.scan(visit, (0.0, 0), (stops, legs))[1]
        place = jnp.zeros(depot + 1, int).at[stops].set(jnp.arange(len(stops)))
        vehicle = jnp.cumsum(stops == depot)[place]
        apart = vehicle[self.pickups] != vehicle[self.deliveries]
        unpaired = apart | (place[self.pickups] > place[self.deliveries])
        return legs.sum(), jnp.maximum(late, 0).sum(), jnp.maximum(overload, 0).sum(), unpaired.sum()


class FairTours(Problem):
    """The longest of several round trips from the first city."""

    objectives = {"longest": "min"}

    def __init__(self, path: Path, salesmen: str) -> None:
        rows = re.findall(r"^\s*\d+\s+([-\d.e+]+)\s+([-\d.e+]+)\s*$", path.read_text(), re.M)
        self.distances = distances(depots_last(np.array(rows, float)))
        self.space = Space.permutation(len(rows) - 1).in_lists(int(salesmen))

    def evaluate(self, sequence: Int[Array, "n"]) -> Any:
        stops = jnp.pad(self.space.split(sequence), ((0, 0), (1, 1)), constant_values=-1)
        return self.distances[stops[:, :-1], stops[:, 1:]].sum(axis=1).max()
