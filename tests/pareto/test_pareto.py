import itertools

import jax
import jax.numpy as jnp
import moocore
import numpy as np
import pytest
from hypothesis import given, strategies as st
from support import both_paths, whole

import jaxperm
from jaxperm._hardware._batching import Batching
from jaxperm._model._population import Population, Scores, is_repeat
from jaxperm.algorithms._nsga2 import best_first, ranked_on
from jaxperm.kernels import sort_order
from jaxperm.kernels._native import intermediate_sizes
from jaxperm.pareto import _crowding, _ranking
from jaxperm.pareto._archive import Archive, _best_front
from jaxperm.pareto._columns import columns_of

seeds = st.integers(0, 2**32)


def rank(points, *rest):
    return _ranking.rank(columns_of(points), *rest)


def crowding_distance(points, fronts):
    return _crowding.crowding_distance(columns_of(points), fronts)


def cloud(seed, size, objectives):
    """Ranges from one repeated point, through many ties, to a single front or a single chain."""
    rng = np.random.default_rng(seed)
    points = rng.integers(0, rng.choice([1, 2, 3, 6, 20, 10**6]), (size, objectives)).astype(np.float32)
    shape = rng.integers(4)
    if shape == 0:
        points[:, -1] = -points[:, :-1].sum(axis=1)
    elif shape == 1:
        points[:] = points[:, :1]
    return points - points[0]


def oracle(points):
    if points.shape[1] == 1:
        return np.unique(points[:, 0], return_inverse=True)[1]
    ranks = moocore.pareto_rank(points)
    return ranks - ranks.min()


@both_paths
@pytest.mark.parametrize("objectives", [1, 2, 3, 4, 5])
@given(seed=seeds, count=st.sampled_from([1, 2, 3, 50, 300]), needed=st.sampled_from([1, 100, 300, 300]))
def test_ranks_equal_moocores(objectives, path, seed, count, needed):
    points = cloud(seed, 300, objectives)
    eligible = np.random.default_rng(seed).permutation(300) < count
    fronts = np.asarray(whole(rank, path)(points, eligible, np.int32(needed)).fronts)
    expected = oracle(points[eligible])
    matters = expected <= np.sort(expected)[min(needed, count) - 1]
    assert (fronts[eligible][matters] == expected[matters]).all()
    assert ((fronts[eligible] == expected) | (fronts[eligible] == 300)).all()
    assert (fronts[~eligible] == 300).all()


@both_paths
@pytest.mark.parametrize("objectives", [2, 3, 5])
def test_ranking_needs_no_square_matrix(objectives, path):
    size = 2**16
    shapes = jnp.zeros((size, objectives)), jnp.ones(size, bool), jnp.int32(size)
    assert max(intermediate_sizes(jax.make_jaxpr(whole(rank, path))(*shapes).jaxpr)) <= 512 * size


@both_paths
@pytest.mark.parametrize("size", [40, 5000])
@given(seed=seeds)
def test_sorting_is_stable_over_mixed_keys(size, path, seed):
    rng = np.random.default_rng(seed)
    reals = rng.choice([-np.inf, -1e30, -2.5, -0.0, 0.0, 1e-30, 3.0, np.inf], size).astype(np.float32)
    keys = (
        rng.random(size) < 0.5,
        reals,
        rng.choice([-(2**31), -7, 0, 4096, 2**31 - 1], size).astype(np.int32),
    )
    assert whole(sort_order, path)(*keys).tolist() == np.lexsort(keys[::-1]).tolist()


def plain_crowding(points, fronts):
    distance = np.zeros(len(points))
    for front, values in itertools.product(set(fronts), points.T.astype(float)):
        members = sorted(np.flatnonzero(fronts == front), key=lambda member: values[member])
        if span := values[members[-1]] - values[members[0]]:
            distance[[members[0], members[-1]]] = np.inf
            for before, member, after in zip(members, members[1:], members[2:], strict=False):
                distance[member] += (values[after] - values[before]) / span
    return distance


@both_paths
@given(seed=seeds)
def test_crowding_agrees_with_a_plain_version(path, seed):
    points = cloud(seed, 60, 3)
    fronts = oracle(points).astype(np.int32)
    np.testing.assert_allclose(
        whole(crowding_distance, path)(points, fronts), plain_crowding(points, fronts), rtol=1e-5
    )


def population(genes, objectives, violations=None):
    violations = np.zeros(len(genes)) if violations is None else violations
    scores = Scores(jnp.array(objectives, jnp.float32), jnp.array(violations, jnp.float32)[:, None])
    return jax.vmap(Population.of)(jnp.array(genes), scores)


@both_paths
def test_survival_puts_feasible_before_violating_before_unusable_before_repeated(path):
    rows = {
        "repeat": ([0], [1, 5], 0),
        "nan": ([1], [np.nan, 0], 0),
        "far out": ([2], [0, 0], 9),
        "nearly feasible": ([3], [7, 7], 1),
        "dominated": ([4], [6, 6], 0),
        "middle": ([5], [3, 3], 0),
        "end": ([6], [5, 1], 0),
    }
    names = ["first", *rows, *["repeat"] * 8]
    group = population(*zip(*(rows.get(name, rows["repeat"]) for name in names), strict=True))
    order = [names[row] for row in whole(best_first, path)(group.scores, group.hashes)[:8]]
    assert order == ["first", "end", "middle", "dominated", "nearly feasible", "far out", "nan", "repeat"]


