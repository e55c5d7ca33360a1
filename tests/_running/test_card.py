"""A card beside the cores or in their place. A CPU device stands in for it."""

import dataclasses
import signal
import threading

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from support import SMALL, Assignment, said, tables

from jaxperm import Annealing, Checkpoint, Problem, Repair, Result, Space, Stop, solve
from jaxperm._compiling import _compiler
from jaxperm._hardware._batching import Batching
from jaxperm._hardware._cores import STAND_IN_VARIABLE
from jaxperm._model._population import Population, Scores
from jaxperm._precision._precision_check import PrecisionCheck
from jaxperm._running import _memory, _placement
from jaxperm._running._run import Run
from jaxperm._running.card import _card, _instead
from jaxperm._running.card._beside import unmatched
from jaxperm._support._background import finish_all
from jaxperm.algorithms._problem import Preset

TWO_COSTS = Assignment(tables(2, 20, dtype=np.int32), {"a": "min", "b": "max"})
ONE_COST = Assignment(tables(1, 40, dtype=np.int32))
# Each side's search is so weak that the other can help it.
CHAINS = Annealing(population=4, improve_steps=4, elitist=True)
GENERATIONS, AN_HOUR = Stop(generations=30), Stop(seconds=3600)
FAULTS = [jax.errors.JaxRuntimeError("INTERNAL: CUDA error"), ValueError("RESOURCE_EXHAUSTED: Out of memory")]


@pytest.fixture(autouse=True)
def stand_in(monkeypatch):
    monkeypatch.setenv(STAND_IN_VARIABLE, "1")
    monkeypatch.setattr(_card, "_SECONDS_BEFORE_WAKING", 0)
    # A shell that runs the tests in the background passes on SIGINT as ignored.
    usual = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, usual)
    finish_all()


def is_on_card(run):
    return not run.batching.native


def after_each_chunk(monkeypatch, hook):
    advance = Run.advance

    def hooked(run, *chunk):
        advance(run, *chunk)
        hook(run)

    monkeypatch.setattr(Run, "advance", hooked)


def timed_as(monkeypatch, cores, card):
    """No test depends on what the two devices really take."""

    def set_pace(run):
        run.pace = run.pace._replace(seconds_per_generation=card if is_on_card(run) else cores)

    after_each_chunk(monkeypatch, set_pace)


def failing_on_card(monkeypatch, error, generation):
    """Like a real fault, it takes the state with it."""

    def fail(run):
        if is_on_card(run) and run.history.generation >= generation:
            jax.tree.map(lambda array: array.delete(), run.state)
            raise error

    after_each_chunk(monkeypatch, fail)


def on_the_cores(problem=TWO_COSTS, stop=GENERATIONS, algorithm=SMALL, **options):
    return solve(problem, stop, algorithm=algorithm, batching="native", **options)


def with_trials(problem=TWO_COSTS, stop=GENERATIONS, algorithm=SMALL, then=lambda now: None, **options):
    """Each generation waits for the card's compiler and its trial."""
    return solve(
        problem, stop, algorithm=algorithm, callback=lambda now: finish_all() or then(now), **options
    )


def course(result):
    return result.solutions, result.operators, [dataclasses.replace(now, seconds=0) for now in result.history]


class Lockstep:
    """Lets the card's thread make one chunk for each generation of the cores. `hook` runs in that thread."""

    def __init__(self, monkeypatch, hook=lambda run: None):
        self._may_go, self._has_gone = threading.Semaphore(0), threading.Semaphore(0)
        self._is_free, finish = False, _placement.CardBeside.finish

        def wait_for_turn(run):
            if is_on_card(run):
                try:
                    hook(run)
                except BaseException:
                    self._is_free = True
                    raise
                finally:
                    self._has_gone.release()
                assert self._is_free or self._may_go.acquire(timeout=60)

        def set_free(card, run, seconds_left):
            self._is_free = True
            card._has_ended.set()
            self._may_go.release()
            finish_all()
            finish(card, run, seconds_left)

        after_each_chunk(monkeypatch, wait_for_turn)
        monkeypatch.setattr(_placement.CardBeside, "finish", set_free)

    def solve(self, until, problem=ONE_COST, algorithm=CHAINS, **options):
        seen = []

        def take_turn(now):
            seen.append(now)
            if len(seen) == 1:
                finish_all()
            elif not self._is_free:
                assert self._has_gone.acquire(timeout=60)
                if until(now):
                    return True
                self._may_go.release()
                return False
            return until(now)

        return solve(problem, AN_HOUR, algorithm=algorithm, callback=take_turn, **options)


