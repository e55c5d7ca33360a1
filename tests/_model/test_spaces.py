"""Least lengths, fixed ends, modes, lists and labels, against plain enumerations of what they allow."""

import itertools
import json

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from support import mapped, slow

import jaxperm
from jaxperm import ASCHEA, NSGA2, InputError, ProblemError, Space, StochasticRanking, Stop, solve
from jaxperm._local_search._neighbourhood import neighbour
from jaxperm._model._population import Scores
from jaxperm._model._space import defect
from jaxperm._precision._samples import near_sample, random_sample
from jaxperm.operators import _catalogue


def orders(nodes, *lengths):
    return [row for length in lengths for row in itertools.permutations(nodes, length)]


def in_modes(rows, modes):
    return [
        tuple(node + len(modes) * mode for node, mode in zip(row, choice, strict=True))
        for row in rows
        for choice in itertools.product(*(range(modes[node]) for node in row))
    ]


SPACES = {
    "two of five": (Space.subset(5, 2), orders(range(5), 2)),
    "two to three of four": (Space.subset(4, 2, 3), orders(range(4), 2, 3)),
    "repeats and a least length": (
        Space.bounded([1, 0], [2, 3], 4, min_length=3),
        [row for size in (3, 4) for row in itertools.product((0, 1), repeat=size) if 1 <= row.count(0) <= 2],
    ),
    "both ends": (Space.permutation(6).with_ends(4, 1), [(4, *row, 1) for row in orders((0, 2, 3, 5), 4)]),
    "a round trip": (Space.permutation(4).with_ends(2, 2), [(2, *row, 2) for row in orders((0, 1, 3), 3)]),
    "nothing but ends": (Space.permutation(2).with_ends(1, 0), [(1, 0)]),
    "a subset with a last node and modes": (
        Space.subset(4, 2, 3).with_ends(last=1).with_modes([2, 2, 1, 3]),
        in_modes([(*row, 1) for row in orders((0, 2, 3), 1, 2)], [2, 2, 1, 3]),
    ),
    "modes": (Space.permutation(3).with_modes([2, 1, 3]), in_modes(orders(range(3), 3), [2, 1, 3])),
    "repeats in modes": (
        Space.bounded([2, 1], [2, 1]).with_modes(2),
        in_modes(set(orders((0, 0, 1), 3)), [2, 2]),
    ),
    "lists": (Space.permutation(3).in_lists(3), set(orders((0, 1, 2, 3, 3), 5))),
    "a subset in lists and modes": (
        Space.subset(3, 2).with_modes([1, 2, 1]).in_lists(2),
        in_modes([row for row in orders(range(4), 3) if 3 in row], [1, 2, 1, 1]),
    ),
}
each_space = pytest.mark.parametrize("name", SPACES)


def unpadded(rows):
    rows = np.asarray(rows)
    assert (np.diff((rows == -1).astype(int), axis=-1) >= 0).all()
    return [tuple(row[row != -1].tolist()) for row in rows.reshape(-1, rows.shape[-1])]


def padded(space, rows):
    return np.array([(*row, *[-1] * (space.max_length - len(row))) for row in rows], np.int32)


@each_space
def test_a_space_holds_just_what_it_says(name):
    space, members = SPACES[name]
    values = range(space.nodes * max(space.modes, default=1))
    rows = (row for size in range(space.max_length + 1) for row in itertools.product(values, repeat=size))
    assert {row for row in rows if not defect(space, np.array(row, int))} == set(members)
    rng = np.random.default_rng(0)
    samples = [random_sample(space, rng) for _ in range(100)]
    assert {tuple(row) for row in (*samples, *(near_sample(space, row, rng) for row in samples))} <= set(
        members
    )


@each_space
def test_the_general_move_stays_inside_and_reaches_everything(name):
    space, members = SPACES[name]
    starts = np.repeat(padded(space, members), 200, axis=0)
    words = np.random.default_rng(0).integers(2**32, size=len(starts), dtype=np.uint32)
    ends = unpadded(jax.jit(jax.vmap(lambda word, x: neighbour(word, space, x)))(words, starts))
    assert set(ends) <= set(members)
    moves, reached = set(zip(unpadded(starts), ends, strict=True)), {ends[0]}
    for _ in range(12):
        reached |= {end for start, end in moves if start in reached}
    assert reached == set(members)


def every_operator(space):
    def fitness(x):
        return Scores((x * jnp.arange(len(x)) % 5).sum()[None], jnp.zeros(0))

    context, found = _catalogue.OperatorContext(space, "greedy-one-gap", fitness), {}
    makers = [
        (_catalogue.CROSSOVER_NAMES, _catalogue.crossover, lambda f, key, x, y: f(key, context, x, y)),
        (_catalogue.MUTATION_NAMES, _catalogue.mutation, lambda f, key, x, y: f(key, context, x)),
        (
            _catalogue.CONSTRUCTION_NAMES,
            lambda *args: _catalogue.construction(*args, 4),
            lambda f, key, x, y: f(key),
        ),
    ]
    for names, make, call in makers:
        for name in names:
            try:
                found[name] = jax.tree_util.Partial(call, make(name, context))
            except InputError as error:
                assert any(word in str(error) for word in ("fixed", "needs permutations", "with_modes"))
    return found


@pytest.mark.slow
@pytest.mark.parametrize("name", ["a subset with a last node and modes", "both ends", "two of five"])
def test_every_operator_stays_inside(name):
    (space, members), rng = SPACES[name], np.random.default_rng(0)
    operators = every_operator(space)
    assert len(operators) > 30
    x, y = padded(space, members)[rng.integers(len(members), size=(2, 150))]
    run = mapped(lambda *args: {name: one(*args) for name, one in operators.items()}, "vmap")
    for operator, children in run(jax.random.split(jax.random.key(0), 150), x, y).items():
        assert set(unpadded(children)) <= set(members), operator


