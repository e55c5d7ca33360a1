import functools
from collections import Counter
from types import SimpleNamespace

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import reference_operators as plain
from support import both_paths, mapped, permutations

from jaxperm import Space
from jaxperm._model._population import Scores
from jaxperm.kernels import random
from jaxperm.operators._adaptation import Record, Tally, improvements
from jaxperm.operators._crossover import CROSSOVERS
from jaxperm.operators._mutation import MUTATIONS
from jaxperm.operators._policy_gradient import Policy
from jaxperm.operators._selection import roulette, tournament

CASES = 150
REFERENCES = {
    "cx": lambda x, y, drawn: plain.cx(x, y),
    "lox": lambda x, y, drawn: plain.lox(x, y, *drawn.segment),
    "mox": lambda x, y, drawn: plain.mox(x, y, [number < 0.5 for number in drawn.uniform]),
    "nwox": lambda x, y, drawn: plain.nwox(x, y, *drawn.segment),
    "obx": lambda x, y, drawn: plain.obx(x, y, positions(drawn, 0.5)),
    "ox": lambda x, y, drawn: plain.ox(x, y, *drawn.segment),
    "pbx": lambda x, y, drawn: plain.pbx(x, y, positions(drawn, 0.5)),
    "pmx": lambda x, y, drawn: plain.swapped_to_agree(y, x, range(*drawn.segment)),
    "ppx": lambda x, y, drawn: plain.ppx(x, y, [number < 0.5 for number in drawn.uniform[: len(x)]]),
    "uniform-pmx": lambda x, y, drawn: plain.swapped_to_agree(x, y, positions(drawn, 1 / 3)),
    "displacement": lambda x, y, drawn: plain.moved(x, *drawn.segment, other_place(len(x), drawn)),
    "insertion": lambda x, y, drawn: plain.moved(x, drawn.pair[0], drawn.pair[0] + 1, drawn.pair[1]),
    "inversion": lambda x, y, drawn: plain.rearranged(x, *drawn.pair, reversed),
    "scramble": lambda x, y, drawn: plain.rearranged(
        x, *drawn.pair, lambda at: sorted(at, key=lambda i: drawn.bits[i + 2])
    ),
    "transpose": lambda x, y, drawn: plain.transposed(x, *drawn.pair),
}