def interrupt_at(generation):
    return lambda now: now.generation == generation and signal.raise_signal(signal.SIGINT)


def test_a_search_moves_to_a_faster_card_with_its_result_unchanged(monkeypatch, tmp_path):
    timed_as(monkeypatch, cores=2e-3, card=1e-3)
    moved = with_trials()
    assert course(moved) == course(on_the_cores())
    cores, card = moved.work["cores"], moved.work["card"]
    assert (cores["generations"], card["generations"], moved.device["batching"]) == (1, 29, "vmap")
    assert (cores["trial_seconds"], card["trial_seconds"], card["best"]) == (
        2e-3,
        1e-3,
        moved.history[-1].best,
    )
    assert "took the search over after generation 1" in moved.notes[-1]
    moved.save(tmp_path / "result.json")
    assert Result.load(tmp_path / "result.json").work == moved.work


def test_a_search_stays_where_the_card_is_slower(monkeypatch):
    timed_as(monkeypatch, cores=1e-3, card=2e-3)
    result = with_trials()
    assert course(result) == course(on_the_cores())
    assert (result.work["card"]["generations"], result.device["batching"]) == (0, "native")
    assert "2.0 ms for a generation against 1.0 on the cores" in result.notes[-1]


@pytest.mark.parametrize(("stop", "moves"), [(Stop(generations=5, seconds=3600), False), (AN_HOUR, True)])
def test_a_card_that_computes_otherwise_gets_only_a_run_that_need_not_repeat(stop, moves, monkeypatch):
    def round_otherwise(run):
        if is_on_card(run):
            recent = run.state.mutations.recent._replace(wins=run.state.mutations.recent.wins + 1)
            run.state = run.state._replace(mutations=run.state.mutations._replace(recent=recent))

    timed_as(monkeypatch, cores=2e-3, card=1e-3)
    after_each_chunk(monkeypatch, round_otherwise)
    result = with_trials(stop=stop, then=lambda now: now.generation == 5)
    assert (result.work["card"]["generations"] > 0, "must repeat" in result.notes[-1]) == (moves, not moves)


class Roots(Assignment):
    def evaluate(self, sequence):
        return jnp.sqrt(self.tables[0, jnp.arange(len(sequence)), sequence]).round().astype(jnp.int32).sum()


def test_a_run_that_must_repeat_keeps_off_a_card_that_would_approximate_it(monkeypatch):
    timed_as(monkeypatch, cores=2e-3, card=1e-3)
    result = with_trials(Roots(tables()), Stop(generations=4))
    assert "only approximates the operation 'sqrt'" in result.notes[-1]


def test_precision_is_checked_on_the_card_before_a_search_moves(monkeypatch):
    values = PrecisionCheck.values

    def coarse_on_card(precision_check, precision, sequence, as_searched=False):
        is_card = as_searched and not precision_check._searcher.native
        return {
            name: value // 64 * 64 if is_card else value
            for name, value in values(precision_check, precision, sequence).items()
        }

    monkeypatch.setattr(PrecisionCheck, "values", coarse_on_card)
    result, _ = said(with_trials, Roots(tables()), Stop(generations=4))
    assert "rounds `evaluate` too coarsely" in result.work["card"]["outcome"]


@pytest.mark.parametrize("error", FAULTS)
@pytest.mark.parametrize("generation", [1, 2, 12, 30])
def test_a_card_that_fails_in_its_trial_or_with_the_search_changes_no_result(error, generation, monkeypatch):
    timed_as(monkeypatch, cores=2e-3, card=1e-3)
    failing_on_card(monkeypatch, error, generation)
    # So that the cores have to go back to the move.
    monkeypatch.setattr(_instead, "_SEARCHING_PER_COPYING", 1e9)
    seen = []
    result, warnings = said(with_trials, then=lambda now: seen.append(now.generation))
    assert course(result) == course(on_the_cores())
    assert (seen, result.device["batching"]) == (list(range(31)), "native")
    assert [str(error) in warning for warning in warnings] == [True]


