"""The moves on lists keep their books and the rules, and the searches reach the optimum of small cases."""

import itertools
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from lists import fleet_models as models
from support import quick_only

from jaxperm import NSGA2, Checkpoint, ListProblem, Memetic, ProblemError, Solver, Space, Stop, score, solve
from jaxperm._compiling._program import Program
from jaxperm._list_search import _partitioning
from jaxperm._list_search._annealing import Part, annealed
from jaxperm._list_search._climate import Climate
from jaxperm._list_search._crossover import exchanged_lists
from jaxperm._list_search._plans import genes_of, plan_of
from jaxperm._list_search._sweeps import swept
from jaxperm._model._space import defect, encoded
from jaxperm._model._validation import precision_for
from jaxperm._precision._samples import random_sample
from jaxperm._recognisers import _lists
from jaxperm._structure._probe import padded
from jaxperm.algorithms import _plan
from jaxperm.kernels import as_one_call
from jaxperm.kernels._native import COMPILER_OPTIONS


def ruled(stops, vans):
    """Optional stops, pairs of both sorts, precedences that reach into them, and vans that are barred."""
    allowed = np.random.default_rng(0).random((stops, vans)) < 0.7
    allowed[:, 0] = True
    space = models.optional(stops, vans, required=stops // 2).with_pairs([(0, 1), (stops - 1, stops - 2)])
    return space.with_precedences([(2, 0), (1, stops - 2), (2, stops - 3)]).with_allowed_lists(allowed)


def unpadded(row):
    return np.array([gene for gene in row if gene >= 0], int)


CASES = {
    "plain": lambda: models.StopByStop(),
    "rules": lambda: models.StopByStop(space=ruled(24, 4)),
    "rules, as a whole": lambda: models.Sorting(space=ruled(24, 4)),
    "near places only": lambda: models.StopByStop(140, 12, space=ruled(140, 12)),
    "tails under barred vans": lambda: models.Vmapped(
        space=Space.permutation(24).in_lists(4).with_allowed_lists({0: [1], 5: [0, 3]})
    ),
    "repeated stops": lambda: models.Lengths(
        "longest", space=Space.bounded([2] * 4 + [1] * 20, [3] * 4 + [1] * 20).in_lists(4)
    ),
    "so many stops": lambda: models.StopByStop(space=Space.subset(24, 9).in_lists(4)),
    "a range of stops": lambda: models.Vmapped(space=Space.subset(24, 10, 13).in_lists(4)),
    "no sum": lambda: models.Lengths("deviation"),
}


@pytest.mark.parametrize("case", quick_only(CASES, "rules"))
def test_every_plan_on_the_way_keeps_the_rules_and_has_the_scores_that_the_moves_kept(case):
    model, rng = CASES[case](), np.random.default_rng(0)
    problem, space = Program.of(model, Memetic()).problem, model.space
    with precision_for(problem):
        form = _lists._recognised(problem).evaluator.form

        @partial(jax.jit, compiler_options=COMPILER_OPTIONS)
        def block(key, problem, form, x, y):
            walk, half = form.walk(problem), jnp.float32(0.5)

            def crossed_and_annealed(key, x, y):
                plan = exchanged_lists(key, form, plan_of(space, x), plan_of(space, y), space.lists)
                climate = Climate(jnp.float32(50), jnp.ones(len(form.scales), jnp.float32))
                start = plan, Part.whole(len(plan.lists), space.lists), climate
                outcome = annealed(key, form, walk, start, 16, (half, half))
                return genes_of(space, outcome.last), outcome.record

            return as_one_call(crossed_and_annealed)(key, x, y)

        x = padded(space, [random_sample(space, rng)])[0]
        for seed in range(40):
            x, (violation, cost) = block(
                jax.random.key(seed), problem, form, x, padded(space, [random_sample(space, rng)])[0]
            )
            assert defect(space, unpadded(x)) is None
            true = model.reference(space.decode(unpadded(x))["lists"])
            assert cost + (0 if form.offsets is None else form.offsets[0]) == pytest.approx(true[0], rel=1e-5)
            assert violation == pytest.approx((true[1:] / form.scales[1:]).sum(), rel=1e-5)


@pytest.mark.parametrize("case", quick_only(CASES, "rules"))
def test_every_sweep_keeps_the_rules_and_has_the_scores_that_its_moves_kept(case):
    model = CASES[case]()
    problem, space = Program.of(model, Memetic()).problem, model.space
    with precision_for(problem):
        form = _lists._recognised(problem).evaluator.form

        @jax.jit
        def sweep(key, problem, form, x):
            climate, half = (
                Climate(jnp.float32(50), jnp.ones(len(form.scales), jnp.float32)),
                jnp.float32(0.5),
            )
            outcome = swept(
                key, form, form.walk(problem), (plan_of(space, x), climate), (1, 16), (half, half)
            )
            return genes_of(space, outcome.last), outcome.record

        x, seen = padded(space, [random_sample(space, np.random.default_rng(0))])[0], set()
        for seed in range(300):
            x, (violation, cost) = jax.device_get(sweep(jax.random.key(seed), problem, form, x))
            assert defect(space, unpadded(x)) is None
            true = model.reference(space.decode(unpadded(x))["lists"])
            assert cost + (0 if form.offsets is None else form.offsets[0]) == pytest.approx(true[0], rel=1e-5)
            assert violation == pytest.approx((true[1:] / form.scales[1:]).sum(), rel=1e-5)
            seen.add(x.tobytes())
    assert len(seen) > 100


def optimum(model):
    """Every subset on every van in every order, and then the best way to share the stops out."""
    space, best = model.space, np.inf
    stops = space.nodes - 1
    for owners in itertools.product(range(-1, space.lists), repeat=stops):
        groups = [[stop for stop in range(stops) if owners[stop] == van] for van in range(space.lists)]
        for lists in itertools.product(*map(itertools.permutations, groups)):
            sequence = np.array([stop for own in lists for stop in (*own, stops)][:-1], int)
            if not defect(space, sequence):
                cost, *excesses = model.reference(list(map(list, lists)))
                best = best if any(excesses) else min(best, cost)
    return best


@pytest.mark.parametrize(
    "kind", quick_only(["bred", "divided", "swept", "genetic", "annealing"], "bred", "genetic")
)
def test_a_small_case_reaches_its_optimum_within_the_rules(kind, monkeypatch):
    monkeypatch.setattr(_plan, "MOST_ITEMS_BRED", 0 if kind == "divided" else 100)
    algorithms = {
        "genetic": NSGA2(population=64),
        "annealing": Memetic(structure=False),
        "swept": Memetic(sweeps=True),
    }
    for seed in range(3):
        model = models.StopByStop(6, 2, seed, ruled(6, 2))
        result = solve(
            model,
            Stop(generations=64 if kind in ("genetic", "swept") else 8),
            algorithm=algorithms.get(kind, Memetic()),
        )
        assert ("ruin and recreate" in result.search) == (kind in ("bred", "divided"))
        assert ("propose moves" in result.search) == (kind == "swept")
        assert result.feasible
        assert result.best.objectives["cost"] == optimum(model)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["bred", "divided"])
