"""What is found in `evaluate`, and that every incremental score equals it."""

import math

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax
from support import Assignment, mapped, quick_only, tables

from experiments._own_models import MODELS, Model
from jaxperm import Memetic, ProblemError, Space, Stop, solve
from jaxperm._compiling._program import Program
from jaxperm._evaluators import _forms
from jaxperm._local_search._kinds import Drawer, kinds_for
from jaxperm._local_search._layout import Layout
from jaxperm._model._space import defect
from jaxperm._model._validation import precision_for
from jaxperm._precision._evaluation import Precision
from jaxperm._precision._samples import random_sample
from jaxperm._recognisers import _sums
from jaxperm._recognisers._examination import examine
from jaxperm._running import _findings
from jaxperm._structure import _tabulating
from jaxperm._structure._hints import Hints
from jaxperm._structure._probe import padded
from jaxperm.kernels import random

N = 16
RNG = np.random.default_rng(0)
TABLE, OTHER, WIDE = (RNG.integers(1, 99, (size, size)) for size in (N, N, 2 * N))
DEPOT, VALUES, TIMES = (
    RNG.integers(1, 99, (N + 1, N + 1)),
    RNG.integers(1, 99, N + 1),
    RNG.integers(1, 99, (N, 4)),
)
ORDERS, SUBSETS = Space.permutation(N), Space.subset(N, 0, N)


def tour(x, table):
    return table[x, jnp.roll(x, -1)].sum()


def in_a_scan(x, table):
    return lax.scan(lambda now, node: ((node, now[1] + table[now[0], node]), None), (x[-1], 0), x)[0][1]


def from_a_depot(x, table, prizes):
    stops = jnp.append(x + 1, 0)
    return table.at[0, 0].set(0)[jnp.roll(stops, 1), stops].sum() - jnp.where(x >= 0, prizes[x], 0).sum()


def flow_shop(x, times):
    def add(ends, row):
        return lax.cummax(ends - jnp.cumsum(row) + row) + jnp.cumsum(row), None

    return lax.scan(add, 0 * times[0], times[x])[0][-1]


def job_shop(x, routes, times):
    def start(state, job):
        done, job_free, free = state
        machine = routes[job, done[job]]
        end = jnp.maximum(job_free[job], free[machine]) + times[job, done[job]]
        return (
            done.at[job].add(1),
            job_free.at[job].set(end),
            jnp.where(jnp.arange(len(free)) == machine, end, free),
        ), None

    return lax.scan(start, (0 * times[:, 0], 0 * times[:, 0], 0 * times[0]), x)[0][2].max()


def shop_model(times):
    jobs, machines = times.shape
    routes = np.argsort(np.random.default_rng(1).random(times.shape), axis=1)
    return Model(Space.bounded([machines] * jobs, [machines] * jobs), job_shop, routes, times)


def waiting(x, table, opens):
    def arrive(now, visit):
        time = jnp.maximum(now[0] + visit[0], visit[1])
        return (time, now[1] + time - visit[1]), time

    (_, late), times = lax.scan(arrive, (0, 0), (table[jnp.roll(x, 1), x], 20 * opens[x]))
    return late + times[::2].max()


def pairs(x, weights, costs):
    return (weights * costs[x][:, x]).sum()


LINKS, PAIRS = "a sum over links", "a sum over pairs"
SUMS = {
    "a directed tour": (Model(ORDERS, tour, TABLE), LINKS),
    "a tour in a scan": (Model(ORDERS, in_a_scan, TABLE + TABLE.T), LINKS),
    "a path with fixed ends": (
        Model(ORDERS.with_ends(3, 5), lambda x, t: t[x[:-1], x[1:]].sum(), TABLE),
        LINKS,
    ),
    "a tour in modes": (Model(ORDERS.with_modes(2), tour, WIDE), LINKS),
    "lists": (Model(ORDERS.in_lists(3), lambda x, t: tour(jnp.append(x, N), t), DEPOT), LINKS),
    "prizes on a route": (Model(SUBSETS, from_a_depot, DEPOT, VALUES), f"{LINKS} and nodes"),
    "places": (Model(ORDERS, lambda x, t: t[jnp.arange(N), x].sum(), TABLE), "a sum over places"),
    "directed pairs": (Model(ORDERS, pairs, TABLE, OTHER), PAIRS),
    **{name: (MODELS[name](N), LINKS) for name in MODELS if name.startswith("tour")},
    **{name: (MODELS[name](N), PAIRS) for name in MODELS if name.startswith(("assignment", "linear_ord"))},
}
# No proof follows a one-hot matrix or an inverse.
SUMS |= {
    name: (model, f"apparently {words}")
    for name, (model, words) in SUMS.items()
    if name.endswith(("one_hot", "inverse"))
}


def findings(model):
    problem = Program.of(model, Memetic(), Precision.NARROW).problem
    with precision_for(problem):
        found = examine(problem, Hints.of(model), math.inf, takes_lists=False)
    assert found.error is None
    return problem, found.evaluator, found.found