@pytest.mark.parametrize("objectives", [1, 3])
def test_cores_that_share_the_ranking_get_the_order_of_one(objectives):
    size, batching = 2**13 + 6, Batching(True, tuple(jax.devices()))
    assert len(batching.devices) > 1
    shared = jax.jit(
        lambda *args: batching.run(lambda _, *own: (None, ranked_on(batching, *own)), None, *args)[1]
    )
    for seed in range(8):
        rng = np.random.default_rng(seed)
        points, violations = cloud(seed, size, objectives), rng.integers(3, size=size) * (seed % 2)
        if seed == 7:
            # The sample then sees nothing but the best.
            violations = np.where(np.arange(size) % (size // 320) == 0, 0, violations + 1)
        group = population(rng.integers(rng.choice([5000, 10**6]), size=(size, 1)), points, violations)
        alone = whole(best_first, "native")(group.scores, group.hashes)
        assert shared(group.scores, group.hashes)[: size // 2].tolist() == alone[: size // 2].tolist()


@both_paths
@pytest.mark.parametrize("objectives", [1, 2, 4])
@given(seed=seeds)
def test_ranking_by_pairs_gives_the_same_order_and_archive(objectives, path, seed):
    rng = np.random.default_rng(seed)
    violations = np.float32(rng.integers(3, size=(40, 1)) * (rng.random((40, 1)) < rng.random()))
    rows = rng.integers(40, size=40)
    scores = Scores(cloud(seed, 40, objectives)[rows], violations[rows])
    hashes = np.uint32(np.stack([rows % 7, rows // 7], axis=1))
    present = np.append(True, rng.random(39) < 0.8)
    (order, front), (by_pairs, same_front) = jax.device_get(
        whole(in_both_ways, path)(scores, hashes, present)
    )
    assert order[:20].tolist() == by_pairs[:20].tolist()
    assert front[0][: front[1]].tolist() == same_front[0][: same_front[1]].tolist()


def in_both_ways(scores, hashes, present):
    return [(best_first(scores, hashes, flag), _best_front(scores, present, flag)) for flag in (False, True)]


def test_hashes_tell_apart_all_orders_lengths_and_repeats():
    sequences = [
        [*nodes, *[-1] * (7 - size)]
        for size in range(8)
        for nodes in itertools.product(range(4), repeat=size)
    ]
    group = population(sequences + sequences[:50], np.zeros((len(sequences) + 50, 1)))
    assert is_repeat(group.hashes).tolist() == [False] * len(sequences) + [True] * 50
    assert group.lengths[:6].tolist() == [0, 1, 1, 1, 1, 2]


@both_paths
def test_the_archive_keeps_the_best_front_and_when_full_its_ends(path):
    offer = jax.jit(
        lambda archive, points: archive.offer(population([[0]] * 3, points), Batching.named(path))
    )
    archive = Archive.empty(population([[0]], [[0, 0]]), 3)
    rounds = [
        ([[5, 5], [5, 5], [6, 6]], {(5, 5)}, True),
        ([[5, 5], [9, 9], [5, 6]], {(5, 5)}, False),
        ([[0, 9], [9, 0], [1, 8]], {(0, 9), (5, 5), (9, 0)}, True),
        ([[0, 0], [9, 0], [1, 8]], {(0, 0)}, True),
    ]
    for points, front, gains in rounds:
        archive, entered = offer(archive, np.array(points))
        assert set(map(tuple, archive.members.scores.objectives.tolist())) == front
        assert (int(archive.size), bool(entered)) == (len(front), gains)


@given(seed=seeds)
def test_hypervolume_counts_the_dominated_cells(seed):
    front = np.random.default_rng(seed).integers(0, 7, (6, 3))
    cells = sum((front <= cell).all(axis=1).any() for cell in itertools.product(range(5), repeat=3))
    assert jaxperm.hypervolume(front, [5, 5, 5]) == cells
    assert jaxperm.hypervolume(front * [1, -1, 1], [5, -5, 5], ["min", "max", "min"]) == cells


@given(seed=seeds)
def test_igd_plus_counts_only_shortfalls(seed):
    front, targets = np.random.default_rng(seed).random((2, 5, 2))
    expected = np.mean(
        [min(np.hypot(*np.maximum(target - point, 0)) for point in front) for target in targets]
    )
    assert jaxperm.igd_plus(front, targets, "max") == pytest.approx(expected)


def test_indicators_of_empty_and_malformed_fronts():
    assert jaxperm.hypervolume([], [1, 1]) == 0
    assert jaxperm.igd_plus([], [[1, 1]]) == np.inf
    with pytest.raises(jaxperm.InputError, match="shape"):
        jaxperm.hypervolume([[1, 2, 3]], [5, 5])
    with pytest.raises(jaxperm.InputError, match="NaN"):
        jaxperm.igd_plus([[np.nan, 1]], [[1, 1]])