@pytest.mark.parametrize("path", ["native", "vmap"])
def test_a_child_has_the_modes_of_its_parents(path):
    space, rng = Space.permutation(7).with_modes(9), np.random.default_rng(0)
    context = _catalogue.OperatorContext(space)
    cross, mutate = _catalogue.crossover("ox", context), _catalogue.mutation("inversion", context)
    x, y = (np.array([random_sample(space, rng) for _ in range(40)], np.int32) for _ in range(2))
    run = mapped(lambda key, x, y: (cross(key, None, x, y), mutate(key, None, x)), path)
    children, mutants = map(np.asarray, run(jax.random.split(jax.random.key(0), 40), x, y))
    assert (np.sort(mutants) == np.sort(x)).all()
    assert all(set(child) <= {*one, *other} for child, one, other in zip(children, x, y, strict=True))
    assert 0.4 < np.mean([np.isin(child, one) for child, one in zip(children, x, strict=True)]) < 0.7


class Table(jaxperm.Problem):
    objectives = {"cost": "min"}

    def __init__(self, space):
        self.space = space
        self.costs = np.random.default_rng(1).integers(1, 999, (space.max_length, 17))

    def evaluate(self, x):
        return self.costs[np.arange(len(x)), x].sum()


@pytest.mark.parametrize(
    ("name", "algorithm"),
    [
        ("a subset in lists and modes", "default"),
        slow("two of five", ASCHEA(population=16)),
        slow("modes", NSGA2(population=16)),
        slow("both ends", StochasticRanking(population=16)),
        slow("nothing but ends", "default"),
    ],
)
def test_each_algorithm_finds_the_optimum(name, algorithm):
    space, members = SPACES[name]
    problem = Table(space)
    best = solve(problem, Stop(generations=60), algorithm=algorithm).best
    assert best.objectives["cost"] == min(map(problem.evaluate, padded(space, members)))
    assert jaxperm.score(problem, best.plan) == jaxperm.score(problem, best) == best.objectives


class Pick(jaxperm.Problem):
    objectives = {"cost": "min"}

    def __init__(self, space):
        self.space, self.costs = space, np.array([[7, 5], [8, 9], [9, 8], [1, 1]])

    def evaluate(self, x):
        return self.costs[x, jnp.arange(2)].sum()


def test_exactly_two_of_four_and_an_error_for_at_most_two():
    options = {"algorithm": NSGA2(population=16, crossovers=[], mutations=["insert", "remove"])}
    best = solve(Pick(Space.subset(list("abcd"), 2)), Stop(generations=20), **options).best
    assert (best.sequence, best.plan, best.objectives) == ((3, 0), {"sequence": ["d", "a"]}, {"cost": 6})
    with pytest.raises(ProblemError, match="at the padding of -1"):
        solve(Pick(Space.bounded([0] * 4, [1] * 4, 2)), Stop(generations=20), **options)


def test_lists_and_modes_are_split_alike_on_the_host_and_in_jax():
    space = Space.permutation(["a", "b", "c"]).in_lists(3).with_modes(2)
    x = np.array([2 + 4, 0, 3, 3, 1 + 4])
    assert space.split(x).tolist() == jax.jit(space.split)(x).tolist() == [[6, 0, -1], [-1] * 3, [5, -1, -1]]
    nodes, modes = space.split_modes(space.split(list(x)))
    assert (nodes[0].tolist(), modes[0].tolist()) == ([2, 0, -1], [1, 0, 0])
    assert space.decode(x) == {"lists": [["c", "a"], [], ["b"]], "modes": [[1, 0], [], [1]]}


def test_labels_name_the_nodes_in_plans_and_in_what_is_given():
    problem = Table(Space.permutation(np.array([30, 10, 20])).with_ends(first=20))
    assert json.dumps(problem.decode(np.array([2, 0, 1]))) == '{"sequence": [20, 30, 10]}'
    assert jaxperm.score(problem, [20, 30, 10]) == jaxperm.score(problem, [2, 0, 1])
    with pytest.raises(InputError, match="could hold labels or the numbers"):
        jaxperm.score(Table(Space.permutation([1, 2, 0])), [0, 1, 2])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Space.subset(3, 4), "from 1 to 3"),
        (lambda: Space.bounded([0], [2], min_length=3), "min_length must be"),
        (lambda: Space.bounded([0], [2], labels="ab"), "flat list"),
        (lambda: Space.bounded([0], [2], labels=["a", "b"]), "1 nodes but 2 labels"),
        (lambda: Space.permutation({"a", "b"}), "fixed order"),
        (lambda: Space.permutation(["a", "a"]), "'a' occurs 2 times"),
        (lambda: Space.permutation(["a", float("nan")]), "finite number"),
        (lambda: Space.permutation(["Oslo", "Rome"]).with_ends("Osloo"), "Did you mean 'Oslo'"),
        (lambda: Space.subset(4, 1).with_ends(0, 1), "need a length of 2"),
        (lambda: Space.permutation(3).in_lists(2).with_ends(0), "has lists"),
        (lambda: Space.permutation(3).with_modes([2, 2]), "3 nodes but 2"),
        (lambda: Space.permutation(3).split([0, 1, 2]), "in_lists"),
        (lambda: jaxperm.score(Table(Space.permutation(3).with_ends(1)), [0, 1, 2]), "starts with node 0"),
        (
            lambda: jaxperm.score(Table(Space.permutation(2).in_lists(2)), {"sequence": [0, 1]}),
            "needs `lists`",
        ),
    ],
)
def test_a_mistake_in_a_space_is_named(call, message):
    with pytest.raises(InputError, match=message):
        call()
