"""Similar instances share one program, and its padding changes nothing."""

import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jaxperm.problems._shared._built_in import BuiltIn
from jaxperm.problems._shared._size_classes import below, size_class
from jaxperm.problems.firefighter import Firefighter
from support import SAMPLE_FILES, briefly, quick_only, read_sample

from jaxperm import NSGA2, Annealing, Checkpoint, Problem, ProblemError, Space, Stop, solve
from jaxperm._compiling import _compiler
from jaxperm._compiling._padding import padded_for, with_effort_as_data
from jaxperm._hardware._batching import Batching
from jaxperm._running._plugins import load_plugin
from jaxperm.algorithms._plan import planned
from jaxperm.algorithms._toolkit import suited

THREE = Stop(generations=3)


def generated(name, folder, size, seed=0):
    plugin = load_plugin(name)
    options = {one.name: one.default for one in plugin.generate_options}
    path = plugin.generate(folder / f"{seed}{plugin.ending}", seed, **options | {next(iter(options)): size})[
        0
    ]
    return plugin.read(path, **{"firefighters": 3} if name == "firefighter" else {})


def no_routes(document, seed):
    for vehicle in document["vehicles"]:
        vehicle["route"] = []


def shapes(problem):
    algorithm = suited(problem, problem.presets()["default"].algorithm)
    padded = padded_for(problem, algorithm)
    search = with_effort_as_data(planned(padded, algorithm, Batching.for_host(), THREE, None))
    return jax.tree.structure(search), [
        (np.shape(one), np.result_type(one)) for one in jax.tree.leaves(search)
    ]


@pytest.mark.parametrize("name", SAMPLE_FILES)
def test_instances_within_a_tenth_have_the_same_shapes(name, tmp_path, monkeypatch):
    # Old routes take a search to make, and have no shape of their own.
    monkeypatch.setattr("jaxperm.problems.assets._generator._plan_routes", no_routes)
    first, *others = (shapes(generated(name, tmp_path, size, size)) for size in (48, 44, 52))
    assert others == [first, first]


def test_the_gdb_files_have_the_same_shapes(shared_data):
    first, *others = (shapes(load_plugin("carp").read(path)) for path in (shared_data / "carp/gdb").iterdir())
    assert others == [first] * 22


def test_another_size_compiles_nothing(monkeypatch):
    solve(Firefighter.random(90, values=0), THREE)
    monkeypatch.setattr(_compiler.Compiler, "_jit", None)
    result = solve(Firefighter.random(107, values=0, seed=1), THREE)
    assert (result.generations, sorted(result.best.sequence)) == (3, list(range(107)))


@pytest.mark.parametrize("name", quick_only(SAMPLE_FILES, "assets"))
def test_padding_changes_no_plan(name, monkeypatch):
    problem, algorithm = briefly(read_sample(name))
    assert padded_for(problem, suited(problem, algorithm)).space.max_length > problem.space.max_length
    padded = solve(problem, THREE, algorithm=algorithm, repair=False)
    monkeypatch.setattr(BuiltIn, "in_size_class", lambda self, parts: None)
    exact = solve(problem, THREE, algorithm=algorithm, repair=False)
    assert padded.solutions == exact.solutions
    assert [one.best for one in padded.history] == [pytest.approx(one.best) for one in exact.history]


@pytest.mark.slow
@pytest.mark.parametrize("sweeps", [False, True])
def test_padding_changes_no_plan_that_is_searched_in_parts(sweeps, tmp_path, monkeypatch):
    problem = generated("evrp", tmp_path, 230)
    sizes = {"population": 4, "improve_limit": 4, "improve_steps": 64 if sweeps else 8192, "sweeps": sweeps}
    algorithm = dataclasses.replace(problem.presets()["default"].algorithm, **sizes)
    padded = solve(problem, THREE, algorithm=algorithm)
    monkeypatch.setattr(BuiltIn, "in_size_class", lambda self, parts: None)
    assert solve(problem, THREE, algorithm=algorithm).solutions == padded.solutions
    assert padded.history[-1].best != padded.history[0].best


def test_a_checkpoint_of_another_size_class_goes_on(tmp_path, monkeypatch):
    problem, checkpoint = Firefighter.random(90, values=0), Checkpoint(tmp_path / "run.ckpt", resume=True)
    before = solve(problem, THREE, checkpoint=checkpoint)
    monkeypatch.setattr(BuiltIn, "in_size_class", lambda self, parts: None)
    after = solve(problem, THREE, checkpoint=checkpoint)
    assert (after.generations, after.best.objectives) == (3, before.best.objectives)


def test_a_users_code_sees_the_sizes_of_the_instance():
    class Mine(Firefighter):
        pass

    problem, chains = Firefighter.random(50), Annealing(improve_steps=8)
    assert padded_for(problem, chains) is not None
    assert padded_for(Mine.random(50), chains) is None
    for changes in (
        {"mutations": ["inversion"]},
        {"mutations": [lambda key, own, x: x]},
        {"local_search": "descent"},
    ):
        assert padded_for(problem, dataclasses.replace(chains, **changes)) is None
    problem.evaluate = lambda sequence: sequence[:3]
    assert padded_for(problem, chains) is None


class Weighed(Problem):
    objectives = {"cost": "min"}

    def __init__(self, weights, room=0):
        self.weights, self.size = np.pad(weights, (0, room)), np.int32(len(weights))
        self.space = Space.subset(len(self.weights), 0 if room else len(weights), len(self.weights))

    def evaluate(self, sequence):
        return jnp.where(sequence >= 0, self.weights[sequence] * jnp.arange(len(sequence)), 0).sum()

    def construct(self, key):
        here = jnp.arange(len(self.weights))
        return jnp.where(here < self.size, (here + jax.random.randint(key, (), 0, 99)) % self.size, -1)

    def in_size_class(self, parts):
        return Weighed(self.weights, 8 - len(self.weights))


def test_a_users_problem_can_have_size_classes(monkeypatch):
    algorithm, stop = NSGA2(population=32, crossovers=[], mutations=[]), Stop(generations=0)
    assert solve(Weighed(np.array([1, 9, 5])), stop, algorithm=algorithm).best.sequence == (1, 2, 0)
    with monkeypatch.context() as patch:
        patch.setattr(_compiler.Compiler, "_jit", None)
        assert solve(Weighed(np.array([2, 1, 9, 5])), stop, algorithm=algorithm).best.sequence == (2, 3, 0, 1)
    monkeypatch.setattr(Weighed, "in_size_class", lambda self, parts: 8)
    with pytest.raises(ProblemError, match="in_size_class must return"):
        solve(Weighed(np.array([1, 9, 5])), stop, algorithm=algorithm)


def test_classes_hold_their_sizes_and_draws_stay_below_them():
    assert all(size <= size_class(size) <= 1.5 * size for size in range(1, 5000))
    bounds = jnp.arange(1, 2**16 + 1)
    assert (below(jnp.uint32(2**32 - 1), bounds) == bounds - 1).all()