def moved(problem, structure, complete):
    """Random sequences, a move of every kind from each, and what `complete` says of those that are moves."""
    space, is_guided = problem.space, structure.neighbours is not None
    kinds, rng = kinds_for(space, is_guided, structure.follows_one_way_links), np.random.default_rng(0)
    xs = padded(space, [random_sample(space, rng) for _ in range(30 * len(kinds))])

    def one(x, number):
        own, found = jax.tree.map(jnp.asarray, (problem, structure))
        layout, drawer = (
            Layout.of(space, x, is_guided),
            Drawer(space, kinds, found.neighbours[0] if is_guided else None),
        )
        move, is_move = drawer(random.remix(jnp.uint32(1), number), number % len(kinds), layout)
        return is_move, x, move.applied(x), complete(own, found, layout, move)

    is_move, *results = jax.device_get(mapped(one, "native")(xs, np.arange(len(xs), dtype=np.int32)))
    assert len(set(np.flatnonzero(is_move) % len(kinds))) >= len(kinds) - 1
    xs, ys, answers = jax.tree.map(lambda column: column[is_move], results)
    assert not any(defect(space, y[y >= 0]) for y in ys)
    evaluate = jax.jit(jax.vmap(lambda x: problem.cost(x, *map(jnp.asarray, problem.data))))
    return evaluate(xs), evaluate(ys), answers


def assert_sums_equal_evaluate(model, words):
    problem, structure, found = findings(model)
    assert found == {"cost": words}

    def value_and_change(_, structure, layout, move):
        (sums,), size = structure.sums, layout.size(problem.space)
        return sums.value(layout.x, size), sums.change(layout.x, size, sums.turning(layout.x), move)

    before, after, (values, changes) = moved(problem, structure, value_and_change)
    np.testing.assert_allclose([values, values + changes], [before, after], rtol=1e-5, atol=1e-3)


@pytest.mark.parametrize("name", quick_only(SUMS, "a directed tour", "prizes on a route", "directed pairs"))
def test_a_sum_is_found_and_scores_every_move_as_evaluate_does(name):
    assert_sums_equal_evaluate(*SUMS[name])


@pytest.mark.slow
def test_links_between_many_coordinates_need_no_table(monkeypatch):
    monkeypatch.setattr(_tabulating, "_LONGEST_TABLE", N)
    model = MODELS["tour_from_coordinates"](400)
    assert max(leaf.size for leaf in jax.tree.leaves(findings(model)[1])) < 400**2 / 10
    assert_sums_equal_evaluate(model, LINKS)


SCANS = {
    "waiting": Model(Space.permutation(48), waiting, np.tile(TABLE, (3, 3)), np.arange(48)),
    "a job shop's flow time": MODELS["job_shop_flow_time"](8, 5),
}


@pytest.mark.parametrize("name", quick_only(SCANS, "waiting"))
def test_a_resumed_scan_scores_every_move_as_evaluate_does(name):
    problem, structure, found = findings(SCANS[name])
    assert "a scan along the sequence" in found["cost"]

    def resumed(problem, structure, layout, move):
        scoring = structure.scoring(problem)
        _, trail, whole = scoring(layout.x, scoring.blank(), jnp.int32(0), jnp.int32(0))
        (value,), _, trips = scoring(move.applied(layout.x), trail, move.start, move.end)
        return value, trips / whole

    _, after, (values, shares) = moved(problem, structure, resumed)
    np.testing.assert_array_equal(values, after)
    assert shares.mean() < 0.85


@pytest.mark.slow
def test_rewritten_operations_give_the_same_values_in_a_native_loop():
    def cost(x, table):
        legs = table[x, jnp.roll(x, 1)]
        by_rank = (
            jnp.sort(legs) @ jnp.arange(N) + jnp.argsort(x)[3] + sum(one[2] for one in lax.top_k(legs, 4))
        )
        curves = (
            jnp.arcsin,
            jnp.arccos,
            jnp.arctan,
            jnp.cbrt,
            jnp.cosh,
            jnp.exp2,
            jnp.sinh,
            jnp.tan,
            lax.erf,
        )
        windows = (
            lax.reduce_window(legs, legs.dtype.type(0), one, (3,), (1,), "VALID")[4]
            for one in (lax.add, lax.max, lax.min)
        )
        return (
            by_rank
            + sum(one(legs / 100).max() for one in curves)
            + sum(windows)
            + jnp.bincount(x % 3, legs, length=3).max()
        )

    def whole(problem, structure, layout, move):
        return structure.scoring(problem)(move.applied(layout.x), None, 0, 0)[0][0]

    problem, structure, _ = findings(Model(ORDERS, cost, TABLE))
    assert structure.is_native
    with precision_for(problem):
        np.testing.assert_allclose(*moved(problem, structure, whole)[1:], rtol=1e-6)


def test_makespans_are_found():
    assert findings(Model(ORDERS, flow_shop, TIMES))[2]["cost"].endswith("only waits and adds")
    shop = findings(shop_model(TIMES[:5]))[1].form
    assert (shop.durations.tolist(), shop.count) == (TIMES[:5].ravel().tolist(), 5 + 4)


