import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, strategies as st
from jaxperm.problems.carp._descent import DESCENTS
from jaxperm.problems.carp._exchanges import effects, exchanged, exchanges_at
from jaxperm.problems.carp._heuristics import augment_merge, path_scanning, ulusoy
from jaxperm.problems.routing._draft import LENGTH, LOAD, OWN, TOTALS, TRIP, Draft, genes_from, outline
from jaxperm.problems.routing._plans import Tour, genes_of, trips_of
from jaxperm.problems.routing._recreate import Rules, recreate
from jaxperm.problems.routing._ruin import ruin
from jaxperm.problems.routing._split import split
from reference_operators import ox
from routing_support import Town, on_rows
from support import both_paths

from jaxperm.kernels import iota, loop, random

seeds = st.integers(0, 2**32)


def all_cuts(tour):
    for cuts in itertools.product([False, True], repeat=len(tour) - 1):
        bounds = [0, *itertools.compress(range(1, len(tour)), cuts), len(tour)]
        yield [tour[start:end] for start, end in itertools.pairwise(bounds)]


@both_paths
@given(seed=seeds)
def test_split_equals_brute_force(path, seed):
    town = Town(seed)
    trips = town.random_trips()
    tour, limits = [arc for trip in trips for arc in trip], np.array([0, 15, 25, 40, 10**6], np.int32)
    results = on_rows(split, path)(town.network, np.tile(genes_of(trips), (5, 1)), limits)
    for genes, limit in zip(np.asarray(results), limits, strict=True):
        allowed = [
            cut
            for cut in all_cuts(tour)
            if all(town.fits(trip) and (len(trip) == 1 or town.length(trip) <= limit) for trip in cut)
        ]
        assert trips_of(genes) in allowed
        best = min((town.scores(cut)[0], len(cut)) for cut in allowed)
        assert (town.scores(trips_of(genes))[0], len(trips_of(genes))) == best


@given(seed=seeds)
def test_split_in_blocks_equals_split_by_queue(seed):
    """With short trips, with trips that span several blocks, and with ties all over."""
    town = Town(seed, tasks=37)
    plans = np.array([genes_of(town.random_trips()) for _ in range(6)])
    for factor in (1, 3, 100):
        network = town.network._replace(capacity=town.network.capacity * np.int32(factor))
        for tables in (network, network._replace(leaving=network.leaving % 2)):
            np.testing.assert_array_equal(
                *(on_rows(split, path)(tables, plans) for path in ("native", "vmap"))
            )


def random_walk(problem, genes, moves, limit):
    """Keeps two moves in three, whatever they cost. Returns the plan, and what the draft believes of it."""
    network, tuning = problem._network, problem._moves

    def attempt(move, before):
        words = random.remix(genes[0].astype(jnp.uint32), 3 * move + iota(3))
        seed = (words[1] % jnp.uint32(network.tasks)).astype(jnp.int32)
        after = recreate(
            network,
            tuning.orders,
            ruin(network, tuning.reach, None, before, seed, words[0]),
            Rules(limit),
            words[1],
        )
        return after.settled(words[2] % 3 > 0, before)

    draft = loop(0, moves, attempt, Draft.of(network, genes))
    trips = draft.read(iota(network.size), OWN + TRIP)
    totals = [draft.read(trips, TOTALS + field) for field in (LENGTH, LOAD)]
    return genes_from(network, outline(draft.table)), draft.cost, *totals


@given(seed=seeds, directed=st.booleans())
def test_ruin_and_recreate_keeps_exact_accounts_on_both_paths(seed, directed):
    town = Town(seed, tasks=20, directed=directed)
    starts = [town.random_trips() for _ in range(4)]
    limits = np.array([10**6, 10**6, *(town.scores(trips)[1] for trips in starts[2:])], np.int32)
    rows = np.array(list(map(genes_of, starts))), np.array([0, 30, 1, 30], np.int32), limits
    native, vectorised = (
        [column.tolist() for column in on_rows(random_walk, path)(town.problem, *rows)]
        for path in ("native", "vmap")
    )
    assert native == vectorised
    is_loop = [u == v for u, v, *_ in town.required]
    unmoved = sorted([arc - arc % 2 * is_loop[arc >> 1] for arc in trip] for trip in starts[0])
    assert trips_of(np.array(native[0][0])) == unmoved
    for genes, cost, lengths, loads, limit in zip(*native, limits, strict=True):
        trips = trips_of(np.array(genes))
        assert town.is_plan(trips)
        assert cost == town.scores(trips)[0]
        assert town.scores(trips)[1] <= limit
        for trip in trips:
            totals = town.length(trip), sum(town.required[arc >> 1][3] for arc in trip)
            assert {(lengths[arc >> 1], loads[arc >> 1]) for arc in trip} == {totals}


