import dataclasses
import itertools
import json
import signal
import time

import jax
import jax.numpy as jnp
import moocore
import numpy as np
import pytest
from support import SMALL, Assignment, slow, tables

import jaxperm
from jaxperm import NSGA2, Stop, solve
from jaxperm._running.checkpoints._file import read_checkpoint

TWO = {"cost": "min", "gain": "max"}


def run(problem=None, initial=(), seed=0, callback=None, **limits):
    problem = problem or Assignment(tables())
    return solve(problem, Stop(**limits), algorithm=SMALL, initial=initial, seed=seed, callback=callback)


@pytest.mark.parametrize("seed", range(3))
def test_one_objective_reaches_the_brute_force_optimum(seed):
    problem = Assignment(tables(seed=seed))
    result = run(problem, generations=400)
    assert result.best.objectives == {"cost": problem.all_values().min()}
    assert problem.plain(result.best.plan["sequence"]) == result.best.objectives["cost"]
    assert len(result.solutions) == 1


def test_two_objectives_reach_the_brute_force_front():
    problem = Assignment(tables(2, 6), TWO)
    exact = moocore.filter_dominated(problem.all_values(), maximise=[False, True])
    result = run(problem, generations=800)
    assert result.front.tolist() == sorted(exact.tolist())
    assert result.history[-1].best == {"cost": exact[:, 0].min(), "gain": exact[:, 1].max()}


def test_a_search_on_one_objective_still_reports_the_other():
    problem = Assignment(tables(2, 6), TWO)
    result = run(problem.optimising("gain"), generations=300)
    assert result.front.tolist() == [[problem.all_values()[:, 1].max()]]
    assert list(result.best.objectives.values()) == problem.plain(result.best.sequence).tolist()
    assert problem.searched == TWO


def limited(allowance):
    return Assignment(tables(2) - np.array([0, allowance], np.float32)[:, None, None], constraints=["weight"])


def test_constraints_are_met_at_the_least_cost():
    values = limited(35).all_values()
    best = values[values[:, 1] <= 0, 0].min()
    assert best > values[:, 0].min()
    result = run(limited(35), generations=1000)
    assert result.feasible
    assert result.best.objectives == {"cost": best}


def test_with_nothing_feasible_the_least_violating_is_returned():
    result = run(limited(0), generations=400, target=10_000)
    assert not result.feasible
    assert result.best.faults == (f"weight is exceeded by {limited(0).all_values()[:, 1].min():g}",)
    assert result.stop_reason == "generations"


def test_large_whole_objectives_stay_exact():
    problem = Assignment(tables(dtype=int) + 10**8)
    best = int(problem.all_values().min())
    assert run(problem, generations=400, target=best + 0.5).best.objectives == {"cost": best}


@pytest.mark.parametrize(
    ("limit", "generations"),
    [
        ({"generations": 0}, 0),
        ({"generations": 300}, 300),
        ({"evaluations": 24}, 0),
        ({"evaluations": 2401}, 100),
    ],
)
def test_counted_limits_are_exact(limit, generations):
    result = run(**limit)
    assert (result.stop_reason, result.generations) == (*limit, generations)
    assert result.evaluations == 24 * (generations + 1)
    assert [now.generation for now in result.history] == list(range(generations + 1))


def test_a_target_stops_in_the_generation_that_reaches_it():
    best = Assignment(tables()).all_values().min()
    result = run(target=best, generations=1000)
    assert result.stop_reason == "target"
    assert result.history[-2].best["cost"] > result.history[-1].best["cost"] == best
    assert run(target=10_000).generations == 0


def test_a_target_by_name_must_be_met_by_one_solution():
    problem = Assignment(tables(2, 6), TWO)
    costs, gains = problem.all_values().T
    assert run(problem, target={"gain": gains.max()}, generations=500).stop_reason == "target"
    assert (
        run(problem, target={"cost": costs.min(), "gain": gains.max()}, generations=500).stop_reason
        == "generations"
    )


def test_stagnation_counts_from_the_last_gain():
    result = run(stagnation=300)
    last_gain = next(now.generation for now in result.history if now.best == result.history[-1].best)
    assert (result.stop_reason, result.generations) == ("stagnation", last_gain + 300)


def test_the_clock_ends_a_search(monkeypatch):
    ticks = itertools.count()
    monkeypatch.setattr(time, "perf_counter", lambda: float(next(ticks)))
    result = run(seconds=200)
    assert result.stop_reason == "seconds"
    assert result.generations > 0
    assert 180 < result.seconds < 205


def test_without_time_the_first_population_is_returned_with_a_note():
    result = run(seconds=0)
    assert (result.generations, result.stop_reason) == (0, "seconds")
    assert "first population" in result.notes[0]


