"""Fleets and factories as a `ListProblem`. Each takes its data from the model that read or made it."""

from typing import TYPE_CHECKING, Any

import jax.numpy as jnp

from jaxperm import ListProblem, Space

DEPOT = -1


class Rewritten(ListProblem):
    def __init__(self, model: Any) -> None:
        vars(self).update(vars(model))

    if TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any: ...


class TimeWindowFleet(Rewritten):
    objectives, constraints = {"distance": "min"}, ["late", "overload"]

    def start(self, van: Any) -> Any:
        return DEPOT, 0, 0

    def visit(self, van: Any, state: Any, stop: Any) -> Any:
        here, time, load = state
        start = jnp.maximum(time + self.travel[here, stop], self.opens[stop])
        scores = {"distance": self.travel[here, stop], "late": start - self.closes[stop]}
        return (stop, start + self.service[stop], load + self.demands[stop]), scores

    def finish(self, van: Any, state: Any) -> Any:
        (_, _, load), scores = self.visit(van, state, DEPOT)
        return scores | {"overload": load - self.capacity}


class PrizeFleet(TimeWindowFleet):
    def leave_out(self, stop: Any) -> Any:
        return {"distance": self.prizes[stop]}


class MixedFleet(Rewritten):
    objectives, constraints = {"cost": "min"}, ["overload"]

    def start(self, van: Any) -> Any:
        return DEPOT, 0

    def visit(self, van: Any, state: Any, stop: Any) -> Any:
        here, load = state
        return (stop, load + self.demands[stop]), {"cost": self.rates[van] * self.distances[here, stop]}

    def finish(self, van: Any, state: Any) -> Any:
        here, load = state
        return {
            "cost": self.fixed[van] + self.rates[van] * self.distances[here, DEPOT],
            "overload": load - self.capacities[van],
        }


class Couriers(Rewritten):
    objectives, constraints = {"distance": "min"}, ["late", "overload"]

    def __init__(self, model: Any) -> None:
        super().__init__(model)
        self.space = self.space.with_pairs(zip(self.pickups, self.deliveries, strict=True))

    def start(self, van: Any) -> Any:
        return DEPOT, 0.0, 0

    def visit(self, van: Any, state: Any, stop: Any) -> Any:
        here, time, load = state
        start, load = jnp.maximum(time + self.travel[here, stop], self.opens[stop]), load + self.loads[stop]
        scores = {
            "distance": self.travel[here, stop],
            "late": start - self.closes[stop],
            "overload": load - self.capacity,
        }
        return (stop, start + self.service[stop], load), scores

    def finish(self, van: Any, state: Any) -> Any:
        return self.visit(van, state, DEPOT)[1]


class FairTours(Rewritten):
    objectives = {"longest": "min"}

    def start(self, salesman: Any) -> Any:
        return DEPOT

    def visit(self, salesman: Any, here: Any, stop: Any) -> Any:
        return stop, {"length": self.distances[here, stop]}

    def finish(self, salesman: Any, here: Any) -> Any:
        return {"length": self.distances[here, DEPOT]}

    def combine(self, totals: Any) -> Any:
        return {"longest": totals["length"].max()}


class Machines(Rewritten):
    objectives = {"makespan": "min"}

    def start(self, machine: Any) -> Any:
        return -1

    def visit(self, machine: Any, previous: Any, job: Any) -> Any:
        return job, {"busy": self.setups[machine, previous, job] + self.times[machine, job]}

    def combine(self, totals: Any) -> Any:
        return {"makespan": totals["busy"].max()}


class Day(Rewritten):
    """Goods for the ordinary stops are aboard from the start, so each raises every load before it."""

    objectives, constraints = {"cost": "min"}, ["late", "overload"]
    host_only = ("kinds", "xy")

    def __init__(self, day: Any) -> None:
        super().__init__(day)
        space = Space.bounded((day.prize == 0).astype(int), [1] * day.n).in_lists(len(day.depot))
        self.space = space.with_pairs(zip(day.pick, day.drop, strict=True))

    def start(self, van: Any) -> Any:
        return self.depot[van], self.opens[DEPOT], 0, 0

    def visit(self, van: Any, state: Any, stop: Any) -> Any:
        here, time, picked_up, peak = state
        time = jnp.maximum(time + self.service[here] + self.time[here, stop], self.opens[stop])
        picked_up += self.change[stop]
        scores = {"cost": self.rate[van] * self.dist[here, stop], "late": time - self.closes[stop]}
        return (stop, time, picked_up, jnp.maximum(peak + self.demand[stop], picked_up)), scores

    def finish(self, van: Any, state: Any) -> Any:
        (*_, peak), scores = self.visit(van, state, self.depot[van])
        return scores | {"cost": scores["cost"] + self.fixed[van], "overload": peak - self.capacity[van]}

    def leave_out(self, stop: Any) -> Any:
        return {"cost": self.prize[stop]}