@jax.jit
def every_move(network, genes, position):
    tour = Tour.of(network, genes)
    moves = exchanges_at(tour, position)
    return *effects(network, tour, moves), jax.vmap(lambda move: exchanged(tour, move))(moves)


def plain_moves(trips, position):
    """The five moves of the task at a position, on lists."""
    spots = [(t, i) for t, trip in enumerate(trips) for i in range(len(trip))]
    t, i = spots[position]

    def turned(arcs):
        return [arc ^ 1 for arc in reversed(arcs)]

    def with_trips(changes):
        return [trip for trip in (changes.get(at, trip) for at, trip in enumerate(trips)) if trip]

    own = trips[t]
    for size in (1, 2):
        block, rest = own[i : i + size], own[:i] + own[i + size :]
        for s, trip in enumerate(trips):
            host = rest if s == t else trip
            for gap, arcs in itertools.product(range(len(host) + 1), (block, turned(block))):
                yield with_trips({t: rest} | {s: host[:gap] + arcs + host[gap:]})
    for s, j in spots:
        other = trips[s]
        for one, two in itertools.product((0, 1), repeat=2) if (s, j) != (t, i) else ():
            swapped = [list(trip) for trip in trips]
            swapped[t][i], swapped[s][j] = other[j] ^ one, own[i] ^ two
            yield swapped
        if s != t:
            yield with_trips({t: own[: i + 1] + other[j + 1 :], s: other[: j + 1] + own[i + 1 :]})
            yield with_trips(
                {t: own[: i + 1] + turned(other[: j + 1]), s: turned(own[i + 1 :]) + other[j + 1 :]}
            )
        elif j >= i:
            yield with_trips({t: own[:i] + turned(own[i : j + 1]) + own[j + 1 :]})


@given(seed=seeds, directed=st.booleans(), position=st.integers(0, 8))
def test_the_papers_moves_are_all_there_and_priced_exactly(seed, directed, position):
    town = Town(seed, directed=directed)
    trips = town.random_trips()
    cost, makespan = town.scores(trips)
    valid, costs, makespans, results = map(np.asarray, every_move(town.network, genes_of(trips), position))
    reached = list(map(trips_of, results[valid]))
    assert [town.scores(plan) for plan in reached] == list(
        zip(cost + costs[valid], makespan + makespans[valid], strict=True)
    )
    expected = filter(town.is_plan, plain_moves(trips, position))
    assert set(map(str, [trips, *reached])) == set(map(str, [trips, *expected]))


def descend(problem, genes):
    return DESCENTS["accept1"](jax.random.key(0), problem, genes, 10**6, 0.0)


@given(seed=seeds)
@pytest.mark.slow
@pytest.mark.delicate
def test_a_descent_lowers_the_cost_equally_on_both_paths(seed):
    town = Town(seed)
    starts = [town.random_trips() for _ in range(3)]
    native, vectorised = (
        on_rows(descend, path)(town.problem, np.array(list(map(genes_of, starts))))
        for path in ("native", "vmap")
    )
    assert native.tolist() == vectorised.tolist()
    for before, after in zip(starts, map(trips_of, np.asarray(native)), strict=True):
        assert town.is_plan(after)
        neighbours = filter(town.is_plan, plain_moves(before, 0))
        can_gain = any(town.scores(plan)[0] < town.scores(before)[0] for plan in neighbours)
        assert town.scores(after)[0] <= town.scores(before)[0] - can_gain


@given(seed=seeds, directed=st.booleans())
def test_every_heuristic_gives_a_plan_no_worse_than_single_trips(seed, directed):
    town = Town(seed, directed=directed)
    singles = sum(max(town.length([arc]) for arc in town.arcs(task)) for task in range(9))
    plans = [heuristic(town.network) for heuristic in (path_scanning, augment_merge, ulusoy)]
    for trips in [*plans, trips_of(town.problem._savings)]:
        assert town.is_plan(trips)
        assert town.scores(trips)[0] <= singles


def ox_child(problem, key, x, y):
    return problem.crossovers["ox"](key, problem, x, y)


@both_paths
def test_ox_passes_on_directions_and_splits_the_child(path):
    town, keys = Town(1, directed=False), jax.random.split(jax.random.key(0), 20)
    parents = [np.array([genes_of(town.random_trips()) for _ in keys]) for _ in range(2)]
    for key, x, y, child in zip(
        keys, *parents, np.asarray(on_rows(ox_child, path)(town.problem, keys, *parents)), strict=True
    ):
        assert (child >> 2).tolist() == ox(
            (x >> 2).tolist(), (y >> 2).tolist(), *map(int, random.segment(key, 9))
        )
        assert all(arc in y >> 1 or arc == x[at] >> 1 for at, arc in enumerate(child >> 1))
        assert town.is_plan(trips_of(child))
