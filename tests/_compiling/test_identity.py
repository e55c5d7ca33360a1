"""A program is known by what the user's functions compute: in memory, on disk, in checkpoints and studies."""

import importlib
import itertools
import json
import shutil
import subprocess
import sys
import threading
from pathlib import Path

import edited_model
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jaxperm.problems.cvrp import CVRP
from support import ROOT, sample, slow

import jaxperm
from jaxperm import NSGA2, AskTell, Checkpoint, InputError, ProblemError, Space, Stop, StudyResult, solve
from jaxperm._compiling._pickling import PickledProblem
from jaxperm._compiling._program import Program
from jaxperm._study._keys import instance_key, run_key

STORED = ROOT / "tests" / "stored"
FEW = NSGA2(population=32, crossovers=[], mutations=["insertion"])


def solved_after(groups):
    command = [sys.executable, edited_model.__file__, json.dumps(groups)]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    rows = list(map(json.loads, done.stdout.splitlines()))
    assert len(rows) == len(groups)
    assert all(len(set(row)) == 1 for row in rows), list(zip(groups, rows, strict=True))
    return [row[0] for row in rows]


@pytest.mark.parametrize("at_once", [5, slow(1)])
def test_random_edits_between_solves_and_between_processes_give_the_brute_force_optimum(at_once):
    rng = np.random.default_rng(at_once)
    edits = [(name, 2 * int(rng.integers(2, 20))) for name in rng.permutation(list(edited_model.EDITS))]
    groups = [[], *(edits[at : at + at_once] for at in range(0, len(edits), at_once))]
    first = solved_after(groups)
    # The second process finds on disk what the first has compiled, and then what nobody has.
    second = solved_after([[], [edit for group in groups for edit in group], [(edits[0][0], 3)]])
    assert second[:2] == [first[0], first[-1]]


def test_each_edit_alone_gives_another_program_and_another_run_of_a_study():
    model = importlib.reload(edited_model)
    problem, programs, keys = model.Model(), [], []
    for name in ["nothing", *model.EDITS]:
        model.EDITS.get(name, lambda *_: None)(problem, 6)
        for _ in range(2):
            programs.append((Program.of(problem, FEW).problem._code.identity, problem.own.tobytes()))
            keys.append(instance_key(problem))
        assert jaxperm.score(problem, [2, 0, 3, 1]) == {"cost": model.plain(problem, [2, 0, 3, 1])}, name
    assert len(set(programs)) == len(set(keys)) == len(model.EDITS) + 1


class Line(jaxperm.Problem):
    space, objectives = Space.permutation(4), {"cost": "min"}

    def evaluate(self, x):
        return (x * jnp.arange(4)).sum()


@pytest.mark.slow
def test_an_edit_reaches_the_default_annealing(monkeypatch):
    monkeypatch.setattr(Line, "evaluate", lambda self, x: weight * (x * jnp.arange(4)).sum())
    for weight, best in ((1, 4), (-5, -70)):  # noqa: B007
        result = solve(Line(), Stop(generations=5))
        assert result.best.objectives == result.history[-1].best == {"cost": best}


def test_an_edit_of_an_operator_is_seen_by_solve_and_by_ask_and_tell():
    def to_goal(key, problem, x):
        return jnp.asarray(goal)

    algorithm, goal = NSGA2(population=4, crossovers=[], mutations=[to_goal], mutation_rate=1), np.arange(4)
    for order in ([1, 3, 2, 0], [3, 2, 1, 0]):
        goal[:] = order
        result = solve(Line(), Stop(generations=1), algorithm=algorithm, initial=[range(4)] * 4)
        search = AskTell(Line.space, Line.objectives, algorithm=algorithm)
        goal[:] = 0
        search.tell(map(sum, search.ask()))
        assert list(result.best.sequence) == search.ask()[0].tolist() == order


def test_an_edit_of_what_evaluate_calls_back_gives_another_program():
    def model(helper):
        class Outside(Line):
            def evaluate(self, x):
                return jax.pure_callback(
                    helper, jax.ShapeDtypeStruct((), np.float32), x, vmap_method="sequential"
                )

        return Program.of(Outside(), FEW).problem._code.identity

    assert (
        model(lambda x: np.float32(x[0]))
        == model(lambda x: np.float32(x[0]))
        != model(lambda x: np.float32(x[1]))
    )


def test_a_subclass_of_a_built_in_problem_is_known_by_its_own_code_and_data():
    class Taxed(CVRP):
        rate = 1

        def evaluate(self, sequence):
            return jax.tree.map(lambda value: self.rate * value + self.extra, super().evaluate(sequence))

    problem, keys = Taxed.read(sample("cvrp", "square.vrp")), set()
    for Taxed.rate, problem.extra in ((1, 0.0), (2, 0.0), (2, 1.0), (2, 1.0)):
        keys.add(instance_key(problem))
    assert len(keys) == 3


LIMIT = 1


def test_a_study_knows_the_code_that_runs_on_the_host(monkeypatch):
    class Checked(Line):
        host_only = ("names", "lock")

        def __init__(self):
            self.names, self.lock = {"a": {1, 2}}, threading.Lock()

        def excess(self, plan):
            return plan["sequence"][0] - LIMIT

        def check(self, plan):
            return jaxperm.Verdict({"cost": self.excess(plan)}, list(self.names))

    problem = Checked()
    keys = [instance_key(problem), instance_key(Checked())]
    monkeypatch.setitem(globals(), "LIMIT", 2)
    keys.append(instance_key(problem))
    problem.names["a"].add(3)
    keys.append(instance_key(problem))
    problem.space = Space.permutation(list("abcd"))
    keys.append(instance_key(problem))
    problem.space = Space.permutation(list("abdc"))
    assert keys[0] == keys[1]
    assert len({*keys, instance_key(problem)}) == 5

    def mutation(key, problem, x):
        return jnp.roll(x, LIMIT)

    before = run_key("a", {"algorithm": {"mutations": [mutation]}}, 0, 1)
    monkeypatch.setitem(globals(), "LIMIT", 3)
    assert run_key("a", {"algorithm": {"mutations": [mutation]}}, 0, 1) != before


