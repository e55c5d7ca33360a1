"""Whatever is called exact equals `evaluate`, and a short cut that does not is dropped."""

import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from jax import lax
from support import quick_only

from experiments._own_models import Model
from jaxperm import Memetic, Space, Stop, solve
from jaxperm._compiling._program import Program
from jaxperm._evaluators._auditing import predictions
from jaxperm._precision._samples import random_sample
from jaxperm._recognisers import _examination, _sums
from jaxperm._running import _findings
from jaxperm._structure._hints import Hints
from jaxperm._structure._probe import padded
from jaxperm._structure._proving import proven
from jaxperm._structure._trials import Trials

N = 7


def legs(x, table):
    return table[x, jnp.roll(x, -1)]


def walked(x, table):
    def step(at, total):
        return total + table[x[at], x[(at + 1) % len(x)]] - 1

    return lax.fori_loop(0, len(x), step, 0)


def rare(rng, *shape):
    table = np.zeros(shape, int)
    table[tuple(rng.permutation(N)[: len(shape)])] = -500
    return jnp.asarray(table)


# Each makes a term from a generator, a table of links and a level that only good tours get below.
SUMS = [
    lambda rng, t, level: lambda x: legs(x, t).sum(),
    lambda rng, t, level: lambda x: 2 * t[x[:-1], x[1:]].sum() + 2 * t[x[-1], x[0]],
    lambda rng, t, level: lambda x: walked(x, t),
    lambda rng, t, level: lambda x: jnp.minimum(legs(x, t), 60).sum(),
    lambda rng, t, level: lambda x: abs(t[0][x] - t[0][jnp.roll(x, 1)]).sum(),
    lambda rng, t, level: lambda x: t[jnp.arange(N), x].sum() - t[1, x[0]],
    lambda rng, t, level, own=None: (lambda bonus: lambda x: legs(x, bonus).sum())(rare(rng, N, N)),
]
OTHERS = [
    lambda rng, t, level: lambda x: abs(legs(x, t).sum() - level),
    lambda rng, t, level: lambda x: jnp.maximum(legs(x, t).sum(), level),
    lambda rng, t, level: lambda x: abs(legs(x, t)[:6].reshape(2, 3).sum(axis=1) - level // 2).sum(),
    lambda rng, t, level: lambda x: jnp.where(walked(x, t) - level < 0, 300, 0) + walked(x, t),
    lambda rng, t, level: (lambda bonus: lambda x: bonus[x, jnp.roll(x, -1), jnp.roll(x, -2)].sum())(
        rare(rng, N, N, N)
    ),
    lambda rng, t, level: lambda x: -400 * (x[0] == 3) * (x[1] == 1) * (x[2] == 4) * (x[3] == 0),
]
ALL_ORDERS = np.array(list(itertools.permutations(range(N))), np.int32)


def random_model(seed):
    """With its value on every sequence."""
    rng = np.random.default_rng(seed)
    table = jnp.asarray(rng.integers(1, 99, (N, N)))
    level = int(
        np.quantile(np.asarray(table)[ALL_ORDERS, np.roll(ALL_ORDERS, -1, axis=1)].sum(axis=1), 0.002)
    )
    makers = [*rng.choice(SUMS, rng.integers(1, 4)), *rng.choice(OTHERS, seed % 2)]
    terms = [make(rng, table, level) for make in makers]

    def cost(x):
        return sum(term(x) for term in terms)

    return Model(Space.permutation(N), cost), np.asarray(jax.jit(jax.vmap(cost))(ALL_ORDERS))


def proof_of(model):
    graph, (score,) = Trials(Program.of(model, Memetic()).problem, Hints(), None).plain
    return proven(graph, *score.whole, model.space)


@pytest.mark.parametrize("seed", quick_only(range(24), 0, 1, 2, 3))
def test_a_random_score_is_proven_only_if_every_sequence_agrees(seed):
    model, values = random_model(seed)
    if found := proof_of(model):
        np.testing.assert_array_equal(found.inner(ALL_ORDERS) + found.outer(ALL_ORDERS), values)
    assert not (found and seed % 2)


@pytest.mark.parametrize("seed", quick_only(range(8), 1))
def test_a_random_score_reaches_its_optimum_and_nothing_trusted_differs_from_it(seed, monkeypatch):
    """Sequences as short as these are not examined as a rule."""
    (model, values), kept = random_model(seed), []
    monkeypatch.setattr(_examination, "SHORTEST", N)
    monkeypatch.setattr(
        _findings, "examine", lambda *args: kept.append(_examination.examine(*args)) or kept[-1]
    )
    result = solve(model, Stop(generations=64, target=int(values.min())), seed=seed)
    assert result.best.objectives["cost"] == values.min()
    for at in kept[-1].evaluator.trusted:
        np.testing.assert_array_equal(predictions(kept[-1].evaluator, at, ALL_ORDERS), values)


TABLE = np.random.default_rng(0).integers(1, 99, (N + 1, N + 1))
SUBSETS = Space.subset(N, 0, N)
PADDED = {
    "from a depot": (
        SUBSETS,
        lambda x, t: legs(jnp.append(x + 1, 0), t.at[0, 0].set(0)).sum() - t[0][x].sum(),
    ),
    "a depot that costs": (SUBSETS, lambda x, t: legs(jnp.append(x, N), t).sum()),
    "a masked path": (Space.subset(N, 2, 5), lambda x, t: jnp.where(x[1:] >= 0, t[x[:-1], x[1:]], 0).sum()),
    "never full": (Space.bounded([0] * N, [1] * N, N + 1), lambda x, t: legs(x, t).sum()),
    "lists": (Space.permutation(N).in_lists(3), lambda x, t: legs(jnp.append(x, N), t).sum()),
    "modes": (Space.subset(4, 1, 4).with_modes(2), lambda x, t: (t[2][x] * (x >= 0)).sum()),
}


@pytest.mark.parametrize("name", PADDED)
def test_a_proof_holds_at_every_length(name):
    (space, cost), rng = PADDED[name], np.random.default_rng(0)
    rows = padded(space, [random_sample(space, rng, fullness) for fullness in (0, 1, *[None] * 200)])
    found = proof_of(Model(space, cost, TABLE))
    values = jax.jit(jax.vmap(cost, (0, None)))(rows, TABLE)
    np.testing.assert_array_equal(found.inner(rows) + found.outer(rows), values)


def test_a_tour_that_closes_only_when_it_is_full_is_not_proven():
    assert proof_of(Model(SUBSETS, lambda x, t: legs(x, t).sum(), TABLE)) is None


def test_a_short_cut_that_differs_on_the_plans_of_a_search_is_dropped(monkeypatch):
    """No bend is seen here, so only the search can tell."""
    monkeypatch.setattr(_sums, "may_hide_something", lambda *args: False)
    points = np.random.default_rng(0).random((30, 2)) * 1000
    km = np.linalg.norm(points[:, None] - points[None], axis=-1).astype(int)
    model = Model(Space.permutation(30), lambda x, t: abs(legs(x, t).sum() - 8000), km)
    result = solve(model, Stop(generations=32, target=0))
    assert result.best.objectives == {"cost": 0}
    assert any("a short cut misled the search up to generation 1" in note for note in result.notes)
    assert result.structure["found"] == {"cost": "in part a sum over links"}


BONUSES = np.zeros((40, 40, 40), int)
BONUSES[30, 21, 12] = BONUSES[5, 6, 7] = -5000
BONUSES[1, 2, 3] = 9000


@pytest.mark.parametrize(
    ("bonus", "worth"),
    [
        (lambda x: jnp.asarray(BONUSES)[x, jnp.roll(x, -1), jnp.roll(x, -2)].sum(), -10_000),
        (lambda x: -5000 * ((x[:-2] == 3) & (x[1:-1] == 30) & (x[2:] == 11)).sum(), -5000),
        (lambda x: -5000 * (x[0] == 3) * (x[9] == 30) * (x[-1] == 11), -5000),
    ],
)
def test_a_search_starts_with_a_sequence_that_meets_the_rare_terms(bonus, worth):
    km = np.random.default_rng(0).integers(1, 99, (40, 40))
    model = Model(Space.permutation(40), lambda x, t: legs(x, t).sum() + bonus(x), km)
    problem = Program.of(model, Memetic()).problem
    (start,) = _examination.examine(problem, Hints.of(model), np.inf).starts
    assert bonus(start) == worth