def test_an_assignment_is_searched_by_swaps_and_an_ordering_by_its_margins():
    assignment, ordering = (findings(SUMS[name][0])[1].form for name in ("directed pairs", "linear_ordering"))
    assert isinstance(assignment, _forms.Assignment)
    (votes,) = SUMS["linear_ordering"][0].data
    np.testing.assert_array_equal(ordering.margins * ordering.unit, votes - votes.T)


def bonus(x):
    return (x[0] == 3) & (x[1] == 9) & (x[2] == 4) & (x[3] == 7) & (x[4] == 1)


def flow_shop_with_a_bonus(x, times):
    def add(ends, job):
        row = times[job[0]] - 50 * (
            (job[0] == 3) & (job[1] == 9) & (job[2] == 4) & (job[3] == 7) & (job[4] == 1)
        )
        return lax.cummax(ends - jnp.cumsum(row) + row) + jnp.cumsum(row), None

    return lax.scan(add, 0 * times[0], [jnp.roll(x, at) for at in range(5)])[0][-1]


RARE = np.zeros((N,) * 5, np.int8)
RARE[3, 9, 4, 7, 1] = -100
LOOKALIKES = {
    "a rare bonus": lambda x, t: tour(x, t) - 500 * bonus(x),
    "a rare bonus within the sum": lambda x, t: (t[x, jnp.roll(x, -1)] - 50 * bonus(x)).sum(),
    "a cost that depends on the position": lambda x, t: (t[x, jnp.roll(x, -1)] * (20 + jnp.arange(N))).sum(),
    "a target that no sample reaches": lambda x, t: abs(tour(x, t) - 250),
    "a bend in each day": lambda x, t: abs(t[x, jnp.roll(x, -1)].reshape(2, -1).sum(axis=1) - 60).sum(),
    "a bend by its sign": lambda x, t: (excess := tour(x, t) - 250) * (1 - 2 * (excess < 0)),
    "a table of rare terms": lambda x, t: (
        t[x, jnp.roll(x, -1)] + jnp.asarray(RARE)[x[0], x[3], x[5], x[7], x[9]]
    ).sum(),
    "a bonus within a makespan's scan": flow_shop_with_a_bonus,
    "a makespan with a rare bonus": lambda x, t: flow_shop(x, t) - 500 * bonus(x),
}


@pytest.mark.parametrize("name", quick_only(LOOKALIKES, "a rare bonus within the sum"))
def test_what_only_looks_structured_is_left_to_evaluate(name):
    structure = findings(Model(ORDERS, LOOKALIKES[name], TABLE))[1]
    assert (structure.unexplained, structure.form) == ([0], None)


class Hinted(Model):
    links = neighbours = None

    def known_links(self):
        return self.links

    def known_neighbours(self):
        return self.neighbours


def test_a_users_links_guide_the_search_but_never_score_it():
    model = Hinted(ORDERS, lambda x, t: tour(x, t) ** 2, TABLE)
    model.links, model.host_only = OTHER, ("links",)
    structure = findings(model)[1]
    assert (structure.unexplained, structure.links is None) == ([0], False)
    model.neighbours, model.host_only = np.argsort(OTHER)[:, :3], ("links", "neighbours")
    np.testing.assert_array_equal(findings(model)[1].neighbours[0, 0, :N], model.neighbours)


@pytest.mark.parametrize(
    ("hint", "given", "message"),
    [
        ("links", DEPOT, r"known_links must return numbers of shape \(16, 16\)"),
        ("neighbours", [[1], [2, 3]], "a row of nodes for each of the 16 nodes"),
        ("neighbours", [[1]] * 15 + [[16]], "has 16 in row 15"),
    ],
)
def test_a_bad_hint_is_refused(hint, given, message):
    model = Hinted(ORDERS, tour, TABLE)
    setattr(model, hint, given)
    with pytest.raises(ProblemError, match=message):
        Hints.of(model)


def test_an_examination_that_runs_out_of_time_says_so_and_keeps_what_is_proven(monkeypatch):
    class Late(Model):
        constraints = ["late"]

    monkeypatch.setattr(_findings, "_LEAST_SECONDS", 0)
    monkeypatch.setattr(_findings, "_SHARE_OF_THE_TIME", 1e-12)
    model = Late(ORDERS, lambda x, t: (tour(x, t), waiting(x, t, VALUES[:N] + 0 * t[0]) - 10**6), TABLE)
    result = solve(model, Stop(generations=0, seconds=600))
    assert (result.structure["is_complete"], result.structure["found"]) == (False, {"cost": LINKS})
    assert any("the time to look for structure in `evaluate` ran out" in note for note in result.notes)


def test_an_exception_while_looking_shows_in_the_result_and_warns(monkeypatch):
    def misread(*args, **options):
        raise KeyError("num_carry")

    monkeypatch.setattr(_sums, "proven", misread)
    with pytest.warns(RuntimeWarning, match="went on without any: KeyError: 'num_carry'"):
        result = solve(Assignment(tables(size=13, seed=77)), Stop(generations=0))
    assert (result.structure["error"], result.structure["found"]) == ("KeyError: 'num_carry'", {})
    assert "KeyError" in result.notes[-1]
