"""The default search in each of its forms, against exact optima."""

import copy
import itertools

import jax.numpy as jnp
import numpy as np
import pytest
from _structure.test_findings import (
    DEPOT,
    LOOKALIKES,
    ORDERS,
    OTHER,
    TABLE,
    TIMES,
    N,
    flow_shop,
    pairs,
    shop_model,
    tour,
)
from support import quick_only, slow

from experiments._own_models import MODELS, Model
from jaxperm import Checkpoint, Memetic, Result, Space, Stop, solve
from jaxperm._recognisers import _examination


def shortest_paths(table, first):
    """Held and Karp: from `first` through each set of nodes to each last node."""
    sets, size = np.arange(2 ** len(table)), len(table)
    lengths = np.full((len(sets), size), np.inf)
    lengths[1 << first, first] = 0
    for count, last in itertools.product(range(2, size + 1), range(size)):
        own = sets[(np.bitwise_count(sets) == count) & (sets >> last & 1 == 1)]
        lengths[own, last] = (lengths[own ^ 1 << last] + table[None, :, last]).min(axis=1)
    return lengths


def shortest_tour(table):
    return (shortest_paths(table, 0)[-1] + table[:, 0]).min()


def path(x, table):
    return table[x[:-1], x[1:]].sum()


EVEN = TABLE + TABLE.T
TOURS = {
    "directed": (Model(ORDERS, tour, TABLE), lambda: shortest_tour(TABLE)),
    "undirected": (Model(ORDERS, tour, EVEN), lambda: shortest_tour(EVEN)),
    "an open path": (Model(ORDERS, path, EVEN), lambda: shortest_tour(np.pad(EVEN, (1, 0)))),
    "fixed ends": (Model(ORDERS.with_ends(3, 5), path, TABLE), lambda: shortest_paths(TABLE, 3)[-1, 5]),
    "a tour with a first node": (Model(ORDERS.with_ends(first=4), tour, EVEN), lambda: shortest_tour(EVEN)),
    "from a depot": (
        Model(ORDERS, lambda x, t: tour(jnp.append(x + 1, 0), t), DEPOT),
        lambda: shortest_tour(DEPOT),
    ),
}


@pytest.mark.parametrize("name", quick_only(TOURS, "directed"))
def test_a_tour_ends_soon_at_its_optimum_and_the_result_says_how(name, tmp_path):
    model, optimum = TOURS[name]
    result = solve(model)
    assert (result.best.objectives["cost"], result.stop_reason) == (optimum(), "stagnation")
    assert result.structure["found"] == {"cost": "a sum over links"}
    assert result.structure["used"][-1].endswith("edge assembly")
    result.save(tmp_path / "result.json")
    assert Result.load(tmp_path / "result.json").structure == result.structure


@pytest.mark.slow
def test_the_switch_turns_the_looking_off():
    result = solve(TOURS["directed"][0], algorithm=Memetic(structure=False))
    assert (result.structure["found"], result.best.objectives["cost"]) == ({}, shortest_tour(TABLE))
    assert sum(result.structure["moves"].values()) == pytest.approx(1, abs=0.02)


class Orienteering(Model):
    objectives, constraints = {"prize": "max"}, ["too_long"]


def orienteering(limit=150):
    def scores(x, table, prizes):
        return jnp.where(x >= 0, prizes[x], 0).sum(), tour(jnp.append(x + 1, 0), table) - limit

    return Orienteering(
        Space.subset(N - 1, 0, N - 1), scores, TABLE * (1 - np.eye(N, dtype=int)), OTHER[0, 1:]
    )


@pytest.mark.slow
def test_sums_in_an_objective_and_a_constraint_give_the_best_route():
    fits = (shortest_paths(TABLE, 0) + TABLE[None, :, 0]).min(axis=1) <= 150
    prizes = (np.flatnonzero(fits)[:, None] >> np.arange(1, N)[None] & 1) @ OTHER[0, 1:]
    result = solve(orienteering())
    assert (result.feasible, result.best.objectives["prize"]) == (True, prizes.max())
    assert "moves scored without `evaluate`" in result.structure["used"]


