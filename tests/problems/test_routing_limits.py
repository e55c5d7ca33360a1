"""Limits on the fleet and on a route's length, service costs and dumping costs, against brute force."""

import dataclasses
import itertools
import math

import jax
import numpy as np
import pytest
from jaxperm.problems.carp import CARP
from jaxperm.problems.cvrp import CVRP
from jaxperm.problems.evrp import EVRP
from jaxperm.problems.routing import _customers, _problem
from jaxperm.problems.routing._fleet import within_fleet
from jaxperm.problems.routing._plans import genes_of, trips_of
from routing_support import Town
from support import both_paths, mapped, slow

import jaxperm


def partitions(items):
    if not items:
        yield []
    for size in range(len(items)):
        for others in itertools.combinations(items[1:], size):
            rest = [item for item in items[1:] if item not in others]
            yield from ([(items[0], *others), *more] for more in partitions(rest))


def cheapest(tasks, cost_of, fleet):
    """`cost_of` takes a set of tasks, and is infinite if no trip can serve it."""
    costs = {
        own: cost_of(own) for size in range(len(tasks)) for own in itertools.combinations(tasks, size + 1)
    }
    return min(sum(map(costs.get, plan)) for plan in partitions(tasks) if len(plan) <= fleet)


class Shops:
    """Heavy customers on one side and light ones on the other, so that a small fleet has to cross."""

    def __init__(self, seed):
        rng = np.random.default_rng(seed)
        points = np.vstack([[0, 0], rng.integers(-15, 15, (6, 2)) + [[60, 0], [-60, 0]] * 3])
        self.distances = np.rint(np.linalg.norm(points[:, None] - points[None], axis=2))
        self.demands, self.services = np.array([0, *[6, 3] * 3]), np.hstack([0, rng.integers(0, 9, 6)])

    def optimum(self, vehicles, max_length):
        def cost_of(own):
            walks = ([0, *order, 0] for order in itertools.permutations(own))
            length = min(self.distances[walk[:-1], walk[1:]].sum() for walk in walks)
            fits = self.demands[[*own]].sum() <= 10 and length + self.services[[*own]].sum() <= max_length
            return length if fits else math.inf

        return cheapest(range(1, 7), cost_of, vehicles)

    def problem(self, vehicles, max_length):
        rules = {"vehicles": vehicles, "max_length": max_length, "service_times": self.services}
        return CVRP(self.distances, self.demands, 10, **rules)


def solved(problem, generations=12, **changes):
    algorithm = problem.presets()["default"].algorithm
    algorithm = dataclasses.replace(algorithm, **{"improve_steps": 300} | changes)
    return jaxperm.solve(problem, jaxperm.Stop(generations=generations), algorithm=algorithm)


@pytest.mark.parametrize("seed", range(4))
def test_the_search_finds_the_optimum_under_both_limits(seed):
    shops = Shops(seed)
    alone = (2 * shops.distances[0] + shops.services).max()
    limits = [(3, 1000), (5, alone + 8), (4, alone + 60)]
    optima = [shops.optimum(*both) for both in limits]
    assert optima[0] > shops.optimum(6, 1000)
    for both, optimum in zip(limits, optima, strict=True):
        result = solved(shops.problem(*both))
        assert result.feasible == (optimum < math.inf)
        assert not result.feasible or result.best.objectives == {"distance": optimum}


def test_evaluate_agrees_with_the_checker_on_any_plan():
    shops, rng = Shops(0), np.random.default_rng(0)
    problem, outcomes = shops.problem(4, 290), set()
    evaluate = jax.jit(type(problem).evaluate)
    for _ in range(200):
        genes = 4 * rng.permutation(6) + np.hstack([1, rng.random(5) < 0.6])
        distance, *excesses = evaluate(problem, genes)
        verdict = problem.check(problem.decode(genes))
        broken = [
            any(word in fault for fault in verdict.faults) for word in ("carries", "visited", "long", "fleet")
        ]
        assert (distance, [bool(one > 0) for one in excesses]) == (verdict.objectives["distance"], broken)
        outcomes.add(tuple(broken))
    assert len(outcomes) >= 4


@both_paths
def test_surplus_trips_are_dissolved_into_the_fullest(path):
    town = Town(3)
    network = town.network._replace(fleet=np.int32(2))
    plans = [town.random_trips() for _ in range(20)]
    outcomes = mapped(lambda genes: within_fleet(network, genes), path)(np.array(list(map(genes_of, plans))))
    for plan, genes in zip(plans, np.asarray(outcomes), strict=True):
        fullest = sorted(plan, key=lambda trip: -sum(town.required[arc >> 1][3] for arc in trip))[:2]
        trips = trips_of(genes)
        assert sorted(arc for trip in trips for arc in trip) == sorted(arc for trip in plan for arc in trip)
        assert sorted(
            [arc for arc in trip if any(arc in own for own in fullest)] for trip in trips
        ) == sorted(fullest)


@pytest.mark.slow
def test_parts_that_are_annealed_apart_share_the_fleet(monkeypatch):
    monkeypatch.setattr(_problem, "_MOST_TASKS_BRED", 0)
    rng = np.random.default_rng(0)
    points = np.vstack([[0, 0], rng.integers(-20, 20, (36, 2)) + [[60, 0], [-60, 0], [-60, 0]] * 12])
    distances, demands = np.rint(np.linalg.norm(points[:, None] - points[None], axis=2)), [0, *[6, 2, 1] * 12]
    assert len(solved(CVRP(distances, demands, 10)).best.plan["routes"]) > 13
    result = solved(CVRP(distances, demands, 10, vehicles=13, max_length=400), improve_steps=2000)
    assert (result.feasible, len(result.best.plan["routes"])) == (True, 13)


