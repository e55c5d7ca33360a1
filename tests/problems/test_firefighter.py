import csv
import functools
import itertools
import json

import jax
import networkx as nx
import numpy as np
import pytest
import scipy.sparse
from hypothesis import given, strategies as st
from jaxperm.problems.firefighter import Firefighter
from jaxperm.problems.firefighter._generator import random_instance
from support import SAMPLES, both_paths, permutations

from jaxperm import Annealing, InputError, Stop, solve
from jaxperm._compiling._options import options_for
from jaxperm._hardware._batching import Batching
from jaxperm.algorithms._plan import genetic

SIZE = 40


def play(graph, fires, firefighters, sequence):
    """The vertices that a sequence saves."""
    burning, defended = set(fires), set()
    while True:
        defended |= set([v for v in sequence if v not in burning | defended][:firefighters])
        caught = {w for v in burning for w in graph[v]} - burning - defended
        if not caught:
            return set(graph) - burning
        burning |= caught


def most_saved(graph, fires, firefighters):
    """Tries every defence in every step."""

    @functools.cache
    def best(burning, defended):
        threatened = {w for v in burning for w in graph[v]} - burning - defended
        if len(threatened) <= firefighters:
            return len(graph) - len(burning)
        choices = itertools.combinations(set(graph) - burning - defended, firefighters)
        return max(best(burning | (threatened - set(choice)), defended | set(choice)) for choice in choices)

    return best(frozenset(fires), frozenset())


def random_case(seed):
    rng = np.random.default_rng(seed)
    graph = nx.gnp_random_graph(SIZE, rng.choice([0, 0.05, 0.1, 0.2, 0.9]), seed=seed)
    graph.add_edge(3, 3)
    fires = rng.choice(SIZE, rng.choice([1, 1, 2, 5, SIZE]), replace=False).tolist()
    firefighters = int(rng.choice([0, 1, 1, 2, 3, 1000]))
    values = {"whole": rng.integers(0, 50, SIZE), "real": rng.random(SIZE) * 10.0 ** rng.integers(-9, 9)}
    return graph, fires, firefighters, values, permutations(rng, 8, SIZE)


@jax.jit
def evaluate_all(batching, problem, sequences):
    return batching.map(problem.evaluate, sequences)


@jax.jit
def improve_all(batching, problem, sequences):
    keys = jax.random.split(jax.random.key(0), len(sequences))
    return batching.map(lambda key, sequence: problem.improve(key, sequence, 60, 0.0), keys, sequences)


def as_if_large(problem):
    return problem._changed(_graph=problem._graph._replace(rows=None))


@both_paths
@pytest.mark.parametrize("kept", [lambda problem: problem, as_if_large], ids=["bits", "arcs"])
@given(seed=st.integers(0, 2**32))
def test_kernel_and_checker_agree_with_a_plain_simulation(path, kept, seed):
    graph, fires, firefighters, values, sequences = random_case(seed)
    problem = kept(Firefighter(graph, fires, firefighters, values))
    for sequence, scores in zip(
        sequences, np.transpose(evaluate_all(Batching.named(path), problem, sequences)), strict=True
    ):
        saved = list(play(graph, fires, firefighters, sequence))
        expected = [len(saved), values["whole"][saved].sum(), values["real"][saved].sum()]
        verdict = problem.check(problem.decode(sequence))
        assert verdict.feasible
        np.testing.assert_allclose(list(verdict.objectives.values()), expected, rtol=1e-12)
        np.testing.assert_allclose(scores, expected, rtol=1e-6, atol=1e-7 * values["real"].sum())


@given(seed=st.integers(0, 2**32))
@pytest.mark.slow
@pytest.mark.delicate
def test_annealing_never_worsens_a_plan_and_agrees_on_both_paths(seed):
    graph, fires, firefighters, _, sequences = random_case(seed)
    problem = Firefighter(graph, fires, firefighters)
    native, vectorised = (
        improve_all(Batching.named(path), problem, sequences).tolist() for path in ("native", "vmap")
    )
    assert (
        native == vectorised == improve_all(Batching.named("vmap"), as_if_large(problem), sequences).tolist()
    )
    for before, after in zip(sequences, native, strict=True):
        assert sorted(after) == list(range(SIZE))
        assert len(play(graph, fires, firefighters, after)) >= len(play(graph, fires, firefighters, before))


@pytest.mark.parametrize("seed", range(8))
def test_the_default_finds_the_exhaustive_optimum(seed):
    graph, firefighters = nx.gnp_random_graph(18, 0.22, seed=seed), 1 + seed % 2
    result = solve(Firefighter(graph, [0], firefighters))
    assert result.best.objectives == {"saved": most_saved(graph, [0], firefighters)}


def test_the_default_finds_the_exhaustive_front():
    graph = nx.balanced_tree(3, 1)
    graph.add_edges_from([(1, 4), (2, 5), (3, 6), (4, 5)])
    values = {"homes": [0, 9, 1, 0, 7, 0, 2], "forest": [0, 0, 5, 8, 1, 6, 3]}
    outcomes = {frozenset(play(graph, [0], 1, order)) for order in itertools.permutations(range(1, 7))}
    points = {tuple(sum(column[v] for v in saved) for column in values.values()) for saved in outcomes}
    front = [list(p) for p in points if not any(q != p and q[0] >= p[0] and q[1] >= p[1] for q in points)]
    result = solve(Firefighter(graph, [0], 1, values).optimising("homes", "forest"), Stop(generations=300))
    assert result.front.tolist() == sorted(front, reverse=True)