def test_a_first_plan_has_as_many_stops_as_the_space_asks_for(kind, monkeypatch):
    monkeypatch.setattr(_plan, "MOST_ITEMS_BRED", 0 if kind == "divided" else 100)
    model = models.StopByStop(80, 12, space=Space.subset(80, 40, 45).in_lists(12))
    for prizes, stops in ((0, 40), (10**4, 45)):
        model.prizes[:-1] = prizes
        result = solve(model, Stop(generations=4))
        assert "ruin and recreate" in result.search
        assert sum(map(len, result.best.plan["lists"])) == stops


class Machines(ListProblem):
    """A job's mode is its speed, and haste costs energy."""

    objectives = {"makespan": "min", "energy": "min"}

    def __init__(self, times, space):
        self.times, self.space = np.array(times), space

    def visit(self, machine, state, gene):
        job, is_fast = self.space.split_modes(gene)
        return state, {"busy": self.times[job] * (2 - is_fast), "energy": self.times[job] * is_fast}

    def combine(self, totals):
        return {"makespan": totals["busy"].max()}


@pytest.mark.slow
def test_division_balances_a_planted_schedule_and_resumes_exactly(tmp_path):
    """Each machine's 1,000 minutes were cut into jobs."""
    cuts = np.sort(
        [np.random.default_rng(seed).choice(np.arange(1, 500), 11, replace=False) for seed in range(20)]
    )
    times = np.random.default_rng(0).permutation(np.diff(cuts, prepend=0, append=500).ravel())
    problem = Machines(times, Space.permutation(240).in_lists(20)).optimising("makespan")
    algorithm, saved = Memetic(population=3), Checkpoint(tmp_path / "run.ckpt", resume=True)
    whole = solve(problem, Stop(generations=16), algorithm=algorithm)
    assert "division" in whole.structure["used"]
    assert whole.best.objectives["makespan"] <= 1002
    solve(problem, Stop(generations=5), algorithm=algorithm, checkpoint=saved)
    assert solve(problem, Stop(generations=16), algorithm=algorithm, checkpoint=saved).best == whole.best
    # A plan that is given is never lost.
    again = solve(problem, Stop(generations=1), algorithm=algorithm, initial=whole.solutions)
    assert again.best.objectives["makespan"] <= whole.best.objectives["makespan"]