@pytest.mark.slow
@pytest.mark.parametrize("rounding", ["none", "nearest"])
def test_a_route_may_be_exactly_as_long_as_the_limit_with_or_without_a_table(rounding, tmp_path, monkeypatch):
    (path := tmp_path / "t.csv").write_text("id,x,y,service\ndepot,0,0,\nA,30,0,0.1\nB,0,40,0.2\n")
    for places in (4096, 0):
        monkeypatch.setattr(_customers, "FEW_PLACES", places)
        found = [solved(CVRP.read(path, max_length=limit, rounding=rounding), 2) for limit in (120.3, 120.29)]
        assert [result.best.objectives["distance"] for result in found] == [120, 140]


@pytest.mark.parametrize(
    ("rules", "message"),
    [
        ({"vehicles": 2}, "a fleet of 2 with a capacity of 10 each cannot carry the whole demand of 27"),
        ({"vehicles": 0}, "the number of vehicles must be a whole number from 1"),
        ({"max_length": 50}, "the way to customer 1 and back is"),
        ({"service_times": 3}, "give that too"),
    ],
)
def test_limits_that_no_plan_can_keep_are_refused(rules, message):
    with pytest.raises(jaxperm.InputError, match=message):
        CVRP(Shops(0).distances, Shops(0).demands, 10, **rules)


@pytest.mark.parametrize("seed", [0, slow(1), slow(2)])
def test_streets_with_service_costs_a_dumping_cost_and_a_fleet(seed, tmp_path):
    town, dumping = Town(seed, tasks=5), 7
    extras = town.rng.integers(0, 20, len(town.streets)).tolist()
    rows = [(*street, street[2] + extra) for street, extra in zip(town.streets, extras, strict=True)]
    lines = ["from,to,cost,demand,one_way,service_cost", *(",".join(map(str, row)) for row in rows)]
    (path := tmp_path / "t.csv").write_text("\n".join(lines))
    capacity = max(5, -(-sum(street[3] for street in town.required) // 2) + 1)
    town.capacity = capacity

    def cost_of(own):
        orders = (
            arcs
            for order in itertools.permutations(own)
            for arcs in itertools.product(*map(town.arcs, order))
        )
        fits = town.fits([2 * task for task in own])
        return (
            min(map(town.length, orders)) + dumping + sum(extras[task] for task in own) if fits else math.inf
        )

    problem = CARP.read(path, capacity=capacity, depot=0, dumping_cost=dumping, vehicles=2)
    result = solved(problem)
    assert result.feasible
    assert result.best.objectives["cost"] == cheapest(range(5), cost_of, 2) == result.history[-1].best["cost"]
    assert all(len(one.plan["trips"]) <= 2 for one in result.solutions)
    singles = {"trips": [[[u, v, at]] for at, (u, v, *_) in enumerate(town.required)]}
    assert problem.check(singles).faults == ["the plan takes 5 vehicles, and the fleet has 2"]


def test_an_electric_fleet_may_charge_at_the_depot_but_not_reload():
    points, demands = [[0, 0], [40, 0], [40, 1], [-40, 0], [-40, 1]], [0, 6, 6, 4, 4]
    free, limited = (
        EVRP(points, demands, 10, stations=[], battery=90, vehicles=fleet) for fleet in (None, 2)
    )
    shuttle = {"routes": [[0, 1, 0, 2, 0, 3, 4, 0]]}
    assert (free.check(shuttle).faults, len(limited.check(shuttle).faults)) == ([], 1)
    result = solved(limited)
    assert (result.feasible, len(result.best.plan["routes"])) == (True, 2)
    assert result.best.objectives["distance"] == pytest.approx(160 + 4 * math.hypot(40, 1))


@pytest.mark.parametrize("seed", [1, 2])
def test_charging_on_one_way_roads_is_priced_as_it_is_driven(seed, tmp_path):
    rng = np.random.default_rng(seed)
    points = np.vstack([[50, 50], rng.uniform(0, 100, (8, 2)), list(itertools.product([25, 75], repeat=2))])
    # Climbing costs more than descending saves, which keeps the triangle inequality.
    roads = np.linalg.norm(points[:, None] - points[None], axis=2)
    roads += 0.4 * np.maximum(points[None, :, 1] - points[:, None, 1], 0)
    kinds = ["depot,", *["customer,1"] * 8, *["charger,"] * 4]
    (tmp_path / "t.csv").write_text(
        "id,type,demand\n" + "\n".join(f"{at},{one}" for at, one in enumerate(kinds))
    )
    np.savetxt(tmp_path / "d.csv", roads, delimiter=",")
    problem = EVRP.read(tmp_path / "t.csv", capacity=5, battery=95, distances=tmp_path / "d.csv")
    evaluate, stops = jax.jit(type(problem).evaluate), 0
    for _ in range(20):
        genes = 4 * rng.permutation(8) + np.array([1, 0, 0, 0] * 2)
        plan = problem.decode(genes)
        verdict = problem.check(plan)
        driven = sum(roads[route[:-1], route[1:]].sum() for route in plan["routes"])
        assert (verdict.faults, verdict.objectives["distance"]) == ([], pytest.approx(driven))
        charges = [not 0 < node <= 8 for node in [0, *(node for own in plan["routes"] for node in own[1:])]]
        # The search knows only one chain of several stations between two customers.
        has_chain = any(map(all, itertools.pairwise(charges)))
        assert 1 - 1e-5 < evaluate(problem, genes)[0] / driven < (math.inf if has_chain else 1 + 1e-5)
        stops += 0 if has_chain else sum(charges) - len(plan["routes"]) - 1
    assert stops
