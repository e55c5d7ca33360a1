"""Problems that have nothing but `evaluate`, on generated data. As a script, it solves one on any release."""

import json
import sys
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

import jaxperm
from jaxperm import Space


class Model(jaxperm.Problem):
    objectives = {"cost": "min"}

    def __init__(self, space: Space, cost: Callable[..., Any], *data: Any) -> None:
        self.space, self.cost, self.data = space, cost, list(data)

    def evaluate(self, x: Any) -> Any:
        return self.cost(x, *self.data)


def _integers(high: int, *shape: int, seed: int = 0) -> Any:
    return np.random.default_rng([seed, high, *shape]).integers(1, high, shape)


def _distances(points: Any) -> Any:
    return np.linalg.norm(points[:, None] - points[None], axis=-1).round().astype(int)


def _tours(n: int, cost: Callable[..., Any]) -> Model:
    return Model(Space.permutation(n), cost, _distances(_integers(1000, n, 2)))


def tour_from_coordinates(n: int = 1000) -> Model:
    def length(tour: Any, points: Any) -> Any:
        return jnp.linalg.norm(points[tour] - points[jnp.roll(tour, -1)], axis=1).sum()

    return Model(Space.permutation(n), length, np.random.default_rng(0).random((n, 2)))


def tour_by_slices(n: int = 500) -> Model:
    return _tours(n, lambda tour, table: table[tour[:-1], tour[1:]].sum() + table[tour[-1], tour[0]])


def tour_by_one_hot(n: int = 100) -> Model:
    def length(tour: Any, table: Any) -> Any:
        at = jax.nn.one_hot(tour, len(tour))
        return (at.T @ jnp.roll(at, -1, axis=0) * table).sum()

    return _tours(n, length)


def tour_by_inverse(n: int = 200) -> Model:
    def length(tour: Any, table: Any) -> Any:
        return table[jnp.arange(len(tour)), tour[(jnp.argsort(tour) + 1) % len(tour)]].sum()

    return _tours(n, length)


def _assignments(n: int, cost: Callable[..., Any], places: Any = None) -> Model:
    flows = _integers(10, n, n) * (_integers(4, n, n) == 1)
    return Model(
        Space.permutation(n), cost, flows, _distances(_integers(100, n, 2)) if places is None else places
    )


def assignment_by_one_hot(n: int = 50) -> Model:
    def cost(places: Any, flows: Any, distances: Any) -> Any:
        at = jax.nn.one_hot(places, len(places))
        return jnp.trace(flows @ at @ distances.T @ at.T)

    return _assignments(n, cost)


def assignment_by_inverse(n: int = 80) -> Model:
    def cost(places: Any, flows: Any, distances: Any) -> Any:
        tenants = jnp.argsort(places)
        return (flows[tenants[:, None], tenants[None]] * distances).sum()

    return _assignments(n, cost)


def assignment_from_coordinates(n: int = 80) -> Model:
    def cost(places: Any, flows: Any, points: Any) -> Any:
        return (flows * abs(points[places][:, None] - points[places][None]).sum(axis=-1)).sum()

    return _assignments(n, cost, _integers(100, n, 2))


def linear_ordering(n: int = 150) -> Model:
    return Model(
        Space.permutation(n), lambda x, votes: jnp.tril(votes[x][:, x], -1).sum(), _integers(100, n, n)
    )


def repairman(n: int = 150) -> Model:
    return _tours(n, lambda tour, table: jnp.cumsum(table[tour[:-1], tour[1:]]).sum())


def tardiness_with_setups(n: int = 100) -> Model:
    def cost(order: Any, times: Any, setups: Any, due: Any, weights: Any) -> Any:
        ends = jnp.cumsum(times[order] + setups[jnp.roll(order, 1), order].at[0].set(0))
        return (weights[order] * jnp.maximum(ends - due[order], 0)).sum()

    data = _integers(100, n), _integers(50, n, n), _integers(40 * n, n), _integers(10, n)
    return Model(Space.permutation(n), cost, *data)


def longest_of_five_routes(n: int = 100) -> Model:
    def cost(visits: Any, table: Any) -> Any:
        stops = jnp.append(visits, 0)
        routes = jnp.cumsum(jnp.roll(stops, 1) == 0) - 1
        return jax.ops.segment_sum(table[jnp.roll(stops, 1), stops], routes, 5).max()

    counts = [4] + [1] * (n - 1)
    return Model(Space.bounded(counts, counts), cost, _distances(_integers(1000, n, 2)))


def linear_arrangement(n: int = 200) -> Model:
    def cost(order: Any, edges: Any) -> Any:
        places = jnp.zeros_like(order).at[order].set(jnp.arange(len(order)))
        return abs(places[edges[:, 0]] - places[edges[:, 1]]).sum()

    return Model(Space.permutation(n), cost, _integers(n + 1, 3 * n, 2) - 1)


def job_shop_flow_time(n: int = 15, machines: int = 10) -> Model:
    def cost(jobs: Any, routes: Any, times: Any) -> Any:
        def start(state: Any, job: Any) -> Any:
            done, job_free, free = state
            machine = routes[job, done[job]]
            end = jnp.maximum(job_free[job], free[machine]) + times[job, done[job]]
            return (done.at[job].add(1), job_free.at[job].set(end), free.at[machine].set(end)), None

        return lax.scan(start, (0 * times[:, 0], 0 * times[:, 0], 0 * times[0]), jobs)[0][1].sum()

    routes = np.argsort(_integers(10**6, n, machines), axis=1)
    return Model(Space.bounded([machines] * n, [machines] * n), cost, routes, _integers(100, n, machines))


def medians(n: int = 400) -> Model:
    def cost(sites: Any, table: Any) -> Any:
        return jnp.where(sites[:, None] >= 0, table[sites], 2000).min(axis=0).sum()

    return Model(Space.bounded([0] * n, [1] * n, n // 10), cost, _distances(_integers(1000, n, 2)))


SPELLINGS = (
    *(tour_from_coordinates, tour_by_slices, tour_by_one_hot, tour_by_inverse),
    *(assignment_by_one_hot, assignment_by_inverse, assignment_from_coordinates),
)
KINDS = (
    *(linear_ordering, repairman, tardiness_with_setups, longest_of_five_routes),
    *(linear_arrangement, job_shop_flow_time, medians),
)
MODELS: dict[str, Callable[..., Model]] = {one.__name__: one for one in (*SPELLINGS, *KINDS)}

if __name__ == "__main__":
    name, seconds, seed = sys.argv[1:]
    result = jaxperm.solve(MODELS[name](), jaxperm.Stop(seconds=float(seconds)), seed=int(seed))
    found = getattr(result, "structure", {}).get("found", {}).get("cost", "nothing")
    print(json.dumps({"cost": result.best.objectives["cost"], "found": found}))
