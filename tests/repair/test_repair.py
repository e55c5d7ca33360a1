"""Repair in worker processes, on a knapsack whose sequence lists the items that are packed."""

import itertools
import os
import signal
import subprocess
import sys
import threading
import time

import cvxpy as cp
import highspy
import jax
import numpy as np
import pytest

from jaxperm import ASCHEA, NSGA2, InputError, Problem, ProblemError, Repair, Result, Space, Stop, solve
from jaxperm._model._population import Scores
from jaxperm._running._configuration import read_configuration
from jaxperm.repair._candidates import deserving
from jaxperm.repair._solver import Solver

# Without operators, only a repair can gain anything.
STILL = NSGA2(population=8, crossovers=[], mutations=[])
IN_STEP = {"synchronous": True, "share": 1}


def misbehave(problem, sequence, solve):
    """Each call does the next thing on the list, and notes its process."""
    with problem.log.open("a+") as log:
        print(os.getpid(), file=log)
        log.seek(0)
        action = problem.actions[min(len(log.readlines()), len(problem.actions)) - 1]
    if action in ("kill", "freeze"):
        os.kill(os.getpid(), signal.SIGKILL if action == "kill" else signal.SIGSTOP)
    if action == "hang":
        time.sleep(600)
    if action == "raise":
        print("noise on standard output")
        raise KeyError("no such item")
    answers = {"stranger": [99], "text": ["a"], "fraction": [0.5], "heavy": list(range(10)), "none": None}
    return answers[action] if action in answers else problem.repair(sequence, solve)


def keep_first(problem, sequence, solve):
    return sequence[:1]


class Knapsack(Problem):
    space, objectives, constraints = Space.bounded([0] * 10, [1] * 10), {"worth": "max"}, ["weight"]
    repairs, host_only = {"misbehave": misbehave, "keep-first": keep_first}, ("log", "actions")

    def __init__(self, log=None, actions=()):
        self.worths, self.weights = np.pad(
            np.random.default_rng(0).integers(1, 30, (2, 10)), ((0, 0), (0, 1))
        )
        self.log, self.actions = log, actions

    def evaluate(self, sequence):
        return self.worths[sequence].sum(), self.weights[sequence].sum() - 40

    def sample(self, key):
        return jax.random.permutation(key, 10).at[2:].set(-1)

    def repair(self, sequence, solve):
        packs = cp.Variable(10, boolean=True)
        rules = [self.weights[:-1] @ packs <= 40, packs[sequence[0]] == 1] if not self.actions else []
        if solve(
            cp.Problem(cp.Maximize(self.worths[:-1] @ packs), rules or [self.weights[:-1] @ packs <= 40])
        ):
            return np.flatnonzero(packs.value)
        return None

    def optimum(self):
        choices = np.array(list(itertools.product((0, 1), repeat=10)))
        return (choices @ self.worths[:-1] * (choices @ self.weights[:-1] <= 40)).max()


def is_running(pid):
    state = subprocess.run(["ps", "-o", "stat=", "-p", str(pid)], capture_output=True, text=True).stdout
    return state.strip()[:1] not in ("", "Z")


@pytest.mark.slow
def test_a_synchronous_run_repeats_with_any_number_of_workers_and_accounts_for_itself(tmp_path):
    problem = Knapsack()
    one, two = (
        solve(problem, Stop(generations=6), algorithm=STILL, repair=Repair(workers=workers, **IN_STEP))
        for workers in (1, 2)
    )
    assert one.best.objectives["worth"] == problem.optimum() > one.history[0].best["worth"]
    assert one.solutions == two.solutions
    assert one.repair | {"seconds": 0} == two.repair | {"seconds": 0}
    assert 0 < one.repair["improvements"] <= one.repair["answers"] <= one.repair["calls"] < 6 * 8
    assert min(one.repair["cached"], one.repair["seconds"]) > 0
    one.save(tmp_path / "r.json")
    assert Result.load(tmp_path / "r.json") == one


@pytest.mark.slow
def test_children_that_a_repair_evaluates_compete_only_as_they_come_back():
    class Single(Knapsack):
        def sample(self, key):
            return super().sample(key).at[1:].set(-1)

    problem, growing = Single(), NSGA2(population=8, crossovers=[], mutations=["insert"], mutation_rate=1)
    beside, alone = (
        solve(problem, Stop(generations=6), algorithm=growing, repair=policy).best.sequence
        for policy in (Repair(method="keep-first", evaluates=flag, **IN_STEP) for flag in (False, True))
    )
    assert len(alone) == 1 < len(beside)
    partly = Repair(method="keep-first", evaluates=True, synchronous=True, share=0.5)
    result = solve(problem, Stop(generations=6), algorithm=growing, repair=partly)
    assert (len(result.best.sequence) > 1, result.configuration["repair"]["evaluates"]) == (True, False)
    assert any("`evaluates` needs" in note for note in result.notes)


