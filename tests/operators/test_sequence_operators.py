"""Operators on sequences with repeats. The examples are those of Pažout's thesis."""

import functools
import itertools
from collections import Counter
from types import SimpleNamespace

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from support import both_paths, mapped, quick_only, slow_only

from jaxperm import Space
from jaxperm._model._population import Scores
from jaxperm._model._prefixes import scored_whole
from jaxperm._model._space import defect
from jaxperm.kernels import random
from jaxperm.operators import _catalogue, _neighbouring, _positional, _recounting, _substrings
from jaxperm.operators._alignment import ALIGNMENTS, GAP_COST, MISMATCH_COST, Pair
from jaxperm.operators._bounds import Bounds, fitted
from jaxperm.operators._edits import edit_distance
from jaxperm.operators._neighbouring import walked

NODES, LENGTH, CASES = 6, 11, 240
GAP, END = NODES, NODES + 1
COSTS = np.random.default_rng(0).integers(1, 99, (LENGTH, NODES + 1)).astype(np.float32) * (
    np.arange(GAP + 1) < GAP
)


def random_space(rng):
    lower = rng.integers(0, 3, NODES) * (rng.random(NODES) < rng.choice([0, 0.5, 0.9]))
    lower[0] -= max(lower.sum() - LENGTH, 0)
    return Space.bounded(
        lower,
        lower + rng.integers(0, rng.choice([1, 3, 9]), NODES) + (np.arange(NODES) == 1) * rng.integers(2),
        LENGTH,
    )


def random_member(rng, space):
    """As short as can be, as long as can be, or between."""
    spare = rng.permutation(np.repeat(np.arange(space.nodes), np.subtract(space.upper, space.lower)))
    room = space.max_length - sum(space.lower)
    extra = spare[: rng.choice([0, room, rng.integers(room + 1)])]
    return padded(
        rng.permutation(np.append(np.repeat(np.arange(space.nodes), space.lower), extra)), space.max_length
    )


def padded(nodes, length=LENGTH, filler=-1):
    return np.array([*nodes, *[filler] * (length - len(nodes))], np.int32)


def stripped(row, nodes=NODES):
    return [node for node in np.asarray(row).tolist() if 0 <= node < nodes]


def assert_inside(space, row, name):
    nodes = stripped(row)
    assert row.tolist() == padded(nodes, space.max_length).tolist(), name
    assert defect(space, np.array(nodes, int)) is None, name


@functools.cache
def cases():
    rng = np.random.default_rng(1)
    spaces = [space for space in (random_space(rng) for _ in range(2 * CASES)) if not space.is_permutation][
        :CASES
    ]
    xs, ys = (np.array([random_member(rng, space) for space in spaces]) for _ in range(2))
    ys[:20] = xs[:20]
    assert {(0, 0), (0, LENGTH), (LENGTH, 0), (LENGTH, LENGTH)} <= set(
        zip((xs >= 0).sum(1), (ys >= 0).sum(1), strict=True)
    )
    bounds = jax.tree.map(lambda *rows: np.stack(rows), *map(Bounds.of, spaces))
    return spaces, (jax.random.split(jax.random.key(0), CASES), bounds, xs, ys)


def fitness(x):
    return jnp.asarray(COSTS)[jnp.arange(LENGTH), x].sum()


def all_alignments(key, bounds, x, y):
    return {name: align(key, bounds, x, y) for name, align in ALIGNMENTS.items()}


def all_positional(key, bounds, pair):
    guide = [lambda nodes: fitness(fitted(bounds, nodes))]
    return {
        name: fitted(bounds, cross(key, bounds, pair, *guide * (name in _catalogue.NEED_SCORES)))
        for name, cross in _catalogue._POSITIONAL.items()
    }