def positions(drawn, probability):
    return [at for at, number in enumerate(drawn.uniform[: len(drawn.uniform) // 2]) if number < probability]


def other_place(size, drawn):
    start, end = drawn.segment
    places = size - (end - start) + 1
    return (start + 1 + drawn.bits[2] % max(places - 1, 1)) % places


@functools.cache
def cases(size):
    rng = np.random.default_rng(size)
    keys = jax.random.split(jax.random.key(size), CASES)
    x, y = permutations(rng, CASES, size), permutations(rng, CASES, size)
    y[:5], y[5:10] = x[:5], x[5:10, ::-1]

    def draw(key):
        return {
            "segment": jnp.stack(random.segment(key, size)),
            "pair": jnp.stack(random.two_positions(key, size)),
            "uniform": random.uniform(key, jnp.arange(2 * size)),
            "bits": random.bits(key, jnp.arange(size + 2)),
        }

    drawn = {name: rows.tolist() for name, rows in jax.jit(jax.vmap(draw))(keys).items()}
    return (
        keys,
        x,
        y,
        [SimpleNamespace(**{name: drawn[name][case] for name in drawn}) for case in range(CASES)],
    )


def all_children(key, x, y):
    problem = SimpleNamespace(space=Space.permutation(len(x)))
    children = {name: operator(key, problem, x, y) for name, operator in CROSSOVERS.items()}
    return children | {name: operator(key, problem, x) for name, operator in MUTATIONS.items()}


@both_paths
@pytest.mark.parametrize("size", [1, 2, 3, 8, 37])
def test_every_operator_agrees_with_its_reference(size, path):
    keys, xs, ys, drawn = cases(size)
    children = mapped(all_children, path)(keys, xs, ys)
    assert set(children) == set(REFERENCES)
    for name, rows in children.items():
        for child, *case in zip(rows.tolist(), xs.tolist(), ys.tolist(), drawn, strict=True):
            assert sorted(child) == list(range(size)), name
            assert child == REFERENCES[name](*case), name


def assert_frequencies(draws, expected):
    counts = Counter(map(str, np.asarray(draws).tolist()))
    assert set(counts) == set(map(str, expected))
    for outcome, share in expected.items():
        assert counts[str(outcome)] / len(draws) == pytest.approx(share, abs=0.01)


def many_keys():
    return random.derive(jax.random.key(0), jnp.arange(30_000))


def test_all_segments_are_equally_likely():
    segments = jax.vmap(lambda key: jnp.stack(random.segment(key, 3)))(many_keys())
    assert_frequencies(segments, {str([a, b]): 1 / 6 for a in range(4) for b in range(a + 1, 4)})


def test_all_random_permutations_are_equally_likely():
    orders = jax.vmap(lambda key: random.permutation(key, 3))(many_keys())
    expected = [[0, 1, 2], [0, 2, 1], [1, 0, 2], [1, 2, 0], [2, 0, 1], [2, 1, 0]]
    assert_frequencies(orders, dict.fromkeys(map(str, expected), 1 / 6))


def test_a_tournament_takes_the_better_of_two():
    assert_frequencies(tournament(jax.random.key(0), 3, 30_000, 2), {0: 5 / 9, 1: 3 / 9, 2: 1 / 9})


def test_roulette_follows_the_probabilities():
    assert_frequencies(roulette(jax.random.key(0), jnp.array([0.2, 0.0, 0.8]), 30_000), {0: 0.2, 2: 0.8})


def tally(operators, choice, wins, work=None):
    return Tally.of(operators, *(jnp.array(column) for column in (choice, wins, work or [1] * len(wins))))


@pytest.mark.parametrize(
    ("rule", "merit"), [("raw-score", [3, 2, 0]), ("success-rate", [1, 2, 0]), ("uniform", [1, 1, 1])]
)
def test_adaptation_shares_what_the_floors_leave(rule, merit):
    record = Record.empty(3).add(tally(3, [0, 0, 0, 1, 3], [1, 0, 2, 2, 9]), rule, 1.0, 0.1)
    expected = 0.1 + 0.7 * np.array(merit) / sum(merit)
    np.testing.assert_allclose(record.probabilities(rule, 0.1), expected, rtol=1e-6)
    np.testing.assert_allclose(Record.empty(3).probabilities(rule, 0.1), [1 / 3] * 3, rtol=1e-6)


def test_memory_fades_old_successes():
    record = Record.empty(2)
    for operator, wins in ((0, 4), (1, 1)):
        record = record.add(tally(2, [operator], [wins]), "raw-score", 0.5, 0.1)
    assert (record.recent.wins.tolist(), record.whole.wins.tolist()) == ([2, 1], [4, 1])


def test_the_policy_gradient_equals_plain_reinforce_under_adam():
    rng, record, add = np.random.default_rng(0), Record.empty(4), jax.jit(Record.add, static_argnums=2)
    logits, first, second = np.zeros((3, 4))
    for step in range(1, 9):
        choice, wins, work = rng.integers(0, 5, 30), rng.integers(0, 3, 30), rng.integers(1, 9, 30)
        record = add(record, tally(4, choice, wins, work.tolist()), "policy-gradient", 0.9, 0.2)
        choice, wins, work = (column[choice < 4] for column in (choice, wins, work))
        policy, baseline = np.exp(logits) / np.exp(logits).sum(), wins.sum() / work.sum()
        gradient = (wins - baseline * work) @ (np.eye(4)[choice] - policy) / work.sum()
        first, second = 0.7 * first + 0.3 * gradient, 0.95 * second + 0.05 * gradient**2
        logits = 0.9 * logits + 0.2 * first / (1 - 0.7**step) / np.sqrt(second / (1 - 0.95**step))
    expected = 0.05 + 0.8 * np.exp(logits) / np.exp(logits).sum()
    np.testing.assert_allclose(record.probabilities("policy-gradient", 0.05), expected, rtol=1e-3)


def test_operators_that_do_equally_well_keep_equal_shares():
    learnt = jax.jit(Policy.even(3).learnt)
    for rate in np.arange(1, 40, dtype=np.float32):
        work = np.float32([3, 7, 11]) * 13
        assert learnt(np.float32([3, 7, 11]) * rate, work, 0.15, 0.95).logits.tolist() == [0, 0, 0]


def test_the_policy_gradient_prefers_improvements_for_each_unit_of_work():
    record, add = Record.empty(2), jax.jit(Record.add, static_argnums=2)
    for _ in range(30):
        record = add(record, tally(2, [0, 1], [2, 1], [100, 1]), "policy-gradient", 0.95, 0.15)
    assert record.probabilities("policy-gradient", 0.02)[1] > 0.9
    assert record.probabilities("success-rate", 0.02)[1] < 0.4


def test_improvements_count_objectives_unless_the_violation_changes():
    before = Scores(jnp.full((4, 2), 5.0), jnp.array([[0.0], [0], [2], [0]]))
    after = Scores(jnp.array([[4.0, 6], [1, 1], [9, 9], [jnp.nan, 1]]), jnp.array([[0.0], [1], [1], [0]]))
    assert improvements(after, before).tolist() == [1, 0, 2, 0]