@pytest.mark.slow
def test_no_generation_waits_for_the_method_in_the_background(tmp_path):
    policy = Repair(method="keep-first", background="misbehave", seconds=500, time_share=1, **IN_STEP)
    hanging = Knapsack(tmp_path / "hang.log", ["hang"])
    generations_since = itertools.count()

    def has_gone_on(progress):
        return hanging.log.exists() and next(generations_since) >= 5

    stop = Stop(seconds=300)
    result = solve(hanging, stop, algorithm=STILL, repair=policy, callback=has_gone_on)
    assert (result.stop_reason, result.repair["timeouts"]) == ("callback", 0)
    assert not is_running(hanging.log.read_text().split()[0])
    problem = Knapsack(tmp_path / "solve.log", ["solve"])
    result = solve(problem, Stop(target=problem.optimum(), seconds=300), algorithm=STILL, repair=policy)
    assert result.stop_reason == "target"


@pytest.mark.slow
def test_answers_join_a_running_search_and_another_solver_can_be_named():
    class Sparse(Knapsack):
        def sample(self, key):
            # One item is never the best, so no restart can reach the optimum before a repair does.
            return super().sample(key).at[1:].set(-1)

    problem, algorithm = (
        Sparse(actions=["solve"]),
        ASCHEA(population=16, doubling=True, crossovers=[], mutations=[]),
    )
    stop = Stop(target=problem.optimum(), seconds=300)
    result = solve(problem, stop, algorithm=algorithm, repair=Repair(solver="scipy"))
    assert (result.stop_reason, result.configuration["repair"]["solver"]) == ("target", "SCIPY")
    assert result.repair["improvements"] >= 1


def test_no_misbehaviour_harms_the_run_or_leaves_a_process(tmp_path):
    actions = ["kill", "freeze", "raise", "stranger", "text", "fraction", "heavy", "solve"]
    problem, policy = Knapsack(tmp_path / "log", actions), Repair(method="misbehave", seconds=1, **IN_STEP)
    with pytest.warns(RuntimeWarning):
        result = solve(problem, Stop(generations=3), algorithm=STILL, repair=policy)
    assert (result.feasible, result.best.objectives["worth"]) == (True, problem.optimum())
    assert [result.repair[kind] for kind in ("failures", "timeouts", "rejected")] == [2, 1, 3]
    assert "outside the space" in " ".join(result.notes)
    workers = set(problem.log.read_text().split())
    assert len(workers) == 3
    assert not any(map(is_running, workers))


@pytest.mark.slow
def test_an_error_in_a_callback_ends_a_worker_that_hangs(tmp_path):
    problem = Knapsack(tmp_path / "log", ["hang"])

    def fail_once_it_hangs(progress):
        if problem.log.exists() and problem.log.read_text():
            raise ZeroDivisionError

    with pytest.raises(ZeroDivisionError):
        solve(
            problem,
            Stop(seconds=300),
            algorithm=STILL,
            repair=Repair(method="misbehave"),
            callback=fail_once_it_hangs,
        )
    assert not any(map(is_running, problem.log.read_text().split()))


SCRIPT = """
import os, time, numpy, jaxperm
print("once", flush=True)
class Mine(jaxperm.Problem):
    space, objectives = jaxperm.Space.permutation(9), {"cost": "min"}
    def evaluate(self, x):
        return abs(x - ORDER).sum()
    def repair(self, sequence, solve):
        yield ORDER
        print(os.getpid(), flush=True)
        time.sleep(600)
ORDER = numpy.arange(9)
def hold(now):
    if now.best["cost"] == 0:
        print("solved", flush=True)
        time.sleep(600)
still = jaxperm.NSGA2(population=2, crossovers=[], mutations=[])
policy = jaxperm.Repair(seconds=99)
jaxperm.solve(Mine(), jaxperm.Stop(seconds=300), algorithm=still, callback=hold, repair=policy)
"""


def test_a_script_needs_no_guard_and_its_worker_dies_with_it():
    """As in a notebook, the class lives in a `__main__` that has no file."""
    command = [sys.executable, "-c", SCRIPT]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT, text=True) as script:
        try:
            lines = (line.strip() for line in script.stdout if len(line.split()) == 1)
            worker, *said = sorted(itertools.islice(lines, 3))
        finally:
            script.kill()
    assert said == ["once", "solved"]
    assert any(time.sleep(0.1) or not is_running(worker) for _ in range(300))


