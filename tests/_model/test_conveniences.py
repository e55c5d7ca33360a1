"""What users try first, and expect to work."""

import dataclasses
import logging
import subprocess
import sys

import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax
from support import SMALL, Assignment, read_sample, slow, tables

import jaxperm
from jaxperm import NSGA2, AskTell, Space, Stop, hypervolume, igd_plus, score, solve

WEIGHTS = [3, 1, 2]


class Base(jaxperm.Problem):
    space, objectives = Space.permutation(3), {"cost": "min"}

    def evaluate(self, x):
        return self.weights[x][0]


def with_weights(weights, evaluate=Base.evaluate, on_class=False):
    problem = type("Mine", (Base,), {"evaluate": evaluate} | ({"weights": weights} if on_class else {}))()
    if not on_class:
        problem.weights = weights
    return problem


@dataclasses.dataclass(slots=True, frozen=True)
class Slots(Base):
    weights: np.ndarray


@pytest.mark.parametrize("on_class", [False, True])
@pytest.mark.parametrize(
    ("weights", "evaluate", "value"),
    [
        (np.array(WEIGHTS), Base.evaluate, 2),
        (
            np.array([WEIGHTS] * 3),
            lambda self, x: self.weights.T[x, 0].dot(x) + self.weights[0].take(x)[0],
            7,
        ),
        (WEIGHTS, Base.evaluate, 2),
        ((0.5, 1.5, 2.5), lambda self, x: self.weights[x[0]] + jnp.sum(self.weights * x), 6),
        ([WEIGHTS, [0, 0, 9]], lambda self, x: self.weights[1][x[0]] + self.weights[x[1], x[0]], 11),
        ({"a": WEIGHTS}, lambda self, x: lax.scan(lambda c, w: (c + w, c), x[0], self.weights["a"])[0], 8),
        ([[0.25] * 90] * 3, lambda self, x: self.weights[x].sum(), 67.5),
        (
            WEIGHTS,
            lambda self, x: (
                (self.weights + self.weights)[4] + self.weights[x[0]] + x[: self.weights[2]].sum()
            ),
            5,
        ),
        (
            (0, 0.5),
            lambda self, x: lax.scan(lambda c, n: ((c[0] + 1, c[1] + n), n), self.weights, x)[0][1],
            3.5,
        ),
    ],
)
def test_arrays_and_lists_serve_wherever_they_are_kept(weights, evaluate, value, on_class):
    assert score(with_weights(weights, evaluate, on_class), [2, 0, 1]) == {"cost": value}


@pytest.mark.parametrize(
    "problem",
    [
        slow(with_weights(np.array(WEIGHTS), on_class=True)),
        slow(with_weights(WEIGHTS)),
        Slots(np.array(WEIGHTS)).optimising("cost"),
    ],
)
def test_they_serve_in_the_default_search_too(problem):
    assert solve(problem).best.objectives == {"cost": 1}


def test_score_gives_every_value_by_name_and_pads_as_a_search_does():
    class Scanned(jaxperm.Problem):
        space, objectives, constraints = Space.subset(3, 0, 3), {"end": "min"}, ["late"]

        def __init__(self):
            self.times = np.array([*WEIGHTS, 0])

        def evaluate(self, x):
            end = lax.scan(lambda now, job: (now + self.times[job], None), 0, x)[0]
            return end, end - 4.5

    assert score(Scanned(), [0, 2]) == score(Scanned(), np.array([0, 2, -1])) == {"end": 5, "late": 0.5}
    with pytest.raises(jaxperm.InputError, match="node 0 occurs 2 times"):
        score(Scanned(), [0, 0])


def test_score_serves_a_built_in_problem():
    problem = read_sample("firefighter")
    order = np.arange(problem.space.nodes)
    assert score(problem, order) == problem.check(problem.decode(order)).objectives


def test_a_result_brings_its_directions_to_the_indicators():
    result = solve(
        Assignment(tables(2, 6), {"cost": "min", "gain": "max"}), Stop(generations=3), algorithm=SMALL
    )
    assert hypervolume(result, [999, 0]) == hypervolume(result.front, [999, 0], ["min", "max"]) > 0
    assert igd_plus(result, [[0, 999]]) == igd_plus(result.front, [[0, 999]], ["min", "max"])
    with pytest.warns(RuntimeWarning, match="pass the result"):
        assert hypervolume(result.front, [999, 0]) == 0
    faulty = tuple(dataclasses.replace(one, feasible=False) for one in result.solutions)
    assert hypervolume(dataclasses.replace(result, solutions=faulty), [999, 0]) == 0


def test_tell_takes_a_map_and_the_result_warns_of_noise():
    search, rng = (
        AskTell(Base.space, Base.objectives, algorithm=NSGA2(population=8)),
        np.random.default_rng(0),
    )
    for _ in range(2):
        search.tell(map(lambda x: x[0], search.ask()))  # noqa: C417
    assert (search.result().best.objectives, search.result().notes) == ({"cost": 0}, ())
    search.tell(x[0] + rng.normal() for x in search.ask())
    with pytest.warns(RuntimeWarning, match="luckiest draws"):
        search.result()


FORKING = """
import multiprocessing, jaxperm
class First(jaxperm.Problem):
    space, objectives = jaxperm.Space.permutation(5), {"first": "min"}
    def evaluate(self, x):
        return x[0]
def run(call):
    return getattr(jaxperm, call)(First(), *[range(5)] * (call == "score"))
with multiprocessing.get_context("fork").Pool(1) as early:
    run("score")
    with multiprocessing.get_context("fork").Pool(1) as late:
        print(early.apply(run, ["score"]))
        late.apply_async(run, ["solve"]).get(60)
"""


def test_a_forked_process_works_or_names_the_remedy():
    done = subprocess.run([sys.executable, "-c", FORKING], capture_output=True, text=True)
    assert done.stdout == "{'first': 0}\n"
    assert 'get_context("spawn")' in done.stderr.splitlines()[-1]


def test_a_gpu_plugin_without_a_driver_gives_one_line(caplog):
    try:
        raise RuntimeError("operation cuInit(0) failed:\nno driver")
    except RuntimeError:
        message = "Jax plugin configuration error: Exception when calling %s.initialize()"
        logging.getLogger("jax._src.xla_bridge").exception(message, "jax_plugins.xla_cuda13")
    (line,) = caplog.text.splitlines()
    assert line.endswith("this runs on the CPU. Is there a driver? (operation cuInit(0) failed: no driver)")