MODULE = """
import threading
import jax.numpy as jnp
import jaxperm
PRICE, LOCK = 1, {lock}
class Line(jaxperm.Problem):
    space, objectives = jaxperm.Space.permutation(6), {{"cost": "max"}}
    def __init__(self, tariff):
        self.tariff = tariff
    def evaluate(self, x):
        return (PRICE if LOCK else 0) * self.tariff((x * jnp.arange(6)).sum())
"""


def imported(folder, monkeypatch, name, lock):
    (folder / f"{name}.py").write_text(MODULE.format(lock=lock))
    monkeypatch.syspath_prepend(folder)
    return importlib.import_module(name)


@pytest.mark.slow
def test_a_study_tells_functions_apart_and_its_workers_see_edits_in_a_module(tmp_path, monkeypatch):
    def study(**instances):
        algorithm = {"population": 32, "crossovers": [], "mutations": ["insertion"], "improve_steps": 0}
        plan = {"instances": instances, "algorithm": algorithm, "stop": {"generations": 32}}
        done = jaxperm.run_study(plan, tmp_path / "out", workers=1)
        return [run.result().best.objectives["cost"] for run in done.runs]

    module = imported(tmp_path, monkeypatch, "priced", True)
    cheap = module.Line(lambda value: value)
    assert study(cheap=cheap, dear=module.Line(lambda value: 10 * value)) == [55, 550]
    module.PRICE = 100
    assert study(cheap=cheap) == [5500]


def test_a_worker_that_cannot_get_an_edit_says_so(tmp_path, monkeypatch):
    module = imported(tmp_path, monkeypatch, "locked", "threading.Lock()")
    module.PRICE = 100
    pickled = PickledProblem.of(module.Line(abs))
    assert jaxperm.score(pickled.opened(), range(6)) == {"cost": 5500}
    module.PRICE = 1
    with pytest.raises(ProblemError, match="computes something else in a worker"):
        pickled.opened()


def test_a_checkpoint_refuses_other_scores_and_takes_another_spelling(tmp_path, monkeypatch):
    def resumed(evaluate, generations):
        monkeypatch.setattr(Line, "evaluate", evaluate)
        checkpoint = Checkpoint(tmp_path / "c", resume=True)
        return solve(Line(), Stop(generations=generations), algorithm=FEW, checkpoint=checkpoint)

    assert resumed(Line.evaluate, 10).best.sequence == (3, 2, 1, 0)
    with pytest.raises(InputError, match="scores its population differently"):
        resumed(lambda self, x: (x * jnp.arange(4)).sum() - 99 * (x[0] == 0), 12)
    result = resumed(lambda self, x: x @ jnp.arange(4), 12)
    assert (result.best.objectives, len(result.history)) == ({"cost": 4}, 13)
    assert "has changed since the checkpoint" in result.notes[0]


def stored_runs(folder):
    return {path.name: path.read_bytes() for path in (folder / "runs").iterdir()}


def test_a_stored_study_of_built_in_problems_needs_no_run(tmp_path):
    stored = STORED / "built-in-study-format-1"
    out = Path(shutil.copytree(stored / "results", tmp_path / "out"))
    before, loaded = stored_runs(out), StudyResult.load(out)
    assert [run.error for run in loaded.runs] == [None] * 7
    again = jaxperm.run_study(stored / "study.toml", out, data=sample("carp", "").parents[1])
    assert (again.summary, stored_runs(out)) == (loaded.summary, before)


@pytest.mark.slow
def test_a_stored_study_of_the_users_code_opens_whole_and_is_run_again_once(tmp_path):
    stored = STORED / "study-format-1"
    out = Path(shutil.copytree(stored / "results", tmp_path / "out"))
    before, loaded = stored_runs(out), StudyResult.load(out)
    assert [run.error for run in loaded.runs] == [None] * 8
    with pytest.warns(UserWarning, match="without knowing all that your code computes"):
        again = jaxperm.run_study(stored / "study.toml", out, workers=1)
    assert [run.front.tolist() for run in again.runs] == [run.front.tolist() for run in loaded.runs]
    after = stored_runs(out)
    assert (len(after), after | before) == (16, after)
    jaxperm.run_study(stored / "study.toml", out)
    assert stored_runs(out) == after


@pytest.mark.parametrize("name", ["Small", "Large"])
def test_a_stored_checkpoint_of_the_users_code_resumes_even_if_it_needs_64_bits(name, tmp_path):
    from stored.assignments import ALGORITHM, PROBLEMS

    problem, path = (
        PROBLEMS[name](),
        shutil.copy(STORED / f"checkpoint-{name.lower()}-format-1.ckpt", tmp_path),
    )
    result = solve(
        problem, Stop(generations=60), algorithm=ALGORITHM, checkpoint=Checkpoint(path, resume=True)
    )
    optimum = min(problem.evaluate(list(x)) for x in itertools.permutations(range(6)))
    assert (result.best.objectives, len(result.history)) == ({"cost": optimum}, 61)
    assert result.notes == (f"resumed from {path} at generation 3",)
    assert result.device["bits"] == {"Small": 32, "Large": 64}[name]
