"""One small fleet and one factory, each written in many ways, and plain references for their scores."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxperm import ListProblem, Problem, Space

DEPOT = -1


class Data:
    """The depot comes last in every table."""

    objectives, constraints = {"cost": "min"}, ["late", "overload"]

    def __init__(self, stops=24, vans=4, seed=0, space=None):
        rng = np.random.default_rng(seed)
        points = rng.integers(0, 40, (stops + 1, 2))
        self.km = abs(points[:, None] - points[None]).sum(axis=2).astype(np.int32)
        self.opens = np.append(rng.integers(0, 150, stops), 0).astype(np.int32)
        self.closes = np.append(self.opens[:-1] + rng.integers(100, 200, stops), 900).astype(np.int32)
        self.demands = np.append(rng.integers(1, 9, stops), 0).astype(np.int32)
        self.prizes = np.append(rng.integers(5, 40, stops), 0).astype(np.int32)
        self.capacities = (self.demands.sum() * rng.uniform(1.2, 1.7, vans) / vans).astype(np.int32)
        self.rates, self.fixed = rng.integers(1, 4, vans, np.int32), rng.integers(0, 30, vans, np.int32)
        self.space = space or Space.permutation(stops).in_lists(vans)

    def plain(self, van, stops):
        """The length, the lateness and the overload of one list."""
        here, time, km, late = DEPOT, 0, 0, 0
        for stop in [*stops, DEPOT]:
            time, km = max(time + self.km[here, stop], self.opens[stop]), km + self.km[here, stop]
            here, late = stop, late + max(time - self.closes[stop], 0)
        return km, late, max(self.demands[list(stops)].sum() - self.capacities[van], 0)

    def reference(self, lists):
        km, late, overload = np.array([self.plain(van, stops) for van, stops in enumerate(lists)]).T
        left_out = self.prizes.sum() - sum(self.prizes[stops].sum() for stops in lists)
        return [
            (self.rates * km + self.fixed * np.array(list(map(bool, lists)))).sum() + left_out,
            late.sum(),
            overload.sum(),
        ]

    def route(self, stops, rate, fixed, capacity):
        def visit(state, stop):
            time = jnp.maximum(state[1] + self.km[state[0], stop], self.opens[stop])
            return (stop, time), (self.km[state[0], stop], jnp.maximum(time - self.closes[stop], 0))

        legs, late = lax.scan(visit, (jnp.int32(DEPOT), jnp.int32(0)), jnp.append(stops, DEPOT))[1]
        return (
            rate * legs.sum() + fixed * (stops[0] >= 0),
            late.sum(),
            jnp.maximum(self.demands[stops].sum() - capacity, 0),
        )

    def rows(self, sequence):
        return self.space.split(sequence), self.rates, self.fixed, self.capacities


class StopByStop(Data, ListProblem):
    def start(self, van):
        return {"place": DEPOT, "time": 0, "load": 0}

    def visit(self, van, state, stop):
        km = self.km[state["place"], stop]
        time = jnp.maximum(state["time"] + km, self.opens[stop])
        scores = {"cost": self.rates[van] * km, "late": time - self.closes[stop]}
        return {"place": stop, "time": time, "load": state["load"] + self.demands[stop]}, scores

    def finish(self, van, state):
        scores = self.visit(van, state, DEPOT)[1]
        return scores | {
            "cost": scores["cost"] + self.fixed[van],
            "overload": state["load"] - self.capacities[van],
        }

    def leave_out(self, stop):
        return {"cost": self.prizes[stop]}


class AsAWhole(Data, ListProblem):
    leave_out = StopByStop.leave_out

    def score_list(self, van, stops):
        scores = self.route(stops, self.rates[van], self.fixed[van], self.capacities[van])
        return dict(zip(["cost", "late", "overload"], scores, strict=True))


class Vmapped(Data, Problem):
    def evaluate(self, sequence):
        cost, late, overload = (one.sum() for one in jax.vmap(self.route)(*self.rows(sequence)))
        return cost + self.prizes.sum() - self.prizes[sequence].sum(), late, overload


class MappedWithAMask(Data, Problem):
    def evaluate(self, sequence):
        sums = lax.map(lambda row: jnp.stack(self.route(*row)), self.rows(sequence)).sum(axis=0)
        is_served = jnp.zeros(len(self.prizes), bool).at[sequence].set(True)
        return sums[0] + jnp.where(is_served, 0, self.prizes).sum(), sums[1], sums[2]


class Looped(Data, Problem):
    def evaluate(self, sequence):
        routes, cost, late, overloads = self.space.split(sequence), 0, 0, []
        for van in range(self.space.lists):
            own = self.route(routes[van], self.rates[van], self.fixed[van], self.capacities[van])
            cost, late = cost + own[0], late + own[1]
            overloads.append(own[2])
        return cost + self.prizes.sum() - self.prizes[sequence].sum(), late, jnp.stack(overloads).sum()


class Iterated(Data, Problem):
    def evaluate(self, sequence):
        cost, late, overload = map(
            sum, zip(*(self.route(*row) for row in zip(*self.rows(sequence), strict=True)), strict=True)
        )
        return cost + self.prizes.sum() - self.prizes[sequence].sum(), late, overload


class ScannedOverTheVans(Data, Problem):
    def evaluate(self, sequence):
        def add(sums, row):
            return jax.tree.map(jnp.add, sums, self.route(*row)), None

        cost, late, overload = lax.scan(add, (jnp.int32(0),) * 3, self.rows(sequence))[0]
        return cost + self.prizes.sum() - self.prizes[sequence].sum(), late, overload


class CountedOverTheVans(Data, Problem):
    def evaluate(self, sequence):
        rows = self.rows(sequence)

        def add(van, sums):
            return sums + jnp.stack(self.route(*(one[van] for one in rows)))

        cost, late, overload = lax.fori_loop(0, self.space.lists, add, jnp.zeros(3, jnp.int32))
        return cost + self.prizes.sum() - self.prizes[sequence].sum(), late, overload


class InArrays(Data, Problem):
    """Times come from a running sum and a running maximum."""

    def evaluate(self, sequence):
        routes = self.space.split(sequence)
        stops = jnp.pad(routes, ((0, 0), (1, 1)), constant_values=DEPOT)
        legs = self.km[stops[:, :-1], stops[:, 1:]]
        driven = jnp.cumsum(legs, axis=1)
        times = driven + lax.cummax(jnp.maximum(self.opens[stops[:, 1:]] - driven, 0), axis=1)
        cost = self.rates @ legs.sum(axis=1) + jnp.where((routes >= 0).any(axis=1), self.fixed, 0).sum()
        late = jnp.maximum(times - self.closes[stops[:, 1:]], 0).sum()
        overload = jnp.maximum(self.demands[routes].sum(axis=1) - self.capacities, 0).sum()
        return jnp.array([cost + self.prizes.sum() - self.prizes[routes].sum(), late, overload])


class Flat(Data, Problem):
    """One scan, which counts the vans and carries the scores."""

    def evaluate(self, sequence):
        depot = len(self.demands) - 1

        def visit(state, stop):
            van, here, time, load, cost, late, overload = state
            stop = jnp.where(stop < 0, depot, stop)
            ends, own = stop == depot, jnp.minimum(van, len(self.rates) - 1)
            time, load = jnp.maximum(time + self.km[here, stop], self.opens[stop]), load + self.demands[stop]
            cost += (
                self.rates[own] * self.km[here, stop]
                + self.fixed[own] * (ends & (here != depot))
                - self.prizes[stop]
            )
            late += jnp.maximum(time - self.closes[stop], 0)
            overload += ends * jnp.maximum(load - self.capacities[own], 0)
            return (van + ends, stop, time * ~ends, load * ~ends, cost, late, overload), None

        start = tuple(map(jnp.int32, (0, depot, 0, 0, 0, 0, 0)))
        cost, late, overload = lax.scan(visit, start, jnp.append(sequence, depot))[0][4:]
        return cost + self.prizes.sum(), late, overload


class ToTheNextStop(Data, Problem):
    """Each leg belongs to the stop that it leaves."""

    constraints = ()

    def reference(self, lists):
        return [sum(self.plain(van, stops)[0] for van, stops in enumerate(lists))]

    def evaluate(self, sequence):
        stops = jnp.append(sequence, DEPOT)
        return self.km[stops, jnp.roll(stops, -1)].sum()


class FromTheLastStop(ToTheNextStop):
    """It masks the padding, and looks the last stop up."""

    def evaluate(self, sequence):
        routes = self.space.split(sequence)
        last = jnp.take_along_axis(routes, jnp.maximum((routes >= 0).sum(axis=1) - 1, 0)[:, None], axis=1)
        inner = jnp.where(routes[:, 1:] >= 0, self.km[routes[:, :-1], routes[:, 1:]], 0)
        return inner.sum() + self.km[DEPOT, routes[:, 0]].sum() + self.km[last, DEPOT].sum()


class Sorting(Data, Problem):
    """Its load is a sum of sorted demands and of a tally by kind, which no step from stop to stop gives."""

    def evaluate(self, sequence):
        def overload(stops, capacity):
            by_kind = jnp.zeros(3, jnp.int32).at[stops % 3].add(self.demands[stops])
            return jnp.maximum((jnp.sort(self.demands[stops]).sum() + by_kind.sum()) // 2 - capacity, 0)

        cost, late, _ = (one.sum() for one in jax.vmap(self.route)(*self.rows(sequence)))
        loads = jax.vmap(overload)(self.space.split(sequence), self.capacities)
        return cost + self.prizes.sum() - self.prizes[sequence].sum(), late, loads.sum()


class Lengths(Data, Problem):
    """Scores that are not sums, of the lengths of the lists."""

    constraints = ()
    WAYS = {
        "longest": lambda km: km.max(),
        "spread": lambda km: km.max() - km.min(),
        "blend": lambda km: 10 * km.max() + km.sum() / 2,
        "deviation": lambda km: km.std() + km.mean(),
    }

    def __init__(self, way, **options):
        super().__init__(**options)
        self.way = way

    def reference(self, lists):
        return [self.WAYS[self.way](np.array([self.plain(van, stops)[0] for van, stops in enumerate(lists)]))]

    def evaluate(self, sequence):
        stops = jnp.pad(self.space.split(sequence), ((0, 0), (1, 1)), constant_values=DEPOT)
        return self.WAYS[self.way](self.km[stops[:, :-1], stops[:, 1:]].sum(axis=1))


class Budget(Data, Problem):
    """One limit on all lists together, and one on the longest."""

    objectives, constraints = {"prizes": "max"}, ["budget", "shift"]

    def reference(self, lists):
        km = np.array([self.plain(van, stops)[0] for van, stops in enumerate(lists)])
        return [
            -sum(self.prizes[stops].sum() for stops in lists),
            max(km.sum() - 150, 0),
            max(km.max() - 90, 0),
        ]

    def evaluate(self, sequence):
        routes = self.space.split(sequence)
        stops = jnp.pad(routes, ((0, 0), (1, 1)), constant_values=DEPOT)
        km = self.km[stops[:, :-1], stops[:, 1:]].sum(axis=1)
        return self.prizes[routes].sum(), jnp.maximum(km.sum() - 150, 0), km.max() - 90


def optional(stops, vans, required=0):
    return Space.bounded([1] * required + [0] * (stops - required), [1] * stops).in_lists(vans)
