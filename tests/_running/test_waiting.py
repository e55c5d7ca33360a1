"""No result waits for the compiler or for a generation. Events hold those up, so nothing here is timed."""

import signal
import threading
from collections import OrderedDict

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from support import SAMPLE_FILES, SMALL, Assignment, read_sample, tables

from experiments._own_models import tour_from_coordinates
from jaxperm import Checkpoint, ListProblem, Space, Stop, solve
from jaxperm._compiling import _compiler
from jaxperm._running import _progress_bar, _start
from jaxperm._running._host_loop import HostLoop
from jaxperm._running._run import Run
from jaxperm._support._background import finish_all, started

BRIEF = Stop(seconds=0.01)


@pytest.fixture
def held():
    """Background work that waits for this goes on when the test is over."""
    yield (released := threading.Event())
    released.set()
    finish_all()


@pytest.fixture
def never_begins(held, monkeypatch):
    monkeypatch.setattr(Run, "begin", lambda self, initial: held.wait())


@pytest.mark.parametrize("name", SAMPLE_FILES)
def test_the_first_plan_comes_from_the_host(name, never_begins, tmp_path):
    problem = read_sample(name)
    result = solve(problem, BRIEF, repair=False)
    verdict = problem.check(result.best.plan)
    assert (result.stop_reason, result.generations, result.best.objectives) == (
        "seconds",
        0,
        verdict.objectives,
    )
    assert result.feasible == verdict.feasible >= (name != "maintenance")
    assert "first plan" in result.notes[-1]
    result.save(tmp_path / "r.json")
    assert result.load(tmp_path / "r.json") == result


def test_a_users_problem_gets_its_best_initial_sequence_or_a_random_one(never_begins, tmp_path):
    problem, given = Assignment(tables()), [np.roll(np.arange(7), shift) for shift in range(7)]
    result = solve(problem, BRIEF, algorithm=SMALL, initial=given, checkpoint=Checkpoint(tmp_path / "c"))
    assert result.best.objectives["cost"] == min(problem.plain(one)[0] for one in given)
    best = solve(problem, BRIEF, algorithm=SMALL).best
    assert best.objectives["cost"] == problem.plain(best.sequence)[0]


@pytest.fixture(params=["start-up", "step"])
def is_late(request, held, monkeypatch):
    """Either there is no first population, or the step is not compiled in time."""
    if request.param == "start-up":
        monkeypatch.setattr(Run, "begin", lambda self, initial: held.wait())
    else:
        monkeypatch.setattr(Run, "is_compiled", lambda self, gives_up=None: False)
        monkeypatch.setattr(HostLoop, "_seconds_left", lambda self: 0)
        monkeypatch.setattr(_start, "impatience", lambda *args: bool)


def test_a_tour_whose_time_ends_before_the_search_goes_through_near_points(is_late):
    result = solve(tour_from_coordinates(500), BRIEF)
    # The shortest tour of n random points in the unit square is about 0.75 √n long.
    assert (result.generations, result.best.objectives["cost"] < 1.5 * 0.75 * 500**0.5) == (0, True)
    assert any("first plan" in note for note in result.notes)


class Dispatch(ListProblem):
    """A random plan is late nearly everywhere. The last van may only take even stops."""

    objectives, constraints = {"waiting": "min"}, ["late"]

    def __init__(self):
        self.opens = np.random.default_rng(0).permutation(60) * 10
        self.space = (
            Space.permutation(60)
            .in_lists(4)
            .with_allowed_lists({stop: [0, 1, 2] for stop in range(1, 60, 2)})
        )

    def start(self, van):
        return 0

    def visit(self, van, time, stop):
        begin = jnp.maximum(time, self.opens[stop])
        return begin + 25, {"waiting": begin - time, "late": begin - self.opens[stop] - 20}


def test_lists_whose_time_ends_before_the_search_are_filled_in_a_feasible_order(is_late):
    result = solve(Dispatch(), BRIEF)
    assert (result.generations, result.feasible) == (0, True)
    assert all(stop % 2 == 0 for stop in result.best.plan["lists"][3])


def test_ctrl_c_while_compiling_answers_and_progress_has_said_why_it_waited(held, monkeypatch, capsys):
    def begin(self, initial):
        signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
        held.wait()

    monkeypatch.setattr(Run, "begin", begin)
    monkeypatch.setattr(_progress_bar, "_NOTICEABLE_SECONDS", -1)
    earlier = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        result = solve(read_sample("cvrp"), Stop(generations=9), progress=True)
    finally:
        signal.signal(signal.SIGINT, earlier)
    assert (result.stop_reason, result.feasible, capsys.readouterr().err) == (
        "interrupted",
        True,
        "compiling\n",
    )


def test_compiling_goes_on_for_the_next_search(monkeypatch):
    monkeypatch.setattr(_compiler, "_compiled", OrderedDict())
    problem = Assignment(tables(size=5))
    assert solve(problem, Stop(seconds=1e-6), algorithm=SMALL).generations == 0
    finish_all()
    monkeypatch.setattr(_compiler.Compiler, "_jit", None)
    assert solve(problem, Stop(generations=2), algorithm=SMALL).generations == 2


@pytest.mark.parametrize("is_compiled", [False, True])
def test_the_first_population_serves_if_the_step_is_late(is_compiled, held, monkeypatch):
    problem = Assignment(tables())
    first, compile_step = solve(problem, Stop(generations=0), algorithm=SMALL), Run.compile_step

    seconds_left = [100]

    def endless(*leaves):
        seconds_left.append(-100)
        held.wait()

    def late(self, state):
        compile_step(self, state)
        self._advance = started((lambda: endless) if is_compiled else held.wait)

    monkeypatch.setattr(Run, "compile_step", late)
    monkeypatch.setattr(HostLoop, "_seconds_left", lambda self: seconds_left[-1] if is_compiled else 0)
    result = solve(problem, Stop(seconds=100), algorithm=SMALL)
    assert (result.solutions, result.stop_reason) == (first.solutions, "seconds")
    assert any(
        note.startswith("the first generation" if is_compiled else "start-up") for note in result.notes
    )


def test_settings_of_the_callers_thread_reach_the_program(monkeypatch):
    seen, begin = [], Run.begin

    def noting(self, initial):
        seen.append(jax.config.values["jax_default_matmul_precision"])
        begin(self, initial)

    monkeypatch.setattr(Run, "begin", noting)
    with jax.default_matmul_precision("highest"):
        solve(Assignment(tables()), Stop(generations=0), algorithm=SMALL)
    assert seen == ["highest"]


def test_a_shortened_generation_uses_the_time_that_a_whole_one_would_overrun(monkeypatch):
    """On a clock of its own, by which a whole generation takes 840 s."""
    now, efforts, advance = [0.0], [], Run.advance

    def timed(self, generations, *arguments):
        efforts.append(int(self._fixed[0].algorithm.improve_steps) / self.search.algorithm.improve_steps)
        advance(self, generations, *arguments)
        now[0] += 840 * efforts[-1]
        self.pace = self.pace._replace(seconds_per_generation=840 * efforts[-1])

    monkeypatch.setattr(Run, "advance", timed)
    monkeypatch.setattr(HostLoop, "_seconds_left", lambda self: 1500 - now[0])
    result = solve(read_sample("cvrp"), Stop(seconds=1500), batching="native")
    assert (result.generations, result.stop_reason, efforts[0]) == (2, "seconds", 1)
    assert 0.95 * 1500 < now[0] <= 1500