def test_a_long_history_is_thinned_and_ends_at_the_last_generation():
    generations = [now.generation for now in run(generations=5001).history]
    assert generations[:1025] == list(range(1025))
    assert generations[-2:] == [4992, 5001]
    assert len(generations) < 1400


def test_a_callback_sees_every_generation_and_changes_no_result():
    seen = []
    stopped = run(generations=100, callback=lambda now: seen.append(now.generation) or now.generation == 30)
    assert (seen, stopped.stop_reason) == (list(range(31)), "callback")
    assert stopped.solutions == run(generations=30).solutions


def test_ctrl_c_returns_the_best_so_far():
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    result = run(
        generations=100, callback=lambda now: now.generation == 3 and signal.raise_signal(signal.SIGINT)
    )
    assert signal.signal(signal.SIGINT, before) is signal.default_int_handler
    assert (result.stop_reason, result.generations) == ("interrupted", 3)


def test_initial_solutions_join_the_first_population():
    solved = run(generations=400)
    assert run(generations=0).best != solved.best
    assert run(initial=solved.solutions, generations=0).best == solved.best
    assert run(initial=[range(7)] * 30 + [solved.best.sequence], generations=1).best == solved.best


def test_identical_initial_individuals_still_lead_to_the_optimum():
    result = run(initial=[range(7)] * 24, generations=400)
    assert result.best.objectives["cost"] == Assignment(tables()).all_values().min()


def test_a_flat_objective_stagnates():
    result = run(Assignment(np.ones((2, 6, 6), np.float32), TWO), stagnation=5)
    assert (result.generations, result.front.tolist()) == (5, [[6, 6]])


@pytest.mark.parametrize("size", [1, slow(3)])
def test_a_population_larger_than_the_space(size):
    problem = Assignment(tables(size=size))
    assert run(problem, generations=5).best.objectives["cost"] == problem.all_values().min()


@pytest.mark.parametrize("poison", [np.nan, np.inf, -np.inf])
@pytest.mark.parametrize("shape", [(1, 7, {"cost": "min"}), (2, 6, TWO)])
def test_unusable_scores_are_never_best(poison, shape):
    values = tables(*shape[:2])
    values[0, 0, :5] = poison
    with pytest.warns(RuntimeWarning, match="NaN or an infinite"):
        result = run(Assignment(values, shape[2]), generations=30, target={"cost": -1})
    assert result.feasible
    assert result.generations == 30
    assert all(solution.sequence[0] >= 5 for solution in result.solutions)


def test_a_result_without_any_usable_score_is_still_valid_json(tmp_path):
    with pytest.warns(RuntimeWarning):
        result = run(Assignment(tables() * np.nan), generations=3)
    result.save(tmp_path / "r.json")
    stored = json.loads((tmp_path / "r.json").read_text(), parse_constant=pytest.fail)
    assert stored["solutions"][0]["objectives"] == {"cost": None}
    assert not result.feasible


def test_a_new_seed_rate_limit_or_instance_compiles_nothing(caplog):
    first = solve(Assignment(tables(size=20)), Stop(generations=3), algorithm=SMALL)
    rates = {
        "crossover_rate": 1,
        "mutation_rate": 0.1,
        "mutation_floor": 0.2,
        "memory": 0.5,
        "improve_rate": 0,
    }
    with jax.log_compiles():
        reseeded = solve(Assignment(tables(size=20)), Stop(generations=3), algorithm=SMALL, seed=2**40)
        solve(
            Assignment(tables(size=20, seed=1)),
            Stop(stagnation=9, target=0),
            algorithm=dataclasses.replace(SMALL, **rates),
        )
    assert not [record for record in caplog.records if "Finished tracing" not in record.getMessage()]
    assert reseeded.best != first.best


def test_adaptation_favours_the_operator_that_works():
    def idle(key, problem, x):
        return x

    algorithm = NSGA2(population=64, crossovers=[], mutations=["transpose", idle], mutation_floor=0.1)
    result = solve(Assignment(tables(size=20)), Stop(generations=15), algorithm=algorithm)
    assert result.history[0].mutations == {"transpose": 0.5, "idle": 0.5}
    assert result.history[-1].mutations["transpose"] > 0.8
    useful, useless = result.operators["mutations"].values()
    assert useful["children"] > useless["children"] > useless["improvements"] == 0
    assert result.configuration["algorithm"]["mutations"] == ["transpose", "idle"]