@pytest.mark.slow
@pytest.mark.parametrize("sweeps", [False, True])
def test_a_front_of_lists_with_modes_is_the_exact_one(sweeps, monkeypatch):
    """With jobs of one length, each step of haste shortens both machines by one minute."""
    monkeypatch.setattr(_lists, "_SHORTEST_FRONT", 0)
    problem = Machines([1] * 12, Space.permutation(12).with_modes(2).in_lists(2))
    result = solve(problem, Stop(generations=64), algorithm=Memetic(sweeps=sweeps))
    assert "towards a part of the front" in result.search
    assert result.front.tolist() == [[6 + slow, 12 - 2 * slow] for slow in range(7)]


class Tardiness(ListProblem):
    space, objectives = Space.permutation(7).with_precedences([(3, 0), (0, 5)]), {"tardiness": "min"}

    def __init__(self):
        self.times, self.due = np.random.default_rng(0).integers(1, [[9], [30]], (2, 7))

    def start(self, machine):
        return 0

    def visit(self, machine, time, job):
        return time + self.times[job], {"tardiness": jnp.maximum(time + self.times[job] - self.due[job], 0)}


@pytest.mark.slow
def test_a_single_sequence_is_a_list_too():
    problem = Tardiness()
    orders = (
        list(order)
        for order in itertools.permutations(range(7))
        if order.index(3) < order.index(0) < order.index(5)
    )
    least = min(np.maximum(np.cumsum(problem.times[order]) - problem.due[order], 0).sum() for order in orders)
    result = solve(problem, Stop(generations=4))
    assert "ruin and recreate" in result.search
    assert result.best.objectives["tardiness"] == least