@pytest.mark.slow
def test_a_flow_shop_of_two_machines_gets_johnsons_makespan():
    times = TIMES[:, :2]
    order = sorted(
        range(N),
        key=lambda job: (
            times[job, 0] >= times[job, 1],
            times[job].min() * np.sign(times[job, 1] - times[job, 0] - 0.5),
        ),
    )
    result = solve(Model(ORDERS, flow_shop, times))
    assert result.best.objectives["cost"] == flow_shop(np.array(order), jnp.asarray(times))
    assert result.structure["used"][0] == "insertion scored at many gaps at once"


@pytest.mark.slow
def test_a_job_shop_gets_the_optimum_of_a_milp():
    import cvxpy as cp

    model = shop_model(TIMES[:6])
    (routes, times), starts, makespan = model.data, cp.Variable((6, 4), nonneg=True), cp.Variable()
    ends = starts + times
    rules = [starts[:, 1:] >= ends[:, :-1], ends <= makespan]
    for one, other in itertools.combinations(np.ndindex(6, 4), 2):
        if routes[one] == routes[other]:
            leads = cp.Variable(boolean=True)
            rules += [
                ends[one] <= starts[other] + 999 * (1 - leads),
                ends[other] <= starts[one] + 999 * leads,
            ]
    result = solve(model)
    assert result.best.objectives["cost"] == round(
        cp.Problem(cp.Minimize(makespan), rules).solve("HIGHS", canon_backend="SCIPY")
    )
    assert result.structure["used"][0] == "tabu search on critical paths"


@pytest.mark.slow
def test_an_ordering_gets_the_optimum_over_all_subsets():
    model, least = MODELS["linear_ordering"](N), np.zeros(2**N)
    members = np.arange(2**N)[:, None] >> np.arange(N)[None] & 1
    following = members @ (model.data[0] * (1 - np.eye(N))).T
    for placed in range(1, 2**N):
        last = np.flatnonzero(members[placed])
        least[placed] = (least[placed ^ 1 << last] + following[placed, last]).min()
    result = solve(model)
    assert result.best.objectives["cost"] == least[-1]
    assert result.structure["used"][0] == "insertion scored at many gaps at once"


SMALL, EVERY_ORDER = TABLE[:8, :8], np.array(list(itertools.permutations(range(8))))
LENGTHS = [table[EVERY_ORDER, np.roll(EVERY_ORDER, -1, axis=1)] for table in (SMALL, OTHER[:8, :8])]


@pytest.mark.slow
@pytest.mark.parametrize("shortest", [8, 13], ids=["looked at", "too short to look at"])
def test_what_only_looks_structured_gets_its_brute_force_optimum(shortest, monkeypatch):
    def cost(x, table, weights, bonus):
        return (table[x, jnp.roll(x, -1)] * weights).sum() - bonus * ((x[0] == 3) & (x[1] == 6) & (x[5] == 0))

    monkeypatch.setattr(_examination, "SHORTEST", shortest)
    is_rare = (EVERY_ORDER[:, [0, 1, 5]] == np.array([[3, 6, 0]])).all(axis=1)
    for weights, bonus in ((np.ones(8, int), 900 + shortest), (shortest + np.arange(8), 0)):
        result = solve(Model(Space.permutation(8), cost, SMALL, weights, np.int32(bonus)))
        assert result.best.objectives["cost"] == (LENGTHS[0] @ weights - bonus * is_rare).min()
        assert bool(result.structure["found"]) == (shortest == 8)


@pytest.mark.slow
def test_a_sum_that_aims_at_a_target_is_not_driven_past_it():
    assert (
        solve(Model(ORDERS, LOOKALIKES["a target that no sample reaches"], TABLE)).best.objectives["cost"]
        == 0
    )