def all_neighbouring(in_lockstep, key, bounds, x, y):
    pricing = [scored_whole(LENGTH, fitness), lambda value: (value, 0.0)]
    return {
        name: walked(
            key, bounds, rule(bounds, x, y, *pricing * (name in _catalogue.NEED_SCORES)), in_lockstep
        )
        for name, rule in _catalogue._NEIGHBOURING.items()
    }


@functools.cache
def pairs(path):
    return jax.device_get(mapped(all_alignments, path)(*cases()[1]))


@functools.cache
def children(alignment, path="native"):
    return jax.device_get(mapped(all_positional, path)(*cases()[1][:2], pairs(path)[alignment]))


def plain_edits(x, y, gap=1, mismatch=1):
    row = [gap * j for j in range(len(y) + 1)]
    for i, a in enumerate(x, 1):
        above, row = row, [gap * i]
        for j, b in enumerate(y):
            row.append(min(above[j] + mismatch * (a != b), above[j + 1] + gap, row[-1] + gap))
    return row[-1]


def mismatches(x, y):
    return sum(a != b for a, b in zip(x, y, strict=True))


@pytest.mark.parametrize("name", ALIGNMENTS)
def test_an_alignment_only_adds_gaps_and_puts_them_where_it_says(name):
    np.testing.assert_equal(pairs("native")[name], pairs("vmap")[name])
    for x, y, upper, lower, size in zip(*cases()[1][2:], *pairs("native")[name], strict=True):
        x, y, rows = stripped(x), stripped(y), [upper[:size].tolist(), lower[:size].tolist()]
        assert [stripped(upper), stripped(lower)] == [x, y]
        assert all(((row == END) == (np.arange(len(row)) >= size)).all() for row in (upper, lower))
        if name == "greedy-uniform":
            cost = sum(
                GAP_COST if GAP in pair else MISMATCH_COST * (pair[0] != pair[1])
                for pair in zip(*rows, strict=True)
            )
            assert cost == plain_edits(x, y, GAP_COST, MISMATCH_COST)
            continue
        (shorter, longer), stretched = sorted([x, y], key=len), rows[len(x) >= len(y)]
        one_gap = [
            shorter[:at] + [GAP] * (len(longer) - len(shorter)) + shorter[at:]
            for at in range(len(shorter) + 1)
        ]
        best = min(one_gap, key=lambda row: mismatches(row, longer))
        allowed = {
            "front-fill": one_gap[:1],
            "back-fill": one_gap[-1:],
            "random-one-gap": one_gap,
            "greedy-one-gap": [best],
        }
        assert size == len(longer)
        assert name == "random-uniform" or len(x) == len(y) or stretched in allowed[name]


def test_edit_distance_is_levenshtein_s():
    xs, ys = cases()[1][2:]
    expected = [plain_edits(stripped(x), stripped(y)) for x, y in zip(xs, ys, strict=True)]
    assert mapped(edit_distance, "native")(xs, ys).tolist() == expected


@pytest.mark.parametrize("alignment", slow_only(ALIGNMENTS, "greedy-uniform"))
@pytest.mark.delicate
def test_every_positional_crossover_keeps_bounds_and_padding_on_both_paths(alignment):
    np.testing.assert_equal(children(alignment), children(alignment, "vmap"))
    for name, rows in children(alignment).items():
        for space, child in zip(cases()[0], rows, strict=True):
            assert_inside(space, child, name)


def test_every_neighbouring_crossover_keeps_bounds_and_follows_edges_on_both_paths(monkeypatch):
    # So that some steps look at a few edges, and others at all.
    monkeypatch.setattr(_neighbouring, "_USUAL_EDGES", 8)
    spaces, batch = cases()
    native, vectorised = (
        jax.device_get(mapped(functools.partial(all_neighbouring, path == "vmap"), path)(*batch))
        for path in ("native", "vmap")
    )
    np.testing.assert_equal(native, vectorised)
    assert len(native) + len(children("back-fill")) == 18
    for name, rows in native.items():
        for space, child, *parents in zip(spaces, rows, *batch[2:], strict=True):
            assert_inside(space, child, name)
            assert_is_a_walk(name, space, stripped(child), *map(stripped, parents))