@pytest.mark.parametrize(
    ("members", "words"),
    [
        ({"visit": ListProblem.visit}, "needs a method `visit"),
        ({"visit": lambda self, van, state, stop: {"cost": 1}}, "the next state and a dict"),
        ({"visit": lambda self, van, state, stop: (stop, {})}, "the parts that `start` gives"),
        ({"finish": lambda self, van, state: state["load"]}, "finish must give its scores as a dict"),
        ({"finish": lambda self, van, state: {"overlaod": 1}}, "'overlaod' in the scores of a list"),
        ({"finish": lambda self, van, state: {}}, "gives a value for 'overload'"),
        ({"leave_out": lambda self, stop: {"prize": 1}}, "'prize' in leave_out"),
        ({"finish": lambda self, van, state: {"overload": max(state["load"], 0)}}, "It branches on an array"),
    ],
)
def test_a_mistake_in_a_list_is_named(members, words):
    with pytest.raises(ProblemError, match=words):
        score(type("Wrong", (models.StopByStop,), members)(3, 1), [0, 1, 2])


def test_set_partitioning_joins_the_lists_of_unlike_vans_and_drops_what_does_not_pay(monkeypatch):
    monkeypatch.setattr("jaxperm._list_search._pool._FEWEST_NEW", 1)
    model, rng = models.StopByStop(8, 3, space=models.optional(8, 3, required=4)), np.random.default_rng(0)
    model.closes[:], model.prizes[:-1] = 10**4, 2 * model.prizes[:-1]
    plans = [model.space.decode(random_sample(model.space, rng))["lists"] for _ in range(150)]
    plans = [plan for plan in plans if not any(model.reference(plan)[1:])]
    partition, solver = model._repair_methods()["set-partitioning"], Solver("HIGHS", 60)
    for plan in plans[:-1]:
        partition(model, encoded(model.space, {"lists": plan}), lambda *_: False)
    monkeypatch.setattr(_partitioning._partitionings[model]._pool, "_new", 10**6)
    found = partition(model, encoded(model.space, {"lists": plans[-1]}), solver)
    joined = itertools.product(*([[], *own] for own in zip(*plans, strict=True)))
    served = ((lists, sorted(itertools.chain(*lists))) for lists in joined)
    covers = (lists for lists, stops in served if stops[:4] == [0, 1, 2, 3] and len({*stops}) == len(stops))
    assert score(model, found)["cost"] == min(model.reference(lists)[0] for lists in covers)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("algorithm", "batching"),
    [
        (Memetic(islands=2), "native"),
        (Memetic(improve_steps=64), "vmap"),
        (Memetic(sweeps=True, population=8, islands=2), "vmap"),
    ],
)
def test_islands_and_the_other_path_keep_the_rules_too(algorithm, batching):
    model = models.StopByStop(16, 3, space=ruled(16, 3))
    result = solve(model, Stop(generations=2), algorithm=algorithm, batching=batching)
    assert ("ruin and recreate" in result.search) == (batching == "native")
    assert result.best.objectives["cost"] == model.reference(result.best.plan["lists"])[0]
    assert (result.history[-1].violation, result.history[-1].best["cost"]) < (
        result.history[0].violation,
        result.history[0].best["cost"],
    )


class Skilled(ListProblem):
    """Each job can be done on two of the six machines, and takes for ever on the others."""

    space, objectives = Space.permutation(36).in_lists(6), {"makespan": "min"}

    def __init__(self, is_in_the_data):
        self.can = (np.arange(36)[:, None] - np.arange(6)[None]) % 6 < 2
        self.hours = np.where(self.can | (not is_in_the_data), 1.0, np.inf)
        self.is_in_the_data = is_in_the_data

    def visit(self, machine, state, job):
        hours = self.hours[job, machine]
        return state, {
            "busy": hours if self.is_in_the_data else jnp.where(self.can[job, machine], hours, jnp.inf)
        }

    def combine(self, totals):
        return {"makespan": totals["busy"].max()}


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*infinite score")
@pytest.mark.parametrize("is_in_the_data", [True, False])
def test_a_maximum_finds_its_way_round_what_is_forbidden(is_in_the_data):
    result = solve(Skilled(is_in_the_data), Stop(generations=2))
    assert ("ruin and recreate" in result.search, result.best.objectives["makespan"]) == (True, 6)