@pytest.mark.slow
def test_what_no_native_loop_can_hold_is_annealed_plainly():
    result = solve(Model(Space.permutation(6), lambda x: jnp.sort(x.reshape(2, 3), axis=0)[0].sum()))
    assert (result.best.objectives["cost"], result.structure["used"], result.stop_reason) == (
        3,
        [],
        "stagnation",
    )


class TwoCosts(Model):
    objectives = {"first": "min", "second": "min"}


def two_costs(size):
    return TwoCosts(
        Space.permutation(size),
        lambda x, a, b: (tour(x, a), tour(x, b)),
        TABLE[:size, :size],
        OTHER[:size, :size],
    )


@pytest.mark.slow
def test_two_costs_give_the_whole_front(monkeypatch):
    monkeypatch.setattr(_examination, "SHORTEST", 8)
    points = np.unique(np.stack([one.sum(axis=1) for one in LENGTHS], axis=1), axis=0)
    front = points[np.append(True, points[1:, 1] < np.minimum.accumulate(points[:-1, 1]))]
    result = solve(two_costs(8))
    assert (result.front.tolist(), len(result.structure["found"])) == (front.tolist(), 2)


FORMS = {
    "tour": TOURS["undirected"][0],
    "chains": orienteering(),
    "line": Model(ORDERS, flow_shop, TIMES),
    "shop": shop_model(TIMES[:6]),
    "swaps": Model(ORDERS, pairs, TABLE, OTHER),
    "front": two_costs(N),
}
BRIEF = Memetic(population=6, improve_steps=128, improve_limit=2, archive=32, sweeps=False)


@pytest.mark.slow
@pytest.mark.parametrize("form", FORMS)
def test_both_paths_and_a_resumed_run_give_the_same_result(form, tmp_path):
    def solved(generations, **options):
        return solve(FORMS[form], Stop(generations=generations), algorithm=BRIEF, **options)

    native, vectorised = solved(8), solved(8, batching="vmap")
    solved(3, checkpoint=Checkpoint(tmp_path / "saved"))
    resumed = solved(8, checkpoint=Checkpoint(tmp_path / "saved", resume=True))
    assert native.solutions == vectorised.solutions == resumed.solutions
    assert native.history[-1].best != native.history[0].best


@pytest.mark.slow
def test_a_tour_is_shortest_to_the_last_of_more_than_32_bits():
    """Many tours tie in the upper bits, and only the lowest decide."""
    table = EVEN.astype(np.int64) % 2 * 2**40 + EVEN
    result = solve(Model(ORDERS, tour, table), Stop(generations=60))
    assert (result.best.objectives["cost"], result.device["bits"]) == (shortest_tour(table), 64)
    assert "edge assembly" in result.structure["used"]


@pytest.mark.slow
@pytest.mark.parametrize("form", ["chains", "shop"])
def test_a_form_finds_the_same_optimum_in_64_bits(form):
    model = copy.copy(FORMS[form])
    model.wide = True
    wide, narrow = (solve(one, Stop(generations=200), algorithm=BRIEF) for one in (model, FORMS[form]))
    assert (wide.device["bits"], narrow.device["bits"]) == (64, 32)
    assert wide.structure["used"] == narrow.structure["used"]
    assert wide.best.objectives == narrow.best.objectives != narrow.history[0].best


@pytest.mark.parametrize("form", [slow("tour"), slow("front")])
def test_islands_keep_what_they_are_given(form):
    first = solve(FORMS[form], Stop(generations=8), algorithm=BRIEF)
    islands = Memetic(population=6, improve_steps=128, islands=2, migration_interval=2)
    result = solve(FORMS[form], Stop(generations=5), algorithm=islands, initial=first.solutions)
    sign = np.array([[1 if way == "min" else -1 for way in first.objectives.values()]])
    assert ((sign * result.front).min(axis=0) <= (sign * first.front).min(axis=0)).all()