def assert_is_a_walk(name, space, child, x, y):
    """Replays the thesis's Algorithms 7 to 9 with the child's choices."""
    edges = [Counter(itertools.pairwise(parent + parent[:1])) for parent in (x, y)]
    if name != "aex":
        both = edges[0] + edges[1]
        edges = [both + Counter({(b, a): n for (a, b), n in both.items()}) if name == "erx" else both] * 2
    assert child[:1] == x[:1]
    for at in range(1, len(child) + bool(child)):
        counts, left, last = Counter(child[:at]), edges[(at - 1) % 2], child[at - 1]
        needed = {node for node in range(NODES) if counts[node] < space.lower[node]}
        has_room = at + sum(space.lower[node] - counts[node] for node in needed) < LENGTH
        near = {
            b
            for b in range(NODES)
            if left[last, b] > 0 and (b in needed or (has_room and counts[b] < space.upper[b]))
        }
        if at == len(child):
            assert not near | needed
            return
        rule = {
            "erx": lambda node, left=left: sum(left[node, b] for b in range(NODES)),
            "hgrex": lambda node, at=at: COSTS[at, node],
        }.get(name, lambda node: 0)
        assert child[at] in (near or needed)
        assert rule(child[at]) == min(map(rule, near or needed))
        if near:
            left.subtract([(last, child[at]), *([(child[at], last)] if name == "erx" else [])])


def without(nodes, removed):
    left = list(nodes)
    for node in (node for node in removed if node in left):
        left.remove(node)
    return left


def left_over(x, y, positions):
    shared = [at for at in positions if x[at : at + 1] == y[at : at + 1]]
    others = [node for at, node in enumerate(y) if at not in shared]
    return without(others, [x[at] for at in positions if at not in shared])


def reinserted(rest, x, positions):
    for at in positions:
        rest.insert(at, x[at])
    return rest


@functools.cache
def draws():
    def draw(key):
        return random.chance(key, jnp.arange(LENGTH), 0.5)

    return jax.vmap(draw)(cases()[1][0]).tolist()


def plain_apx(x, y, coins):
    child = []
    for node in itertools.chain(*zip(x, y, strict=True)):
        if child.count(node) < x.count(node):
            child.append(node)
    return child


def plain_pbx(x, y, coins):
    positions = [at for at in range(len(x)) if coins[at]]
    return reinserted(left_over(x, y, positions), x, positions)


def plain_nbx(x, y, coins):
    return reinserted(
        [node for node in y if not coins[node]], x, [at for at, node in enumerate(x) if coins[node]]
    )


@pytest.mark.parametrize(("name", "plain"), [("apx", plain_apx), ("pbx", plain_pbx), ("nbx", plain_nbx)])
def test_a_crossover_agrees_with_its_definition(name, plain):
    for x, y, size, coins, child in zip(
        *pairs("native")["random-uniform"], draws(), children("random-uniform")[name], strict=True
    ):
        expected = stripped(plain(x[:size].tolist(), y[:size].tolist(), coins))
        assert len(expected) > LENGTH or stripped(child) == expected


def test_crossovers_keep_what_they_should_of_their_parents():
    made, (xs, ys) = children("back-fill"), cases()[1][2:]
    for name in ("cx", "erulx", "eulx", "nbx", "obx", "pbx", "rulx", "spx", "ulx", "universal-pmx"):
        assert (made[name][:20] == xs[:20]).all(), name
        assert (made[name] != xs).any(axis=1).sum() > CASES / 5, name
    assert (np.sort(made["universal-pmx"]) == np.sort(xs)).all()
    value = jax.vmap(fitness)
    for extended, simple in (("eulx", "ulx"), ("erulx", "rulx")):
        assert (value(made[extended]) <= value(made[simple])).all()
    assert value(made["spx"]).mean() < min(value(xs).mean(), value(ys).mean())
    for x, y, child in zip(xs, ys, made["mpx"], strict=True):
        x, y = stripped(x), stripped(y)
        options = [
            x[a:b] + left_over(x, y, range(a, b)) for a in range(len(x) + 1) for b in range(a, len(x) + 1)
        ]
        assert stripped(child) in options or max(map(len, options)) > LENGTH