def test_an_error_of_the_user_is_not_blamed_on_the_card(monkeypatch):
    timed_as(monkeypatch, cores=2e-3, card=1e-3)
    with pytest.raises(ValueError, match="invalid literal"):
        with_trials(then=lambda now: now.generation == 5 and int("five"))


@pytest.mark.parametrize("algorithm", [SMALL, CHAINS])
@pytest.mark.parametrize("fault", ["memory", "compiler"])
def test_a_card_that_cannot_start_leaves_the_search_to_the_cores(algorithm, fault, monkeypatch):
    free_bytes, traced = _memory._free_bytes, _compiler.Compiler.traced

    def refuse(compiler, *args, **options):
        if not compiler._search.batching.native:
            raise FAULTS[0]
        return traced(compiler, *args, **options)

    if fault == "memory":
        monkeypatch.setattr(
            _memory, "_free_bytes", lambda search: free_bytes(search) * search.batching.native
        )
    else:
        monkeypatch.setattr(_compiler.Compiler, "traced", refuse)
    problem = TWO_COSTS if algorithm is SMALL else ONE_COST
    result, warnings = said(with_trials, problem, AN_HOUR, algorithm, lambda now: now.generation == 5)
    assert (result.generations, len(warnings)) == (5, 1)
    assert {"memory": "0.0 GB are free", "compiler": "CUDA error"}[fault] in result.work["card"]["outcome"]


@pytest.mark.parametrize(("problem", "algorithm"), [(TWO_COSTS, SMALL), (ONE_COST, CHAINS)])
def test_a_search_does_not_wait_for_the_cards_compiler(problem, algorithm, monkeypatch):
    has_returned, is_compiled = threading.Event(), Run.is_compiled

    def slow_on_card(run, *args):
        assert not is_on_card(run) or has_returned.wait(60)
        return is_compiled(run, *args)

    monkeypatch.setattr(Run, "is_compiled", slow_on_card)
    result = solve(problem, AN_HOUR, algorithm=algorithm, callback=interrupt_at(5))
    has_returned.set()
    assert (result.stop_reason, result.work["card"]["ready_after"]) == ("interrupted", None)
    assert "still being compiled" in result.notes[-1]


@pytest.mark.parametrize("fails", [False, True])
def test_a_moved_search_is_interrupted_and_resumed(fails, monkeypatch, tmp_path):
    timed_as(monkeypatch, cores=2e-3, card=1e-3)
    if fails:
        failing_on_card(monkeypatch, FAULTS[1], 8)
    saved = Checkpoint(tmp_path / "run.ckpt", resume=True, seconds=0)
    first, warnings = said(with_trials, then=interrupt_at(12), checkpoint=saved)
    assert (first.stop_reason, first.generations, len(warnings)) == ("interrupted", 12, fails)
    assert first.work["card"]["generations"] > 0
    assert course(said(with_trials, checkpoint=saved)[0]) == course(on_the_cores())


class Mended(Assignment):
    def repair(self, sequence, solve):
        return np.roll(sequence, 1)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("problem", "algorithm", "repair"),
    [
        (Mended(tables(dtype=np.int32)), SMALL, Repair(synchronous=True, time_share=1)),
        (TWO_COSTS, dataclasses.replace(SMALL, islands=2, migration_interval=3), False),
    ],
)
def test_a_search_moves_with_its_repair_or_its_islands(problem, algorithm, repair, monkeypatch):
    timed_as(monkeypatch, cores=2e-3, card=1e-3)
    moved, stayed = (one(problem, algorithm=algorithm, repair=repair) for one in (with_trials, on_the_cores))
    assert (course(moved), moved.work["card"]["generations"]) == (course(stayed), 29)
    assert moved.repair.get("answers") == stayed.repair.get("answers")


def test_plans_pass_each_way(monkeypatch):
    advance, taken = Run.advance, {False: [], True: []}

    def noting_arrivals(run, generations, seconds_left, arrivals=(), *rest):
        advance(run, generations, seconds_left, arrivals, *rest)
        for plan in arrivals:
            assert run.history.latest.best["cost"] <= ONE_COST.plain(plan)[0]
            taken[is_on_card(run)].append(plan)

    monkeypatch.setattr(Run, "advance", noting_arrivals)
    # So that the card, too, makes one generation at a time.
    timed_as(monkeypatch, cores=1, card=1)
    result = Lockstep(monkeypatch).solve(lambda now: now.generation == 40)
    cores, card = result.work["cores"], result.work["card"]
    assert 0 < len(taken[True]) == cores["plans_sent"]
    assert 0 < len(taken[False]) <= card["plans_sent"]
    assert result.best.objectives["cost"] == min(cores["best"]["cost"], card["best"]["cost"])
    assert result.configuration["algorithm"]["sweeps"] is False


