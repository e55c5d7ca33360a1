"""ASCHEA and stochastic ranking."""

import functools
import math

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from operators.test_sequence_operators import plain_edits, stripped
from support import Packing, both_paths, slow, whole

from jaxperm import ASCHEA, AskTell, InputError, StochasticRanking, Stop, solve
from jaxperm._hardware._batching import Batching
from jaxperm._model._population import Population, Scores
from jaxperm._running._configuration import read_configuration
from jaxperm.algorithms import _population_sizing, _segregation
from jaxperm.algorithms._stochastic_ranking import stochastic_order

RACE = ASCHEA(
    population=32,
    doubling=True,
    counter_base=3,
    crossovers=["ulx"],
    mutations=["insert", "remove", "transpose"],
)


def rivals(rng, size=24, feasible=0.6):
    genes = rng.integers(0, 3, (size, 5)) * np.ones(5, int)[None]
    genes = np.where(np.arange(5)[None] < rng.integers(2, 6, (size, 1)), genes, -1).astype(np.int32)
    violations = rng.integers(1, 9, (size, 2)) * (rng.random((size, 2)) > feasible)
    violations[:, 0] += (feasible < 0.5) & (violations.sum(axis=1) == 0)
    scores = Scores(rng.permutation(size)[:, None].astype(np.int32), violations.astype(np.float32))
    return jax.device_get(jax.jit(jax.vmap(Population.of))(genes, scores))


def plain_survivors(algorithm, people, present, size, weights, radius):
    genes, (objectives, violations) = [stripped(row) for row in people.genes], people.scores
    rows = [
        row
        for row in np.flatnonzero(present)
        if all(genes[row] != genes[at] for at in np.flatnonzero(present[:row]))
    ]
    rows.sort(key=lambda row: (objectives[row, 0] + violations[row] @ weights, objectives[row, 0]))
    followers = set()
    for at, leader in enumerate(rows * algorithm.niching):
        if leader not in followers:
            near = [
                row
                for row in rows[at + 1 :]
                if row not in followers and plain_edits(genes[leader], genes[row]) < radius
            ]
            followers.update(near[algorithm.niche_capacity - 1 :])
    rows.sort(key=followers.__contains__)
    safe = [row for row in rows if not violations[row].any()][: math.ceil(algorithm.select_share * size)]
    safe = set(safe or [next((row for row in rows if not column[row]), None) for column in violations.T]) - {
        None
    }
    others = [row for row in rows if row not in safe][: size - len(safe)]
    return [row for row in rows if row in safe] + others, 1 - len(followers) / len(rows)


@both_paths
@pytest.mark.parametrize("algorithm", [ASCHEA(), ASCHEA(niching=True, niche_capacity=2)])
def test_replacement_and_niches_agree_with_a_plain_version(algorithm, path):
    rng = np.random.default_rng(0)
    for feasible in [0.2, 0.6] * 15:
        people, size = rivals(rng, feasible=feasible), np.int32(rng.integers(4, 9))
        settings = (
            rng.random(24) < 0.85,
            size,
            rng.integers(0, 4, 2).astype(np.float32),
            np.float32(rng.integers(1, 5)),
        )
        order, radius = whole(_segregation.survivors, path)(algorithm, people, *settings)
        expected, leaders = plain_survivors(algorithm, people, *settings)
        assert order[:size].tolist() == expected
        changed = max(settings[3] * (1.1 if leaders > 0.4 else 1 / 1.1), 1)
        assert radius == pytest.approx(changed if algorithm.niching else settings[3])


def test_a_sequence_that_ties_with_another_in_every_score_comes_last():
    scores = Scores(jnp.array([[3], [3], [3], [5]]), jnp.array([[0.0], [0], [1], [0]]))
    people = jax.vmap(Population.of)(jnp.arange(4)[:, None], scores)
    order, _ = _segregation.survivors(ASCHEA(), people, jnp.ones(4, bool), 4, jnp.ones(1), jnp.float32(1))
    assert order.tolist() == [0, 3, 2, 1]


def test_penalties_start_from_the_scores_follow_the_target_and_never_overflow():
    scores = Scores(
        jnp.array([[-4.0], [2], [6], [99]]), jnp.array([[1.0, 0, 0], [2, 0, 3], [0, 0, 0], [9, 9, 9]])
    )
    present = jnp.arange(4) < 3
    weights = _segregation.first_weights(scores, present)
    assert weights.tolist() == [400, 1200, 400]
    np.testing.assert_allclose(
        _segregation.next_weights(ASCHEA(), weights, scores, present), [440, 1200 / 1.1, 400 / 1.1], 1e-6
    )
    weights = jax.lax.fori_loop(
        0, 3000, lambda _, w: _segregation.next_weights(ASCHEA(), w, scores, present), weights
    )
    assert (weights > 0).all()
    assert jnp.isfinite(scores.penalised(weights)).all()


@pytest.mark.parametrize(("share", "seduces"), [(0.2, True), (0.8, False)])
def test_feasible_parents_get_infeasible_mates_while_they_are_few(share, seduces):
    feasible = np.random.default_rng(0).random(400) < share
    parents = np.asarray(
        _segregation.mates(jax.random.key(0), ASCHEA(), Batching.named("vmap"), jnp.asarray(feasible), 300)
    )
    assert parents.max() < 300
    assert feasible[parents[:, 0]].any()
    assert feasible[parents].all(axis=1).any() != seduces