DIGITS = Bounds.of(Space.bounded([0] * 10, [9] * 10, 14))
PI, E = [3, 1, 4, 1, 5, 9, 2, 6, 5, 3], [2, 7, 1, 8, 2, 8, 1, 8, 2, 8]


def example(kernel, *choices, y=E):
    pair = Pair(*(jnp.asarray(padded(parent, 14, DIGITS.end)) for parent in (PI, y)), jnp.int32(10))
    return stripped(kernel(DIGITS, pair, *choices), 10)


def test_the_worked_examples_of_the_crossovers():
    assert example(_positional.keep_nodes, np.isin(range(12), [1, 2, 4])) == [7, 1, 4, 1, 8, 8, 2, 8, 8]
    assert example(_positional.reorder_nodes, np.isin(range(12), [3, 5, 8])) == [2, 7, 1, 3, 2, 5, 1, 5, 2, 3]
    assert example(_positional.keep_segment, 3, 7) == [7, 8, 2, 8, 1, 1, 5, 9, 2, 8, 2, 8]
    cycle = functools.partial(_positional.cycle, None)
    # The second parent of this example is known from its table of neighbours.
    assert example(cycle, y=[2, 7, 1, 3, 2, 8, 1, 8, 2, 8]) == [3, 7, 1, 1, 2, 8, 2, 8, 2, 8]
    assert example(cycle) == PI


def test_the_worked_examples_of_the_mutations():
    x = jnp.asarray(padded([*PI, 3, 5, 8], 14))
    for mutant, digits in [
        (_recounting.inserted(x, 1, 7), "37141592653358"),
        (_recounting.inserted(x, 13, 7), "31415926533587"),
        (_recounting.removed(x, 9), "314159265358"),
        (_substrings.exchanged(x, (1, 7), (3, 0), (False, False)), "3592141653358"),
        (_substrings.exchanged(x, (1, 11), (3, 4), (True, True)), "3335659214158"),
        (_substrings.exchanged(x, (2, 7), (5, 0), (True, False)), "3129514653358"),
    ]:
        assert mutant.tolist() == padded(list(map(int, digits)), 14).tolist()


def outcomes(name, x, space):
    """Every sequence that a mutation may give, unless it leaves x as it is."""
    size, cuts = len(x), list(itertools.combinations_with_replacement(range(len(x) + 1), 2))

    def traded(lengths, turn=1):
        for (a, d), (m, n) in itertools.product(cuts, [lengths, lengths[::-1]]):
            if m + n <= d - a:
                yield x[:a] + x[d - n : d][::turn] + x[a + m : d - n] + x[a : a + m][::turn] + x[d:]

    def relabelled(limits):
        for (a, b), limit in itertools.product(itertools.combinations(range(NODES), 2), limits):
            yield [a + b - n if n in (a, b) and x[:at].count(n) < limit else n for at, n in enumerate(x)]

    def shifted(node, shift):
        rest, places = (
            iter(n for n in x if n != node),
            {(at + shift) % size for at in range(size) if x[at] == node},
        )
        return [node if at in places else next(rest) for at in range(size)]

    return {
        "append": lambda: [[*x, node] for node in range(NODES)],
        "insert": lambda: [[*x[:at], node, *x[at:]] for node in range(NODES) for at in range(size + 1)],
        "remove": lambda: [x[:at] + x[at + 1 :] for at in range(size)],
        "relocate(2)": lambda: traded((2, 0)),
        "reverse-relocate(3)": lambda: traded((3, 0), -1),
        "exchange(1,3)": lambda: traded((1, 3)),
        "reverse-exchange(2,2)": lambda: traded((2, 2), -1),
        "central-exchange(2)": lambda: [x[:a] + x[a:d][::-1] + x[d:] for a, d in cuts if d - a == 5],
        "two-opt": lambda: [x[:a] + x[a:d][::-1] + x[d:] for a, d in cuts],
        "move-all(4)": lambda: [shifted(node, shift) for node in x for shift in (4, -4)],
        "exchange-ids": lambda: relabelled([LENGTH]),
        "exchange-n-ids": lambda: relabelled(range(1, LENGTH + 1)),
    }.get(name, lambda: None)()