def test_the_cards_last_plan_is_in_the_result_and_the_checkpoint(monkeypatch, tmp_path):
    def search_on_and_on(run):
        for _ in range(20):
            advance(run, 16, 3600)

    advance, saved = Run.advance, Checkpoint(tmp_path / "run.ckpt", resume=True, seconds=0)
    result = Lockstep(monkeypatch, search_on_and_on).solve(interrupt_at(1), checkpoint=saved)
    assert result.stop_reason == "interrupted"
    assert result.best.objectives == result.work["card"]["best"] != result.work["cores"]["best"]
    resumed = on_the_cores(ONE_COST, Stop(generations=result.generations), CHAINS, checkpoint=saved)
    assert resumed.best == result.best


@pytest.mark.parametrize("error", FAULTS)
def test_the_cores_go_on_when_the_card_beside_them_fails(error, monkeypatch, tmp_path):
    def fail(run):
        if run.history.generation >= 3:
            raise error

    saved = Checkpoint(tmp_path / "run.ckpt", resume=True)
    result, warnings = said(Lockstep(monkeypatch, fail).solve, interrupt_at(20), checkpoint=saved)
    assert (result.stop_reason, result.generations) == ("interrupted", 20)
    assert [str(error) in warning for warning in warnings] == [True]
    assert on_the_cores(ONE_COST, Stop(generations=20), CHAINS, checkpoint=saved).best == result.best


def test_a_run_by_generations_has_no_card_beside_it():
    stop = Stop(generations=10, seconds=3600)
    result = solve(ONE_COST, stop, algorithm=CHAINS)
    assert course(result) == course(on_the_cores(ONE_COST, stop, CHAINS))
    assert "so that this run repeats" in result.notes[-1]


def test_a_presets_own_count_does_not_keep_the_card_away():
    class Counted(Assignment):
        def presets(self):
            return {"default": Preset(CHAINS, Stop(generations=3, seconds=3600))}

    assert solve(Counted(ONE_COST.tables)).work["cores"]["generations"] == 3


def test_a_limit_of_no_seconds_compiles_for_the_card_too():
    assert solve(ONE_COST, Stop(seconds=0), algorithm=CHAINS).work["card"]["ready_after"] is not None


def test_of_many_cores_one_drives_the_card_and_the_rest_get_equal_shares(monkeypatch):
    class Many(Problem):
        space, objectives = Space.permutation(9), {"cost": "min"}

    named = Batching.named
    monkeypatch.setattr(Batching, "named", lambda path: Batching(True, named("native").devices[:1] * 16))
    monkeypatch.setattr(_placement, "fitted", lambda search: search)
    for stop, cores in ((AN_HOUR, 15), (GENERATIONS, 16)):
        chains = Annealing(population=16, improve_limit=128).resizable()
        placement = _placement.placed(Many(), chains, Preset(chains, stop), "auto")
        search, _ = placement.planned(Many(), chains, stop, None)
        assert (len(search.batching.devices), search.algorithm.population) == (cores, cores)


@pytest.mark.parametrize("objectives", [1, 2, 3])
def test_only_plans_that_add_to_the_others_front_are_sent(objectives):
    def front(points, violation=0.0):
        best = [p for p in {*map(tuple, points)} if not any((q <= p).all() and (q < p).any() for q in points)]
        return Population(best, None, None, Scores(np.array(best), np.full((len(best), 1), violation)))

    for own, other in 2**60 + np.random.default_rng(0).integers(5, size=(40, 2, 6, objectives)):
        points = front(own).scores.objectives
        expected = [row for row, point in enumerate(points) if not (other <= point).all(axis=1).any()]
        assert unmatched(front(own), front(other)) == expected
        assert unmatched(front(own, 1.0), front(other)) == []
        assert unmatched(front(own), front(other, 1.0)) == list(range(len(points)))
