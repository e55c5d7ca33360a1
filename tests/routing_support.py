"""Small random routing instances, and plain references for them."""

import functools
import itertools

import jax
import networkx as nx
import numpy as np
from jaxperm.problems.carp import CARP
from jaxperm.problems.cvrp import CVRP
from jaxperm.problems.evrp import EVRP

from jaxperm._hardware._batching import Batching


class Town:
    """Always six junctions, and with `directed` some one-way streets, so that compiled code is shared."""

    def __init__(self, seed, tasks=9, directed=True, unit=1):
        self.rng = rng = np.random.default_rng(seed)
        ring = [(v, (v + 1) % 6) for v in range(6)]
        pairs = ring[::2] + [tuple(pair) for pair in rng.integers(0, 6, (tasks - 3, 2)).tolist()]
        self.required = [
            (
                u,
                v,
                int(rng.integers(0, 9)) * unit,
                int(rng.integers(1, 6)),
                bool(directed and at and rng.random() < 0.4),
            )
            for at, (u, v) in enumerate(pairs)
        ]
        self.streets = self.required + [(u, v, int(rng.integers(1, 9)) * unit, 0, directed) for u, v in ring]
        self.capacity = int(rng.choice([5, 8, 12, 100]))
        graph = nx.MultiDiGraph()
        for u, v, cost, _, one_way in self.streets:
            graph.add_weighted_edges_from([(u, v, cost)] + ([] if one_way else [(v, u, cost)]))
        self.distance = dict(nx.all_pairs_dijkstra_path_length(graph))
        self.problem = CARP(self.streets, 0, self.capacity)
        self.network = self.problem._network

    def length(self, trip):
        here = total = 0
        for arc in trip:
            start, end = self.required[arc >> 1][:2][:: -1 if arc & 1 else 1]
            here, total = end, total + self.distance[here][start] + self.required[arc >> 1][2]
        return total + self.distance[here][0]

    def fits(self, trip):
        return sum(self.required[arc >> 1][3] for arc in trip) <= self.capacity

    def scores(self, trips):
        lengths = list(map(self.length, trips))
        return sum(lengths), max(lengths)

    def arcs(self, task):
        return [2 * task] if self.required[task][4] else [2 * task, 2 * task + 1]

    def is_plan(self, trips):
        served = [arc for trip in trips for arc in trip]
        complete = sorted(arc >> 1 for arc in served) == list(range(len(self.required)))
        return complete and all(arc in self.arcs(arc >> 1) for arc in served) and all(map(self.fits, trips))

    def random_trips(self):
        trips = [[]]
        for task in self.rng.permutation(len(self.required)).tolist():
            arc = int(self.rng.choice(self.arcs(task)))
            if trips[-1] and (not self.fits([*trips[-1], arc]) or self.rng.random() < 0.2):
                trips.append([])
            trips[-1].append(arc)
        return trips

    def exact_front(self):
        @functools.cache
        def best_trip(tasks):
            orders = (
                arcs
                for order in itertools.permutations(tasks)
                for arcs in itertools.product(*map(self.arcs, order))
            )
            return min(map(self.length, orders))

        def points(left):
            if not left:
                yield 0, 0
            for size in range(len(left)):
                for others in itertools.combinations(left[1:], size):
                    if self.fits([2 * task for task in (left[0], *others)]):
                        length = best_trip((left[0], *others))
                        rest = tuple(task for task in left[1:] if task not in others)
                        yield from ((cost + length, max(longest, length)) for cost, longest in points(rest))

        found = set(points(tuple(range(len(self.required)))))
        return sorted(
            list(p) for p in found if not any(q != p and q[0] <= p[0] and q[1] <= p[1] for q in found)
        )


def scattered(customers, kind=CVRP):
    rng = np.random.default_rng(0)
    points = rng.integers(1000, size=(customers + 1, 2))
    table = np.rint(np.linalg.norm(points[:, None] - points[None], axis=2))
    return kind(table, np.hstack([0, rng.integers(1, 20, customers)]), 60)


def region(seed, customers=12, battery=None):
    """Nine stations on a rough lattice, and a battery that is short enough to need chains of them."""
    rng = np.random.default_rng(seed)
    lattice = np.array(list(itertools.product([17, 50, 83], repeat=2))) + rng.uniform(-2, 2, (9, 2))
    points = np.vstack([[30, 30], rng.uniform(0, 100, (customers, 2)), lattice])
    demands = np.concatenate([[0], rng.integers(1, 5, customers), np.zeros(9)])
    stations = range(customers + 1, customers + 10)
    return EVRP(points, demands, 12, stations=stations, battery=battery or rng.uniform(56, 150))


@functools.cache
def on_rows(function, path):
    """`function(shared, *row)` over rows."""
    return jax.jit(lambda shared, *rows: Batching.named(path).map(functools.partial(function, shared), *rows))