@pytest.mark.parametrize("seed", quick_only(range(4), 0, 1))
@pytest.mark.delicate
def test_every_mutation_and_construction_keeps_bounds_and_padding_on_both_paths(seed):
    rng = np.random.default_rng(seed)
    lower = rng.integers(0, 3, NODES) * (seed > 0) * (np.arange(NODES) > 0)
    space = Space.bounded(lower, lower + rng.integers(0, 4, NODES) + 4 * (np.arange(NODES) == 0), LENGTH)
    numbered = [
        "relocate(2)",
        "reverse-relocate(3)",
        "exchange(1,3)",
        "reverse-exchange(2,2)",
        "central-exchange(2)",
        "move-all(4)",
    ]
    plain = [name for name in _catalogue.MUTATION_NAMES if name != "change-mode"]
    names = {_catalogue.stem(name): name for name in [*plain, *numbered]}.values()
    context = _catalogue.OperatorContext(space, score=lambda x: Scores(fitness(x)[None], jnp.zeros(0)))

    def everything(key, x):
        made = {
            name: _catalogue.mutation(name, context)(key, SimpleNamespace(space=space), x) for name in names
        }
        return made | {
            name: _catalogue.construction(name, context, 8)(key) for name in _catalogue.CONSTRUCTION_NAMES
        }

    xs = np.array([random_member(rng, space) for _ in range(100)])
    native, vectorised = (
        jax.device_get(mapped(everything, path)(cases()[1][0][:100], xs)) for path in ("native", "vmap")
    )
    np.testing.assert_equal(native, vectorised)
    for name, rows in native.items():
        assert (rows != xs).any(), name
        for x, row in zip(map(stripped, xs), rows, strict=True):
            assert_inside(space, row, name)
            possible = outcomes(name, x, space)
            assert possible is None or stripped(row) in [x, *possible], name
    assert ((native["random"] >= 0).sum(axis=1) == lower.sum()).all()


@both_paths
@pytest.mark.parametrize("name", ["nearest-neighbor", "greedy"])
def test_a_guided_construction_takes_the_best_step(name, path):
    distances = np.random.default_rng(2).permutation(49).reshape(7, 7) ** 2

    def length(walk):
        return sum(distances[a, b] for a, b in itertools.pairwise(walk))

    def score(x):
        return Scores(
            jnp.where(x[1:] < 0, 0, jnp.asarray(distances)[x[:-1], x[1:]]).sum()[None], jnp.zeros(0)
        )

    space, keys = Space.permutation(7), cases()[1][0][:20]
    build = _catalogue.construction(
        name, _catalogue.OperatorContext(space, score=score, in_lockstep=path == "vmap"), 7
    )
    expected = []
    for first in range(7):
        walk = [first]
        while len(walk) < 7:
            places = range(len(walk) + 1) if name == "greedy" else [len(walk)]
            walk = min(
                ([*walk[:at], node, *walk[at:]] for node in range(7) if node not in walk for at in places),
                key=length,
            )
        expected.append(walk)
    built = mapped(build, path)(keys).tolist()
    assert all(walk in expected for walk in built)
    assert len(set(map(tuple, built))) > 1