@pytest.mark.parametrize("mating", ["protected", "seduction", "fitness"])
def test_each_kind_of_mating_has_its_favourites(mating):
    # The first row is protected as the only feasible one, and is less fit than the second.
    objectives, violations = np.full((16, 1), 90, np.int32), np.ones((16, 1), np.float32)
    objectives[:3, 0], violations[0] = (20, 10, 30), 0
    algorithm, scores = ASCHEA(mating=mating, tournament=256), Scores(objectives, violations)

    def pairs(weight):
        choose = functools.partial(_segregation.parents, jax.random.key(0), algorithm, Batching.named("vmap"))
        return set(map(tuple, jax.jit(choose)(scores, 16, jnp.full(1, weight)).tolist()))

    assert pairs(1.0) == ({(0, 1)} if mating == "protected" else {(1, 1)})
    assert pairs(100.0) == ({(0, 0)} if mating == "fitness" else {(0, 1)})


def race_of(algorithm):
    return _population_sizing.empty(algorithm, rivals(np.random.default_rng(0)))[1]


def test_the_populations_take_turns_as_in_table_4_1():
    algorithm = ASCHEA(population=64, doubling=True, counter_base=4)
    race, turns = race_of(algorithm), []
    for _ in range(17):
        turns.append(int(race.turn) + 1)
        race = _population_sizing._handed_on(algorithm, race, jnp.bool_(False), jnp.bool_(False))
    assert turns == [1, 1, 1, 2] * 3 + [1, 1, 1, 3, 1]


def test_a_population_ends_when_it_stagnates_or_is_overtaken_and_the_last_restarts():
    algorithm, yes, no = (
        ASCHEA(population=64, doubling=True, restart_keeps=3),
        jnp.bool_(True),
        jnp.bool_(False),
    )
    race = race_of(algorithm)._replace(filled=jnp.array([8, 16, 32, 64]), averages=jnp.array([1.0, 5, 4, 6]))
    race = _population_sizing._handed_on(algorithm, race, yes, no)
    assert (race.is_alive.tolist(), race.turn) == ([False, False, True, True], 2)
    race = _population_sizing._handed_on(algorithm, race._replace(turn=jnp.int32(3)), yes, no)
    assert (race.is_alive[3], race.filled[3]) == (True, 3)


def test_stochastic_ranking_lies_between_feasibility_and_the_objective():
    people = rivals(np.random.default_rng(1), 40)._replace(
        hashes=np.arange(80, dtype=np.uint32).reshape(40, 2)
    )
    objectives, penalty = people.scores.objectives[:, 0], people.scores.violations.sum(axis=1)
    strict, mixed, blind = (
        whole(stochastic_order, "native")(jax.random.key(0), chance, people.scores, people.hashes).tolist()
        for chance in (0.0, 0.45, 1.0)
    )
    assert strict == np.lexsort((objectives, penalty)).tolist()
    assert blind == np.argsort(objectives).tolist()
    assert sorted(mixed) == list(range(40))
    places = [np.flatnonzero(penalty[order] == 0).mean() for order in (strict, mixed, blind)]
    assert places[0] < places[1] < places[2]


@pytest.mark.parametrize(
    "algorithm",
    [RACE, slow(ASCHEA(population=16, niching=True, restart_keeps=2)), StochasticRanking(population=32)],
)
def test_the_brute_force_optimum_is_reached(algorithm):
    for seed in range(3):
        result = solve(Packing(seed), Stop(generations=600), algorithm=algorithm)
        assert (result.feasible, result.best.objectives["worth"]) == (True, Packing(seed).optimum())
    assert result.configuration["algorithm"]["name"] == algorithm.name


def test_the_race_grows_and_counts_only_the_children_that_it_makes():
    evaluations = [now.evaluations for now in solve(Packing(), Stop(generations=300), algorithm=RACE).history]
    assert evaluations[0] == 8
    assert {8, 16, 32} <= set(np.diff(evaluations)) <= {8, 16, 31, 32}


def test_the_first_feasible_solution_can_end_a_search():
    result = solve(Packing(limit=6), Stop(feasible=True, generations=600), algorithm=RACE, initial=[[0]] * 8)
    assert (result.stop_reason, result.feasible) == ("feasible", True)
    assert result.history[-2].violation > result.history[-1].violation == 0
    assert (
        solve(Packing(limit=5), Stop(feasible=True, generations=50), algorithm=RACE).stop_reason
        == "generations"
    )


@pytest.mark.slow
def test_ask_and_tell_gives_as_many_sequences_as_the_race_needs():
    problem, sizes = Packing(), set()
    search = AskTell(problem.space, problem.objectives, constraints=problem.constraints, algorithm=RACE)
    for _ in range(300):
        scores = np.array([problem.evaluate(row) for row in search.ask()])
        sizes.add(len(scores))
        search.tell(scores[:, 0], scores[:, 1:])
    assert {8, 16, 32} <= sizes
    assert search.result().best.objectives["worth"] == problem.optimum()


def test_a_configuration_can_choose_another_algorithm(tmp_path):
    path = tmp_path / "c.toml"
    path.write_text('[algorithm]\nname = "aschea"\nniching = true\n[stop]\nfeasible = true\n')
    _, preset = read_configuration(path).applied_to(Packing())
    algorithm, stop = preset.algorithm, preset.stop
    assert (algorithm.name, algorithm.niching, stop) == ("aschea", True, Stop(feasible=True))
    assert algorithm.improve_steps == 0
    path.write_text("[algorithm]\nniching = true\n")
    with pytest.raises(InputError, match=r"c.toml, \[algorithm\]: unknown setting of memetic 'niching'"):
        read_configuration(path).applied_to(Packing())