def test_sequences_of_any_length_with_repeats():
    def resize(key, problem, x):
        length, node = (x >= 0).sum(), jax.random.randint(key, (), -1, 3)
        grown = jnp.where((x == node).sum() < 2, x.at[length].set(node), x)
        return jnp.where(node < 0, x.at[jnp.maximum(length - 1, 0)].set(-1), grown)

    class Knapsack(jaxperm.Problem):
        space = jaxperm.Space.bounded([0, 0, 0], [2, 2, 2])
        objectives = {"worth": "max"}
        mutations = {"resize": resize}

        def construct(self, key):
            return jnp.full(6, -1)

        def evaluate(self, sequence):
            return jnp.array([5, -1, 3, 0])[sequence].sum()

    result = solve(Knapsack(), Stop(generations=60), algorithm=NSGA2(crossovers=[], mutations=["resize"]))
    assert sorted(result.best.sequence) == [0, 0, 2, 2]
    with pytest.raises(jaxperm.InputError, match="needs permutations"):
        solve(Knapsack(), Stop(generations=1), algorithm=NSGA2(crossovers=["pmx"]))


@pytest.mark.parametrize(
    ("setting", "improved"), [({"improve_rate": 0.25}, 6), slow({"improve_limit": 3}, 3)]
)
def test_local_search_reaches_its_share_of_the_children(setting, improved):
    class Marked(Assignment):
        def improve(self, key, sequence, steps, progress):
            return jnp.flip(sequence)

    values = tables()
    values[0, 0, 6] = np.nan
    algorithm = NSGA2(population=24, crossovers=[], mutations=[], improve_steps=1, **setting)
    with pytest.warns(RuntimeWarning, match=f"^{improved} of 48 evaluations"):
        solve(Marked(values), Stop(generations=1), algorithm=algorithm, initial=[range(7)] * 24)


class Clocked(jaxperm.Problem):
    """Its local search writes the progress, in eighths, into the first gene."""

    space, objectives = jaxperm.Space.permutation(9), {"eighths": "max"}

    def evaluate(self, sequence):
        return sequence[0]

    def improve(self, key, sequence, steps, progress):
        return (jnp.arange(9) + jnp.round(8 * progress).astype(int)) % 9


@pytest.mark.parametrize(
    ("limit", "eighths"),
    [
        ({"generations": 4, "seconds": 1e6}, [2, 4, 6, 8]),
        ({"evaluations": 6, "seconds": 1e6}, [4, 8]),
        ({"generations": 10}, [8, 8, 4, 8, 2, 4, 6, 8, 1, 2]),
    ],
)
def test_progress_follows_the_budget_or_without_a_clock_doubling_rounds(limit, eighths, tmp_path):
    algorithm = NSGA2(population=2, crossovers=[], mutations=[], improve_steps=1, elitist=False)
    checkpoint, seen = jaxperm.Checkpoint(tmp_path / "c", seconds=0), []

    def look():
        seen.append(read_checkpoint(checkpoint.path).arrays["state.population.genes"][0, 0])

    solve(
        Clocked(),
        Stop(**limit),
        algorithm=algorithm,
        checkpoint=checkpoint,
        callback=lambda now: now.generation > 1 and look(),
    )
    look()
    assert seen == eighths


@pytest.mark.parametrize(("elitist", "best"), [(True, 4), (False, 8)])
def test_without_elitism_a_chain_passes_through_worse_sequences(elitist, best):
    class Dipping(Clocked):
        heuristics = {"fourth": lambda problem: np.roll(np.arange(9), -4)}
        local_searches = {"back": lambda key, problem, x, steps, progress: jnp.roll(x, 1)}

    settings = {"heuristics": ["fourth"], "local_search": "back", "improve_steps": 1, "elitist": elitist}
    algorithm = NSGA2(population=2, crossovers=[], mutations=[], **settings)
    result = solve(Dipping(), Stop(generations=30), algorithm=algorithm, initial=[np.roll(np.arange(9), -3)])
    assert result.best.objectives == {"eighths": best}


def test_the_checker_has_the_last_word():
    class Checked(Assignment):
        def check(self, plan):
            cost, gain = self.plain(plan["sequence"])
            return jaxperm.Verdict({"cost": cost // 100, "gain": gain}, ["too cheap"] if cost < 200 else [])

    result = run(Checked(tables(2, 6), TWO), generations=100)
    assert result.feasible
    assert result.front[0, 0] == 2
    assert (np.diff(result.front, axis=0) > 0).all()


def test_progress_goes_to_standard_error(capsys):
    solve(Assignment(tables()), Stop(generations=2), algorithm=SMALL, progress=True)
    out, err = capsys.readouterr()
    assert not out
    assert "generation 0: cost" in err


def test_a_terminal_gets_a_bar_that_shows_names_as_text(capsys, monkeypatch):
    monkeypatch.setattr("sys.stderr.isatty", lambda: True)
    monkeypatch.setenv("FORCE_COLOR", "1")
    monkeypatch.setenv("TERM", "xterm")
    solve(Assignment(tables(), {"[/cost]": "min"}), Stop(generations=2), algorithm=SMALL, progress=True)
    assert "generation 2: [/cost]" in capsys.readouterr().err