def test_the_solver_tells_answers_from_what_only_looks_like_one(monkeypatch):
    x, complaints = cp.Variable(3, integer=True, bounds=[0, 5]), []
    solver, model = Solver("HIGHS", 100, complaints.append), cp.Problem(cp.Minimize(cp.sum(x)), [x >= 1.5])
    assert (vars(solver(model)), x.value.tolist()) == ({"found": True, "proven": True}, [2, 2, 2])
    assert vars(solver(cp.Problem(model.objective, [x >= 6]))) == {"found": False, "proven": True}
    assert vars(Solver("HIGHS", 0)(model)) == {"found": False, "proven": False}
    for values in ([0, 2, 2], [2.5, 2, 2], [6, 2, 2], [np.nan, 2, 2]):
        monkeypatch.setattr(
            model, "unpack_results", lambda *_, values=values: x.save_value(np.array(values, float))
        )
        assert not solver(model)
    assert len(complaints) == 4


def knapsack(scale=1.0, constant=0, unit=1.0):
    rng, x = np.random.default_rng(1), cp.Variable(16, boolean=True)
    weights = rng.integers(100, 1000, (3, 16))
    values, limits = weights.sum(0) + rng.integers(0, 100, 16), weights.sum(1) // 2
    choices = np.array(list(itertools.product((0, 1), repeat=16)))
    best = (choices @ values)[(choices @ weights.T <= limits[None]).all(axis=1)].max()
    objective = cp.Maximize(scale * (values @ x) + (constant and constant - best))
    return cp.Problem(objective, [unit * weights @ x <= unit * limits]), lambda: values @ x.value, best


@pytest.mark.parametrize("solver", ["HIGHS", "SCIPY"])
@pytest.mark.parametrize("options", [{"scale": 1e-9}, {"scale": 1e-13 / 3}, {"scale": 1e20}, {"unit": 1e-12}])
def test_a_proof_holds_at_any_scale(solver, options):
    model, value, best = knapsack(**options)
    assert Solver(solver, 100)(model).proven
    assert value() == best
    assert model.value == pytest.approx(best * options.get("scale", 1))


@pytest.mark.parametrize("solver", ["HIGHS", "SCIPY"])
def test_a_gap_is_relative_to_the_objective_with_its_constant(solver):
    model = knapsack(constant=100)[0]
    assert Solver(solver, 100)(model, gap=0.05).proven
    assert (model.status, model.value >= 95) == ("optimal", True)


def test_costs_that_a_solver_cannot_see_leave_nothing_proven_and_prices_keep_their_scale():
    x = cp.Variable(2, boolean=True)
    outcome = Solver("HIGHS", 100)(cp.Problem(cp.Minimize(1e9 * x[0] - 1e-9 * x[1]), [cp.sum(x) <= 1]))
    assert (outcome.found, outcome.proven) == (True, False)
    floor = cp.Variable() >= 2
    assert Solver("HIGHS", 100)(cp.Problem(cp.Minimize(3e-9 * floor.variables()[0]), [floor]))
    assert floor.dual_value == pytest.approx(3e-9, rel=1e-6, abs=0)


def test_a_users_own_solve_may_have_other_threads():
    highspy.Highs.resetGlobalScheduler(True)
    for _ in range(2):
        knapsack()[0].solve(solver="HIGHS", threads=2, mip_rel_gap=0.1)
        assert Solver("HIGHS", 100)(knapsack()[0], gap=0.1).proven


def test_each_policy_puts_the_right_rows_first():
    objectives = np.array([[5, 5], [1, 9], [0, 0], [6, 6], [0, 0], [np.nan, 0]])
    scores, rng = Scores(objectives, np.array([[0], [0], [2], [0], [1], [0.0]])), np.random.default_rng(0)
    best = deserving("best", scores, rng).tolist()
    assert (set(best[:2]), best[2:]) == ({0, 1}, [3, 4, 2])
    assert deserving("nearly-feasible", scores, rng).tolist() == [4, 2]
    assert {deserving("random", scores, rng)[0] for _ in range(99)} == {0, 1, 2, 3, 4}


def test_what_cannot_work_is_refused_before_the_search(tmp_path):
    stop = Stop(generations=1)
    for policy, cause in (
        (Repair(solver="HIGS"), "unknown solver 'HIGS'"),
        (Repair(method="x"), "method 'x'"),
    ):
        with pytest.raises(InputError, match=cause):
            solve(Knapsack(), stop, algorithm=STILL, repair=policy)
    with pytest.raises(ProblemError, match="cannot be sent to a worker"):
        solve(Knapsack(log=threading.Lock()), stop, algorithm=STILL)
    path = tmp_path / "c.toml"
    for text, expected in (
        ("[repair]\nshare = 0.5", Repair(share=0.5)),
        ("repair = false", None),
        ("", Repair()),
    ):
        path.write_text(text)
        assert read_configuration(path).applied_to(Knapsack())[1].repair == expected
    path.write_text("[repair]\nshare = 2")
    with pytest.raises(InputError, match=r"c.toml, \[repair\]: share must be"):
        read_configuration(path).applied_to(Knapsack())