@pytest.mark.slow
def test_a_fire_is_ringed_on_a_large_grid():
    # Two firefighters lose 18 vertices on a square grid, however large.
    problem = Firefighter(nx.grid_2d_graph(80, 80), [(40, 40)], 2)
    result = solve(problem, Stop(target=80 * 80 - 18, generations=50))
    assert result.best.objectives == {"saved": 80 * 80 - 18}


@pytest.mark.slow
def test_the_paper_preset_has_the_published_parameters_and_improves():
    result = solve(Firefighter.random(50, fires=2, seed=1), algorithm="paper")
    settings = result.configuration["algorithm"]
    assert (result.generations, settings["population"], settings["mutation_rate"]) == (250, 50, 0.05)
    assert (len(settings["crossovers"]), len(settings["mutations"])) == (10, 5)
    assert min(result.history[-1].crossovers.values()) >= 0.02
    assert result.history[-1].best["value1"] > result.history[0].best["value1"]


@pytest.mark.slow
def test_proven_optima_of_the_benchmark_are_reached(shared_data):
    benchmark_files = shared_data / "firefighter"
    with (benchmark_files / "bbgrl-values.csv").open() as file:
        rows = [row for row in csv.DictReader(file) if (row["status"], row["n"]) == ("OPTIMAL", "50")]
    for row in rows[::13]:
        problem = Firefighter.read(benchmark_files / "bbgrl" / row["instance"], int(row["firefighters"]))
        result = solve(problem, Stop(target=int(row["saved"]), generations=200))
        assert result.best.objectives["saved"] == int(row["saved"]), row


@pytest.mark.parametrize(
    ("defended", "saved", "fault"),
    [
        ([], 0, None),
        ([[], [2]], 3, None),
        ([[1], [], [], [], [], [4]], 4, None),
        ([[3], [1]], 2, "step 2 defends 1, which is already burning"),
        ([[3], [3]], 2, "step 2 defends 3, which is already defended"),
        ([[3, 1]], 2, "step 1 defends 2 vertices, and the limit is 1"),
        ([[-1]], 0, "step 1 defends -1, which is not in the graph"),
        ([[True]], 0, "step 1 defends True, which is not in the graph"),
    ],
)
def test_the_checker_applies_the_rules(defended, saved, fault):
    verdict = Firefighter(nx.path_graph(5), [0], 1).check({"defended": defended})
    assert (verdict.objectives, list(verdict.faults)) == ({"saved": saved}, [fault] if fault else [])


def test_networkx_labels_and_attributes_survive_json():
    graph = nx.grid_2d_graph(3, 3)
    nx.set_node_attributes(graph, 2, "homes")
    problem = Firefighter(graph, [(0, 0)], 2, values=["homes"])
    plan = json.loads(json.dumps(problem.decode(np.array([1, 3, 0, 2, 4, 5, 6, 7, 8]))))
    assert plan == {"defended": [[[0, 1], [1, 0]]]}
    assert problem.check(plan).objectives == {"saved": 8, "homes": 16}


@pytest.mark.parametrize("kind", [scipy.sparse.csr_array, scipy.sparse.coo_matrix, np.asarray])
def test_either_triangle_of_a_matrix_gives_an_edge(kind):
    problem = Firefighter(kind(np.array([[0, 0, 0, 0], [0.5, 0, 1, 0], [0, 0, 0, 0], [0, 0, 0, 0]])), [0], 0)
    assert problem.check({"defended": []}).objectives == {"saved": 1}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((nx.DiGraph([(0, 1)]), [0], 1), "to_undirected"),
        ((np.zeros((2, 3)), [0], 1), "square matrix"),
        ((nx.path_graph(2), [5], 1), "fire at 5"),
        ((nx.path_graph(2), [], 1), "at least one"),
        ((nx.path_graph(2), [0], -1), "firefighters must be"),
        ((nx.path_graph(2), [0], 1, {"homes": [1]}), "one value for each"),
        ((nx.path_graph(2), [0], 1, {"homes": [1, np.nan]}), "'homes' is nan at 1"),
        ((nx.path_graph(2), [0], 1, {"saved": [1, 1]}), "other than 'saved'"),
        ((nx.path_graph(2), [0], 1, ["homes"]), "vertex 0 has no value"),
    ],
)
def test_bad_graphs_are_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        Firefighter(*arguments)


def test_the_generator_draws_each_pair_once_with_the_papers_probability():
    instance = random_instance(1000, None, None, 2, seed=0)
    assert len(instance.edges) == pytest.approx(0.0025 * 1000 * 999 / 2, rel=0.1)
    assert (len(instance.fires), list(instance.values)) == (40, ["value1", "value2"])
    complete = random_instance(6, 1, 1, 0, seed=0)
    assert sorted(map(tuple, complete.edges.tolist())) == list(itertools.combinations(range(6), 2))


def test_the_sample_with_names_keeps_its_vertex_without_edges():
    listed = Firefighter.read(SAMPLES / "valley.csv", 1, fires=["Camp"], values=SAMPLES / "valley.values.csv")
    assert list(listed.objectives) == ["saved", "homes", "forest"]
    assert listed.check({"defended": []}).objectives["saved"] == 1


def test_a_large_fire_is_compiled_without_hoisting_however_few_its_moves():
    """With it, each incremental move copies arrays as long as the graph."""
    search = genetic(Firefighter.random(1000), Annealing(improve_steps=16), Batching.named("native"))
    assert "xla_disable_hlo_passes" in options_for(search, optimise=True)
